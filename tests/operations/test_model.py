"""The ingredients of Operations-v0, without the market."""

import json
import pickle
import runpy
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rruc_env.data.errors import DataWarning, InputError
from rruc_env.data.series import PERIOD, WINDOW, Conditions, Layout, Series
from rruc_env.files import own_series, read_case
from rruc_env.operations import SPLITS, ForecastError, Operations, Outages, operate
from rruc_env.operations.noise import BURN_IN, Noise
from rruc_env.operations.paper_week import paper_week
from rruc_env.operations.weather import SURPRISE
from rruc_env.tiling import tile

CASE = read_case("ornl100")
OFF = {
    "water": {"price_per_mwh": 0},
    "renewables": {"wind_share": 0, "solar_share": 0},
    "datacenters": {"share": 0},
    "outages": {"rate": 0},
    "forecast": {"load_day_ahead": 0, "weather_scale": 0},
}
LOAD, DATACENTER, WIND, SUN = 0, 1, 4, 7


def draw(seed=0, split="train", periods=288, start=None, series=None, case=CASE, **ingredients):
    _, source = operate(case, series, Operations(**ingredients), split)
    return source.draw(np.random.default_rng(seed), start and pd.Timestamp(start), periods)


def actuals(episode, periods=288):
    return np.array([np.concatenate(episode.actual(period)) for period in range(periods)])


def seen(episode, period):
    return np.hstack(episode.forecast(period))


def record(days=365, gap=slice(0)):
    load = 0.6 + 0.1 * np.sin(np.arange(96 * days) / 15)[:, None]
    load[gap] = np.nan
    start = pd.Timestamp("2023-01-04 19:00", tz="America/New_York")
    return Series("record", Layout.system_wide(CASE), start, Conditions(load, np.empty((len(load), 0))))


def test_with_everything_off_the_series_is_replayed():
    week = paper_week(CASE)
    case, source = operate(CASE, week, Operations(**OFF), None)
    pd.testing.assert_frame_equal(case.units.to_frame(), CASE.units.to_frame())
    episode = source.draw(np.random.default_rng(0), None, 384)
    for period in (0, 100, 384):
        np.testing.assert_array_equal(seen(episode, period), seen(week, period))
        assert not episode.failed(period).any()


@pytest.mark.parametrize("name", OFF)
def test_switching_one_ingredient_off_leaves_the_rest_of_chance(name):
    full, less = draw(), draw(**{name: OFF[name]})
    assert full.start == less.start
    np.testing.assert_array_equal(actuals(full)[:, LOAD], actuals(less)[:, LOAD])


def test_additions_have_the_stated_sizes():
    task = Operations()
    case, source = operate(CASE, None, task, None)
    units = case.units.to_frame()
    capacity = units.groupby("fuel")["p_max_mw"].sum()
    assert capacity["wind"] == pytest.approx(4241 * task.renewables.wind_share)
    assert capacity["solar"] == pytest.approx(4241 * task.renewables.solar_share)
    assert source.layout.channel_mw[1:].sum() == pytest.approx(4241 * task.datacenters.share)
    np.testing.assert_array_equal(source.layout.unit_profile >= 0, units["must_run"])
    hydro = units.query("fuel == 'hydro'")
    np.testing.assert_allclose(hydro.eval("cost_a * p_max_mw + cost_b"), task.water.price_per_mwh, atol=1e-3)


def test_a_large_grid_keeps_a_small_forecast():
    assert seen(draw(case=tile(CASE, 5000)), 0).shape == seen(draw(), 0).shape == (WINDOW, 8)


def test_a_case_keeps_its_own_farms_and_their_record():
    case, source = operate(CASE, None, Operations(datacenters=OFF["datacenters"]), None)
    values = actuals(source.draw(np.random.default_rng(0), pd.Timestamp("2026-04-01"), 400), 400)
    own = Series(
        "own", source.layout, pd.Timestamp("2026-04-01", tz="UTC"), Conditions(*np.hsplit(values, [1]))
    )
    assert len(operate(case, own, Operations(), None)[0].units) == len(case.units)
    episode = draw(seed=1, split=None, periods=96, series=own, case=case)
    np.testing.assert_array_equal(actuals(episode, 96)[:, WIND:], values[:96, 1:])
    error = episode.forecast(0).availability - values[:WINDOW, 1:]
    assert (np.abs(error).max(axis=0) > 0.01).all()
    assert not error[:8, -1].any(), "no sun is forecast at night"


@pytest.mark.parametrize("seed", range(4))
def test_episodes_are_pure_bounded_and_picklable(seed):
    episode = draw(seed)
    for twin in (draw(seed), pickle.loads(pickle.dumps(episode))):
        for period in (288, 0, 57):
            for array in (*episode.actual(period), *episode.forecast(period), episode.failed(period)):
                assert ((array >= 0) & (array <= 1)).all()
                array[...] = 0
            np.testing.assert_array_equal(seen(episode, period), seen(twin, period))
            np.testing.assert_array_equal(episode.failed(period), twin.failed(period))
        np.testing.assert_array_equal(actuals(episode), actuals(twin))


def test_a_longer_episode_begins_as_the_shorter_one():
    short, long = (draw(start="2026-03-07", periods=periods) for periods in (96, 2000))
    np.testing.assert_allclose(seen(short, 96), seen(long, 96))
    np.testing.assert_array_equal(short.failed(96), long.failed(96))


def test_forecast_holds_nothing_of_the_future(monkeypatch):
    """Reverse every surprise from period 40 on: the outcome changes, and no forecast up to then does."""
    before, honest = draw(), Noise.draw

    class Reversed:
        def __init__(self, rng):
            self.rng = rng

        def standard_normal(self, shape):
            normal = self.rng.standard_normal(shape)
            normal[BURN_IN + 40 :] *= -1
            return normal

    def tampered(noise, rng, *shape):
        return honest(noise, Reversed(rng) if noise == SURPRISE else rng, *shape)

    monkeypatch.setattr(Noise, "draw", tampered)
    after = draw()
    for period in (0, 40):
        np.testing.assert_allclose(seen(before, period), seen(after, period), atol=1e-12)
    assert (np.abs(actuals(before) - actuals(after))[40:, [LOAD, WIND, SUN]].max(axis=0) > 1e-3).all()


@pytest.mark.parametrize("notice_hours", [0, 1])
def test_datacenters_show_only_what_is_announced(notice_hours):
    episode, notice = draw(datacenters={"notice_hours": notice_hours}), 4 * notice_hours
    blocks = actuals(episode)[:, DATACENTER]
    assert set(blocks) == {0.4, 1}
    beyond = {}
    for period in range(1, 280):
        forecast = seen(episode, period)[:, DATACENTER]
        np.testing.assert_array_equal(forecast[:notice], blocks[period : period + notice])
        last_known = blocks[period + notice - 1]
        np.testing.assert_array_equal(forecast[notice:], beyond.setdefault(last_known, forecast[notice:]))


@pytest.mark.parametrize("series", [None, record()], ids=["model", "record"])
@pytest.mark.slow
def test_load_error_grows_with_lead_and_revisions_cannot_be_foreseen(series):
    _, source = operate(CASE, series, Operations(), None)
    rng, errors, revisions = np.random.default_rng(0), [], []
    for _ in range(300):
        episode = source.draw(rng, None, 288)
        errors.append(
            [seen(episode, 0)[k, LOAD] / episode.actual(k).load[LOAD] - 1 for k in (0, 16, 96, 287)]
        )
        revisions.append(np.diff(np.log([seen(episode, period)[50 - period, LOAD] for period in range(3)])))
    error = np.abs(errors).mean(axis=0)
    assert (np.diff(error) > 0).all()
    assert error[2] == pytest.approx(0.024, rel=0.12)
    assert np.std(revisions) < error[2] / 5
    assert abs(np.corrcoef(np.transpose(revisions))[0, 1]) < 0.15


def test_outages_have_the_stated_rate_and_spare_must_run_units():
    episode = draw(periods=20_000, outages=Outages(rate=0.1, mean_repair_hours=10))
    failed = np.array([episode.failed(period) for period in range(0, 20_000, 2)])
    assert not failed[:, 54:].any()
    assert failed[:, :54].mean() == pytest.approx(0.1, rel=0.1)
    assert failed.sum() / 2 / (failed[1:] & ~failed[:-1]).sum() == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("series", [None, record(1500)], ids=["model", "record"])
def test_splits_share_no_week_and_meet_every_month(series):
    weeks = {}
    for split in SPLITS:
        _, source = operate(CASE, series, Operations(**OFF), split)
        rng, months = np.random.default_rng(0), set()
        for periods in (96, 672) * 40:
            start = source.draw(rng, None, periods).start
            days = pd.date_range(start, periods=periods + WINDOW, freq=PERIOD).isocalendar()
            months.add(start.month)
            for week in set(zip(days["year"], days["week"], strict=True)):
                assert weeks.setdefault(week, split) == split
        assert len(months) >= 11


def test_one_seed_gives_each_split_its_own_weather():
    train, test = (actuals(draw(split=split, start="2026-07-01")) for split in ("train", "test"))
    assert np.abs(train - test)[:, LOAD].max() > 0.01


def test_weeks_with_a_gap_are_never_sampled():
    _, source = operate(CASE, record(30, gap=slice(1400, 1410)), Operations(), None)
    rng = np.random.default_rng(0)
    episodes = [source.draw(rng, None, 288) for _ in range(60)]
    assert len({episode.start for episode in episodes}) > 10
    assert all(np.isfinite(seen(episode, period)).all() for episode in episodes for period in (0, 288))


def test_a_start_in_another_split_is_played_with_a_warning():
    start = draw(split="test", series=record()).start
    with pytest.warns(DataWarning, match="test split"):
        assert draw(start=start, series=record()).start == start


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split": "val"}, "'validation'"),
        ({"series": record(5)}, "split=None"),
        ({"series": record(5), "split": None}, "covers"),
        ({"start": "2026-01-01 00:10"}, "quarter hour"),
        ({"outages": {"rate": 3}}, r"Outages\(rate=3\)"),
        ({"outages": {"rate": float("nan")}}, "from 0 to"),
        ({"outages": {"rate": "0.1"}}, "a number"),
        ({"outages": {"rat": 0.1}}, "rate, mean_repair_hours"),
        ({"water": None}, "WaterValue"),
    ],
)
def test_bad_input_names_the_cure(arguments, message):
    with pytest.raises(InputError, match=message):
        draw(**arguments)


@pytest.mark.filterwarnings("ignore::rruc_env.data.errors.DataWarning")
def test_rts_gmlc_keeps_its_units_and_its_series(shared_data):
    folder = shared_data / "rts_gmlc"
    case = read_case(folder)
    series = own_series(folder, case)
    operated, source = operate(case, series, Operations(), "test")
    assert len(operated.units) == len(case.units)
    episode = source.draw(np.random.default_rng(0), None, 96)
    real = series.cut(episode.start, 96)
    np.testing.assert_array_equal(episode.actual(50).availability, real.actual(50).availability)
    error = source.layout.unit_share(
        np.abs(episode.forecast(0).availability - real.forecast(0).availability).max(axis=0)
    )
    profiled = source.layout.unit_profile >= 0
    assert not error[profiled & (case.units.fuel == "hydro")].any()
    assert error[case.units.fuel == "wind"].min() > 0.01


def test_settings_survive_json():
    task = replace(Operations(), forecast=ForecastError(np.float32(0.03125)))
    assert Operations(**json.loads(json.dumps(asdict(task)))) == task


@pytest.mark.slow
def test_model_is_close_to_the_data(shared_data):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/builders/calibrate_operations.py"))
    model, by_lead = script["modelled"](years=2)
    table = script["comparison"](script["measured"](shared_data), model)
    table = table.loc[["mean", "standard deviation", "99th percentile", "daily range"]]
    np.testing.assert_allclose(
        table.xs("model", axis=1, level=1), table.xs("data", axis=1, level=1), rtol=0.12
    )
    assert by_lead.loc[24, "load"] == pytest.approx(script["measured_day_ahead_error"](shared_data), rel=0.15)
