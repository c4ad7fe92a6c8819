"""The shipped case, the rules that made its units, and the paper's week."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rruc_env.data import unit_defaults
from rruc_env.data.unit_defaults import fuel_by_p_min, typical_columns
from rruc_env.files import read_case
from rruc_env.operations.paper_week import paper_week

ROOT = Path(__file__).parents[2]
CASE = read_case("ornl100")


def test_areas_and_corridors():
    areas = CASE.buses.to_frame().groupby("area")["load_p_mw"].agg(["size", "sum"])
    assert areas.T.to_dict("list") == {"West": [31, 974.5], "North": [29, 1474.5], "South": [40, 1792]}
    out = CASE.branches.to_frame().query("contingency")
    assert {frozenset(ends) for ends in out[["bus_fr", "bus_to"]].to_numpy().tolist()} == {
        frozenset({30, 38}),
        frozenset({65, 68}),
    }


def test_grid_is_the_published_one(shared_data):
    bus, branch, gen = (pd.read_csv(shared_data / f"grid_ornl100/{n}.csv") for n in ("bus", "branch", "gen"))
    for table, source, names in [
        (CASE.buses, bus, {"id": "bus_i", "load_p_mw": "Pd", "load_q_mvar": "Qd", "shunt_b_mvar": "Bs"}),
        (CASE.branches, branch, {"bus_fr": "fbus", "bus_to": "tbus", "r_pu": "r", "x_pu": "x", "b_pu": "b"}),
        (CASE.branches, branch.replace({"ratio": {0: 1}}), {"rate_mva": "rateA", "tap": "ratio"}),
        (
            CASE.units,
            gen,
            {"p_min_mw": "Pmin", "p_max_mw": "Pmax", "q_min_mvar": "Qmin", "q_max_mvar": "Qmax"},
        ),
    ]:
        for ours, theirs in names.items():
            np.testing.assert_allclose(getattr(table, ours), source[theirs], rtol=1e-12)


@pytest.mark.slow
def test_script_rebuilds_the_shipped_tables(tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "scripts/builders/build_ornl100.py", "--out", tmp_path], check=True
    )
    for name in ("buses.csv", "branches.csv", "units.csv", "tie_lines.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "cases/ornl100" / name).read_text()


def test_fuel_rule_at_its_edges():
    assert fuel_by_p_min([0, 24.9, 25, 79.9, 80]).tolist() == ["hydro", "hydro", "gas", "gas", "coal"]


@pytest.mark.parametrize(
    ("fuel", "run", "starts", "warm", "up", "down"),
    [
        ("coal", (240, 1440), (1, 3), (120, 480), (1, 6), 5),
        ("gas", (0, 1440), (1, 24), (60, 240), (2, 12), 15),
    ],
)
def test_timing_spans_table_iv(fuel, run, starts, warm, up, down):
    size = np.geomspace(5, 2000, 300)
    units = pd.DataFrame(typical_columns(size / 4, size, [fuel] * len(size)))
    units["up"] = 100 * units["ramp_up_mw_per_min"] / size
    for name, ends in {
        "min_run_minutes": run,
        "max_daily_starts": starts,
        "start_minutes": warm,
        "up": up,
    }.items():
        assert (units[name].min(), units[name].max()) == pytest.approx(ends)
    np.testing.assert_allclose(100 * units["ramp_down_mw_per_min"] / size, down)


def test_costs_are_convex_distinct_and_free_for_hydro():
    units = CASE.units.to_frame()
    assert units[["cost_a", "cost_b"]].gt(0).all(axis=None)
    assert units["cost_b"].is_unique
    hydro = units["fuel"] == "hydro"
    assert units[hydro][["cost_a", "cost_b"]].stack().between(1e-7, 1e-6).all()
    assert units[hydro][["cost_c", "switch_cost"]].eq(0).all(axis=None)
    assert units[~hydro][["cost_c", "switch_cost"]].gt(0).all(axis=None)


def test_rules_cover_condensers_loads_and_other_labels():
    units = pd.DataFrame(
        typical_columns([0, -50, 0, 300], [0, 0, 80, 900], ["other", "oil", "Wind", "nuclear"])
    )
    assert np.isfinite(units.drop(columns="fuel")).all(axis=None)
    assert (units["ramp_up_mw_per_min"] > 0).all()
    assert units["switch_cost"][2] == 0
    assert units["start_minutes"][3] == 480


@pytest.mark.parametrize(
    ("fuel", "smallest", "largest"),
    [
        ("gas", 50, 100),
        ("gas", 100, 200),
        ("gas", 200, 400),
        ("coal", 100, 200),
        ("coal", 200, 400),
        ("coal", 400, 2000),
    ],
)
def test_prices_are_near_the_medians_of_the_ferc_system(shared_data, fuel, smallest, largest):
    file = json.loads((shared_data / "generators/ferc_pjm_summer_thermal_generators.json").read_text())
    units = pd.DataFrame(
        unit["piecewise_production"][-1] | {"p_min": unit["power_output_minimum"]}
        for unit in file.get("thermal_generators", file).values()
    )
    units = units[(fuel_by_p_min(units["p_min"]) == fuel) & units["mw"].between(smallest, largest, "right")]
    price = units["cost"] / units["mw"]
    model = unit_defaults.full_load_price(
        {"gas": unit_defaults.GAS, "coal": unit_defaults.COAL}[fuel], units["mw"]
    )
    print(fuel, smallest, largest, len(units), f"FERC {price.median():.1f}, model {np.median(model):.1f}")
    assert np.median(model) == pytest.approx(price.median(), rel=0.2)


def test_paper_week_is_labelled_and_peaks_on_monday_evening():
    week = paper_week(CASE)
    assert "reconstructed" in week.name
    assert (len(week), week.start.isoformat()) == (672, "2025-06-19T00:00:00-04:00")
    assert week.values.load.max() == 1
    assert divmod(week.values.load.argmax() // 4, 24) == (4, 17)


def test_paper_week_is_within_two_percent_of_the_measured_one(shared_data):
    demand = pd.read_csv(shared_data / "load_pjm/pjm_demand_2020_2025.csv", index_col=0)["demand_mw"]
    real = demand.loc["2025-06-19T05:00Z":"2025-06-26T04:00Z"].to_numpy()
    error = np.abs(paper_week(CASE).values.load.reshape(-1, 4).mean(axis=1) / (real / real.max()) - 1)
    print(f"mean error {error.mean():.2%}, largest {error.max():.2%}")
    assert error.mean() < 0.02
