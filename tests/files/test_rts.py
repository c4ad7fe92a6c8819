"""RTS-GMLC, against its own MATPOWER export and its raw series."""

import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from rruc_env.cli import main
from rruc_env.data.errors import DataWarning
from rruc_env.files import own_series, read_case, read_series

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.data.errors.DataWarning")
WIND = "timeseries_data_files/WIND/DAY_AHEAD_wind.csv"


@pytest.fixture(scope="module")
def folder(shared_data, tmp_path_factory):
    """The system with the first ten days of its series."""
    copy = shutil.copytree(
        shared_data / "rts_gmlc", tmp_path_factory.mktemp("rts") / "RTS_Data", copy_function=shutil.copyfile
    )
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o700)
    for path in copy.glob("timeseries_data_files/*/*.csv"):
        path.write_text("\n".join(path.read_text().splitlines()[:241]))
    return copy


def available_mw(case, series, name):
    unit = case.units.name.tolist().index(name)
    return case.units.p_max_mw[unit] * series.values.availability[:, series.layout.unit_profile[unit]]


def test_the_tables_agree_with_the_matpower_export(folder):
    case, exported = read_case(folder), read_case(folder / "FormattedData/MATPOWER/RTS_GMLC.m")
    pd.testing.assert_frame_equal(case.buses.to_frame(), exported.buses.to_frame())
    grid = slice("bus_fr", "rate_mva")
    pd.testing.assert_frame_equal(
        case.branches.to_frame().loc[:, grid], exported.branches.to_frame().loc[:, grid]
    )
    ours, theirs = (c.units.to_frame().set_index("name") for c in (case, exported))
    thermal = ours.index[ours["fuel"].isin(["coal", "gas", "oil"])]
    columns = ["p_min_mw", "p_max_mw", "cost_a", "cost_b", "cost_c"]
    np.testing.assert_allclose(ours.loc[thermal, columns], theirs.loc[thermal, columns], rtol=2e-3, atol=1e-5)
    assert ours.loc["107_CC_1", ["min_run_minutes", "min_down_minutes"]].tolist() == [480, 270]


def test_the_series_keep_each_hours_load_and_wind(folder):
    series = own_series(folder, case := read_case(folder))
    load = pd.read_csv(folder / "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv")[["1", "2", "3"]]
    np.testing.assert_allclose(
        (series.values.load * series.layout.channel_mw).reshape(-1, 4, 3).mean(axis=1), load
    )
    wind = available_mw(case, series, "317_WIND_1").reshape(-1, 4).mean(axis=1)
    np.testing.assert_allclose(wind, pd.read_csv(folder / WIND)["317_WIND_1"], atol=1e-6)
    assert not available_mw(case, series, "320_PV_1")[:16].any()


def test_five_minute_series_are_used_where_present(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "RTS_Data")
    hourly = pd.read_csv(folder / WIND)
    fine = hourly.loc[hourly.index.repeat(12)].assign(Period=np.tile(np.arange(1, 289), 10))
    fine.assign(**{"317_WIND_1": fine["Period"]}).to_csv(
        folder / WIND.replace("DAY_AHEAD", "REAL_TIME"), index=False
    )
    case = read_case(folder)
    np.testing.assert_allclose(available_mw(case, own_series(folder, case), "317_WIND_1")[:3], [2, 5, 8])


def test_renewables_stay_when_the_user_brings_load(folder):
    case = read_case(folder)
    load = pd.Series(5000.0, pd.date_range("2023-01-03", periods=120, freq="h"))
    with pytest.warns(DataWarning, match="took RTS-GMLC's"):
        series = read_series(load, case, case_source=folder)
    np.testing.assert_array_equal(
        series.values.availability, own_series(folder, case).values.availability[192:672]
    )
    with pytest.warns(DataWarning, match="always fully available"):
        read_series(load, case, case_source=case)


def test_an_exported_folder_keeps_the_series(folder, tmp_path):
    assert main(["case", "export", str(folder), str(tmp_path / "out")]) == 0
    before, after = (own_series(source, read_case(source)) for source in (folder, tmp_path / "out"))
    assert after.start == before.start
    np.testing.assert_array_equal(after.layout.unit_profile, before.layout.unit_profile)
    np.testing.assert_allclose(np.hstack(after.values), np.hstack(before.values), atol=1e-6)


def test_wind_is_curtailed_but_never_exceeds_what_blows(folder):
    env = gym.make("rruc_env/Paper-v0", case=folder, start="2020-01-01 12:00", periods=1).unwrapped
    env.reset(seed=0)
    info = env.step(env.state.on.astype(np.int8))[4]
    wind = env.case.units.fuel == "wind"
    blowing = (env.case.units.p_max_mw * env.source.layout.unit_share(env.source.values.availability[0]))[
        wind
    ]
    assert info["feasible"]
    assert (info["p_mw"][wind] <= blowing + 1e-6).all()
    assert 0 < info["p_mw"][wind].sum() < blowing.sum() - 100


@pytest.mark.slow
def test_rruc_plays_a_summer_week_that_passes_the_audit(shared_data, tmp_path):
    week = ["--case", str(shared_data / "rts_gmlc"), "--start", "2020-07-06", "--periods", "672"]
    assert main(["run", *week, "--out", str(tmp_path / "run")]) == 0
    assert main(["audit", str(tmp_path / "run")]) == 0
