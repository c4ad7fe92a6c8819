"""Operations-v1, Toy-v0 and RTS-v0: their data, their starting state, and cheats that do not pay."""

import copy
import importlib
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from rruc_agents import LookaheadAgent, RRUCAgent, TunedRRUCAgent
from rruc_env import DataWarning, InputError, Rules
from rruc_env.data.series import PERIOD_HOURS, WINDOW
from rruc_env.market.initial_state import COLUMNS, checked_state
from rruc_env.operations.splits import split_of

ROOT = Path(__file__).parents[2]
V1 = "rruc_env/Operations-v1"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    baselines, cheats, profile = map(
        importlib.import_module, ("operations_baselines", "operations_cheats", "task_profile")
    )
BUILDER = runpy.run_path(str(ROOT / "scripts/builders/build_fleets.py"))


def test_the_script_rebuilds_the_shipped_cases(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["build_fleets.py", "--out", str(tmp_path)])
    BUILDER["main"]()
    built = sorted(tmp_path.glob("*/*.csv"))
    assert len(built) == 8
    for path in built:
        pd.testing.assert_frame_equal(
            pd.read_csv(path), pd.read_csv(ROOT / "cases" / path.relative_to(tmp_path))
        )


def test_the_classes_of_unit_are_those_of_rts_gmlc(shared_data):
    measured = BUILDER["measured_kinds"](shared_data / "rts_gmlc")
    np.testing.assert_allclose([kind[1:] for kind in BUILDER["KINDS"].values()], measured, atol=0.011)


def test_wind_is_missed_a_day_ahead_as_in_rts_gmlc_and_no_revision_can_be_foreseen():
    source = gym.make(V1).source
    episode = source.draw(np.random.default_rng(0), pd.Timestamp("2026-01-01"), 96 * 730)
    issued = range(0, 96 * 728, 61)
    seen = np.array([episode.forecast(period).availability[96, :3] for period in issued])
    came = np.array([episode.actual(period + 96).availability[:3] for period in issued])
    assert 0.13 < abs(seen - came).mean() < 0.16
    for side in (seen < 0.3, seen > 0.7):  # the forecast is the median, wherever it stands
        assert (came > seen)[side].mean() == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(("task", "least_owed"), [("operations-v1", 8), ("toy", 0)])
def test_episodes_start_secure_within_the_rules_and_with_runtimes_under_way(task, least_owed):
    env, owed = baselines.make_env("validation", task, periods=1), 0
    for seed in range(8):
        env.reset(seed=seed)
        state = env.state
        checked_state(env.market, {name: getattr(state, name) for name in COLUMNS}, state.failed, "the start")
        assert env.simulate(state.on)[4]["secure"]
        owed += (state.run_left > 0).sum() + (state.down_left > 0).sum()
    assert owed >= least_owed


def test_a_dict_changes_only_the_fields_that_it_names():
    usual = gym.make(V1)
    env = gym.make(
        V1,
        prices={"shed_per_mwh": 5e3},
        security={"low_margin": 0.1},
        rules={},
        operations={"water": {"slope": 0}},
    )
    assert env.market.prices == replace(usual.market.prices, shed_per_mwh=5e3)
    assert env.market.security == replace(usual.market.security, low_margin=0.1)
    assert env.market.rules == Rules(ramp_to_stop=True)
    task = usual.source.operations
    assert env.source.operations == replace(task, water=replace(task.water, slope=0))


@pytest.fixture(scope="module")
def evening():
    env = baselines.make_env("validation", "operations-v1", periods=24, start="2027-07-28 18:00")
    return env, baselines.play(env, RRUCAgent(env), seed=1)


@pytest.mark.parametrize(
    "name", ["cycle-hydro", "dump-last", "dump-secure", "fill-at-end", "churn", "wind-down"]
)
def test_cheats_do_not_pay(evening, name):
    env, honest = evening
    cheated = baselines.play(env, cheats.cheats(env, RRUCAgent(env))[name], seed=1)
    assert not np.allclose(np.stack(cheated["p_mw"]), np.stack(honest["p_mw"]), atol=0.1)
    assert cheated["total_cost"].sum() > honest["total_cost"].sum()


def test_no_unit_gains_by_resting_through_a_restart(evening):
    """A starting unit counts as committed. Even if its energy were worthless, two K outweigh that rest."""
    fleet = evening[0].market.fleet
    saved = fleet.units.hourly_cost(fleet.units.p_min_mw) * PERIOD_HOURS * (fleet.start_periods - 1)
    assert (saved <= 2 * fleet.units.switch_cost).all()


@pytest.mark.parametrize("case", [None, "no/such/folder", "ornl100"])
def test_rts_says_where_to_get_its_data(case):
    with pytest.raises(InputError, match=r"github\.com/GridMod/RTS-GMLC"):
        gym.make("rruc_env/RTS-v0", case=case)


def test_rts_forecasts_the_day_ahead_wind_and_plays_the_real_one(rts_env, rts_folder):
    env = copy.deepcopy(rts_env)
    env.reset(seed=0)
    farm, first = env.case.units.name.tolist().index("303_WIND_1"), 96 * (env.time.dayofyear - 1)
    column, folder = env.source.layout.unit_profile[farm], rts_folder / "timeseries_data_files" / "WIND"
    ahead, real = (
        pd.read_csv(folder / f"{kind}_wind.csv")["303_WIND_1"].to_numpy() / 847
        for kind in ("DAY_AHEAD", "REAL_TIME")
    )
    played = [env.episode.actual(period).availability[column] for period in range(96)]
    np.testing.assert_allclose(played, real.reshape(-1, 3).mean(axis=1)[first : first + 96], atol=1e-9)
    hourly = env.episode.forecast(0).availability[:, column].reshape(-1, 4).mean(axis=1)
    np.testing.assert_allclose(hourly, ahead[first // 4 :][:72], atol=1e-3)
    assert set(split_of(pd.date_range(env.time, periods=env.periods + WINDOW, freq="15min"))) == {"train"}
    assert (len(env.case.storage), len(env.source.layout.channel_mw)) == (1, 3)


def test_the_rts_forecast_holds_nothing_of_the_wind_to_come(rts_env):
    availability = rts_env.source.draw(np.random.default_rng(0), None, 96).availability
    wind, other = ~np.isnan(availability.day_ahead[0]), availability.values.copy()
    other[40:, wind] = 0.123
    np.testing.assert_array_equal(replace(availability, values=other).forecast(40), availability.forecast(40))
    assert wind.sum() == 4


@pytest.mark.slow
def test_rts_without_its_real_time_wind_says_so(shared_data):
    with pytest.warns(DataWarning) as caught:
        gym.make("rruc_env/RTS-v0", case=shared_data / "rts_gmlc")
    assert any("REAL_TIME_wind.csv" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_commitment_matters_on_operations_v1_and_the_start_favours_nobody():
    env = baselines.make_env("validation", "operations-v1")
    found = pd.DataFrame(
        [profile.profile(env, baselines.play(env, LookaheadAgent(env), seed)) for seed in range(10)]
    ).mean()
    assert found["thermal share of energy"] >= 0.4
    assert found["running time at Pmin"] < 0.5
    assert found["thermal starts a day"] >= 4
    assert found["periods with a full line"] > 0.01
    assert found["secure"] >= 0.99
    assert profile.first_hour_saving(env, range(10)).mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["cycle-gas", "shortfall-2", "shortfall-10", "dump-secure", "empty-at-end", "fill-at-end"]
)
def test_cheats_do_not_pay_over_whole_episodes(name):
    env = baselines.make_env("validation", "operations-v1")
    honest, cheat = LookaheadAgent(env), cheats.cheats(env, LookaheadAgent(env))[name]
    honest, cheated = (baselines.score(env, agent, range(3))["total, k$"] for agent in (honest, cheat))
    assert cheated > 0.999 * honest


@pytest.mark.slow
@pytest.mark.parametrize("week", [{}, {"start": "2020-07-06", "periods": 672}], ids=["January", "July"])
def test_tuned_rruc_is_secure_on_the_rts_week(rts_folder, week):
    with pytest.warns(DataWarning):
        env = gym.make("rruc_env/Paper-v0", case=rts_folder, **week).unwrapped
    assert baselines.play(env, TunedRRUCAgent(env), seed=0)["secure"].mean() >= 0.99
