"""Case folders, MATPOWER files, unit tables and offers."""

import json
import re
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from rruc_env.data import checks
from rruc_env.data.case import Branches, Buses, Storage, Units
from rruc_env.data.errors import DataWarning, InputError
from rruc_env.files import read_case, write_case
from rruc_env.files.grids import costs, export, matlab, offers, topology
from rruc_env.files.tables import text

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.data.errors.DataWarning")

AWKWARD = """function s = awkward  % 100% made up; it's small
s.version = '2';
s.baseMVA = 100;
%{
s.baseMVA = 1;
%}
s.bus = [
    10 3   0  0 0  0 1 1 0 230 1 1.1 0.9;
    20 2  90 30 0 19 1 1 0 230 1 1.1 0.9;
    35 1 -10  0 2  0 1 1 0   0 1 1.1 0.9;  % a negative load
    40 4   7  0 0  0 1 1 0 230 1 1.1 0.9;
    50 1   3  0 0  0 1 1 0 230 1 1.1 0.9;
    60 3  20  5 0  0 1 1 0 230 1 1.1 0.9;
];
s.gen = [
    10 0 0 Inf -Inf 1 100 1 200 90;
    10 0 0  50  -50 1 100 1 100 30;
    20 0 0  50  -50 1 100 0 100  0;
    20 0 0  40  -40 1 100 1   0  0;
    40 0 0  40  -40 1 100 1  50  0;
    60 0 0  40  -40 1 100 1  50  0;
];
s.branch = [
    10, 20, 0.01, 0.1, 0.02,   0, 0, 0,    0, 0, 1, -360, 360
    10, 20, 0.01, 0.1, 0.02, 150, 0, 0,    0, 0, 1, ... continued
        -30, 30
    20, 35,    0, 0.2,    0,  80, 0, 0, 0.98, 5, 1,    0,   0
    35, 40, 0.01, 0.1,    0,  80, 0, 0,    0, 0, 1,    0,   0
    35, 50, 0.01, 0.1,    0,  80, 0, 0,    0, 0, 0,    0,   0
];
s.gencost = [
    2 300 100 3 0.01 20 50    0   0    0;
    1   0   0 3   30 900 60 1800 100 3400;
    2   0   0 2   10   0  0    0   0    0;
    2   0   0 1    0   0  0    0   0    0;
    2   0   0 2   10   0  0    0   0    0;
    2   0   0 2   15   0  0    0   0    0;
];
"""


@pytest.fixture(scope="module")
def ornl():
    return read_case("ornl100")


def save(folder, name, content):
    (folder / name).write_text(content, encoding="utf-8")
    return folder / name


def assert_same(one, other, **tolerance):
    for table in ("buses", "branches", "units"):
        frames = (getattr(case, table).to_frame() for case in (one, other))
        pd.testing.assert_frame_equal(*frames, **tolerance or {"check_exact": True})


def test_a_folder_round_trips_exactly_and_keeps_formulas_as_text(tmp_path, ornl):
    names = ["=1+1", "'=x", 'a,"b"', "NA", "#3", "Ünit", *ornl.units.name[6:]]
    units = replace(ornl.units, name=names, cost_a=np.random.default_rng(0).random(54) / 7)
    case = replace(ornl, units=units, notes=("a note",))
    write_case(case, tmp_path)
    assert "\n'=1+1," in (tmp_path / "units.csv").read_text(encoding="utf-8")
    assert_same(read_case(tmp_path), case)
    assert read_case(tmp_path / "case.json").notes == case.notes
    with pytest.raises(InputError, match="exists already"):
        write_case(ornl, tmp_path)


def test_a_folder_saved_by_a_european_spreadsheet(tmp_path, ornl):
    write_case(ornl, tmp_path)
    for table in ("buses", "branches", "units"):
        frame = getattr(ornl, table).to_frame().rename(columns=lambda name: name.replace("_", " ").title())
        (tmp_path / f"{table}.csv").write_text(
            "Netz\n\n" + frame.to_csv(sep=";", decimal=",", index=False), "utf-16"
        )
    assert_same(read_case(tmp_path), ornl)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("units", "cost_a", -1, "convex"),
        ("units", "p_max_mw", "", "no default"),
        ("units", "q_max_mvar", "inf", "finite"),
        ("units", "bus", 999, "name a bus"),
        ("units", "bus", 1.5, "whole number"),
        ("units", "ramp_up_mw_per_min", 0, "positive"),
        ("units", "must_run", "maybe", "0 or 1"),
        ("branches", "tap", 0, "1 for a line"),
        ("buses", "id", 1, "its own number"),
    ],
)
def test_a_bad_cell_is_named_by_file_and_row(tmp_path, ornl, table, column, value, message):
    write_case(ornl, tmp_path)
    frame = getattr(ornl, table).to_frame().astype(object)
    frame.loc[3, column] = value
    frame.to_csv(tmp_path / f"{table}.csv", index=False)
    with pytest.raises(InputError, match=rf"{table}.csv, row 5: {column} .*{message}"):
        read_case(tmp_path)


def test_a_later_format_version_is_refused(tmp_path, ornl):
    write_case(ornl, tmp_path)
    save(tmp_path, "case.json", '{"format_version": 3}')
    with pytest.raises(InputError, match="format_version 3"):
        read_case(tmp_path)


def test_the_documented_format_is_the_real_one():
    page = (Path(__file__).parents[2] / "docs/case-format.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\w+) \| `(\w+)` \| (.*?) ?\| (.*?) ?\| (.*) \|$", page, re.MULTILINE)

    def shown(default):
        if default is None or isinstance(default, str):
            return "required" if default is None else default
        return f"{default:g}"

    assert rows == [
        (
            kind.__name__.lower(),
            spec.name,
            spec.metadata["unit"],
            shown(spec.metadata["default"]),
            spec.metadata["meaning"],
        )
        for kind in (Buses, Branches, Units, Storage)
        for spec in fields(kind)
    ]


def test_what_real_matpower_files_contain(tmp_path):
    with pytest.warns(DataWarning) as caught:
        case = read_case(save(tmp_path, "awkward.m", AWKWARD))
    buses, branches, units = case.buses, case.branches, case.units
    assert (case.base_mva, buses.id.tolist(), buses.load_p_mw.tolist()) == (
        100,
        [10, 20, 35, 60],
        [0, 90, -10, 20],
    )
    assert branches.rate_mva.tolist() == [np.inf, 150, 80]
    assert branches.angle_max_deg.tolist() == [np.inf, 30, np.inf]
    assert (branches.tap.tolist(), branches.shift_deg.tolist()) == ([1, 1, 0.98], [0, 0, 5])
    assert units.name.tolist() == ["gen1", "gen2", "gen4", "gen6"]
    assert units.fuel.tolist() == ["coal", "gas", "other", "hydro"]
    assert units.must_run.tolist() == [False, False, True, False]
    assert (units.cost_a[0], units.cost_b[0], units.cost_c[0], units.switch_cost[0]) == (0.01, 20, 50, 200)
    assert 240 <= units.min_run_minutes[0] <= 1440
    for p_mw, cost in ((30, 900), (60, 1800), (100, 3400)):
        assert units.hourly_cost(p_mw)[1] == pytest.approx(cost, abs=50)
    for said in (
        "7 MW of load: 40",
        "3 MW of load: 50",
        "gen3, gen5",
        "35-40, 35-50",
        "2 islands",
        "worst (gen2)",
    ):
        assert said in str(caught[0].message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("s.gencost", "s.bus(:, 3) = rand(6, 1);\ns.gencost", r"line 31: cannot read `s.bus\(:, 3\)"),
        ("s.gencost", "s = scale_load(2, s);\ns.gencost", "line 31: cannot read"),
        ("s.gencost", "if 0\ns.baseMVA = 1;\nend\ns.gencost", "line 31: cannot read `if 0`"),
        ("s.baseMVA = 100;", "s.baseMVA = base();", "line 3: cannot read"),
        ("];\ns.gen =", "] * 2;\ns.gen =", "line 7: cannot read"),
        ("90 30 0 19", "90 - 30 0 19", "line 9: '-' is not a plain number"),
        ("90 30 0 19", "90 30 19", "line 9, bus row 2 has 12 values"),
        ("20, 35,    0, 0.2", "20, 36,    0, 0.2", "line 27, branch row 3: bus_to is 36"),
        ("20, 35,    0, 0.2", "20, 35,    0, 0.0", "line 27.*impedance"),
        ("1   0   0 3", "1   0   0 9", "gencost row 2: n is 9"),
        ("s.branch", "s.lines", "sets no mpc.branch"),
    ],
)
def test_a_matpower_file_is_read_right_or_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_case(save(tmp_path, "bad.m", AWKWARD.replace(old, new)))


def test_mat_files_and_dictionaries_equal_the_m_file(tmp_path, monkeypatch):
    path = save(tmp_path, "awkward.m", AWKWARD)
    mpc = {name: np.array(value) for name, value in matlab.read_m(path).values.items()}
    savemat(tmp_path / "struct.mat", {"mpc": mpc}, do_compression=True)
    savemat(tmp_path / "flat.mat", mpc)
    for source in (tmp_path / "struct.mat", tmp_path / "flat.mat", mpc):
        assert_same(read_case(source), read_case(path))
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_case(tmp_path / "struct.mat")


def test_too_many_buses_are_refused(ornl):
    buses = Buses.from_columns({"id": np.arange(checks.MAX_ROWS["buses"] + 1)})
    with pytest.raises(InputError, match="the limit is 200,000"):
        read_case(replace(ornl, buses=buses))


def test_a_matpower_export_keeps_the_grid_and_costs(tmp_path, ornl):
    export.write_matpower(ornl, tmp_path / "out.m")
    back = read_case(tmp_path / "out.m")
    pd.testing.assert_frame_equal(back.branches.to_frame(), ornl.branches.to_frame(), check_exact=True)
    assert back.buses.to_frame().drop(columns="area").equals(ornl.buses.to_frame().drop(columns="area"))
    assert (back.bus_area == ornl.bus_area).all()
    kept = slice("name", "switch_cost")
    assert back.units.to_frame().loc[:, kept].equals(ornl.units.to_frame().loc[:, kept])


def test_the_rules_find_the_papers_outages_and_most_of_its_areas(ornl):
    assert (topology.corridor_outages(ornl) == ornl.branches.contingency).all()
    assert pd.crosstab(topology.split_into_areas(ornl), ornl.buses.area).max(axis=1).sum() >= 90


def test_a_units_table_overrides_cells_and_steers_the_rules(tmp_path):
    grid = save(tmp_path, "awkward.m", AWKWARD)
    table = save(tmp_path, "units.csv", "Name;Fuel;Min run minutes\ngen6;Coal;\ngen1;;22,5\n")
    plain, units = read_case(grid).units, read_case(grid, units=table).units
    assert units.fuel.tolist() == ["coal", "gas", "other", "coal"]
    assert units.min_run_minutes.tolist() == [22.5, plain.min_run_minutes[1], 0, 240]


def test_a_units_table_may_go_by_bus(tmp_path, ornl):
    units = read_case(ornl, units=save(tmp_path, "units.csv", "bus,cost_b\n12,7\n10,9\n")).units
    assert [units.cost_b[units.bus == bus].item() for bus in (10, 12)] == [9, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,cost_b\nnobody,1\n", "row 2: name is 'nobody'"),
        ("name,cost_b\nG10,1\nG10,2\n", "row 3.*one row"),
        ("name,p_max_mw\nG12,500\nG10,1\n", "row 3: p_max_mw"),
        ("name,min_run_minute\nG10,1\n", "rename it min_run_minutes"),
        ("cost_b\n1\n", "1 rows for 54 units"),
        ("name;p_max_mw\nG10;1.250\n", "decimal or part thousands"),
    ],
)
def test_bad_units_tables(tmp_path, ornl, content, message):
    with pytest.raises(InputError, match=message):
        read_case(ornl, units=save(tmp_path, "units.csv", content))


@pytest.mark.parametrize("seed", range(10))
def test_fits_are_convex_never_fall_and_report_their_true_error(seed):
    rng = np.random.default_rng(seed)
    mw = np.cumsum(rng.uniform(5, 50, 5))
    cost = 500 + np.cumsum(np.diff(mw, prepend=0) * rng.uniform(1, 15, 5) ** 3)
    fit = costs.fit_quadratic(costs.piecewise(mw, cost), mw[0], mw[-1])
    points = np.linspace(mw[0], mw[-1], 2000)
    miss = np.abs(np.polyval(fit[:3], points) - np.interp(points, mw, cost)).max()
    assert fit.a >= 0
    assert 2 * fit.a * mw[0] + fit.b > -1e-6
    assert fit.error == pytest.approx(miss / cost[-1], abs=0.01)


def pjm_offers(hours):
    """A gas unit with a sloping price, a coal unit with a flat one, and a unit that offers nothing."""
    rows = [
        "bid_datetime_beginning_utc,unit_code,bid_slope_flag,mw1,mw2,bid1,bid2,no_load_cost,cold_start_cost,"
        "inter_start_cost,hot_start_cost,max_daily_starts,min_runtime,avg_ecomax,avg_ecomin"
    ]
    for hour in range(hours):
        spike = 100 * (hour % 3 == 0)
        rows.append(
            f"6/1/2025 4:00:00 AM,GAS,True,0,100,{30 + spike},{50 + spike},200,3000,2000,1000,4,2,100,30"
        )
        rows.append("6/1/2025 4:00:00 AM,COAL,False,200,400,22,22,900,9000,8000,7000,1,24,400,160")
        rows.append("6/1/2025 4:00:00 AM,IDLE,False,,,,,0,0,0,0,0,0,0,0")
    return "\n".join(rows)


def assert_priced_from_pjm(units):
    terms = units.to_frame()[
        ["cost_a", "cost_b", "cost_c", "switch_cost", "min_run_minutes", "max_daily_starts"]
    ]
    np.testing.assert_allclose(terms.loc[0], [0, 22, 450, 2000, 1440, 1], atol=1e-6)  # half the coal unit
    np.testing.assert_allclose(terms.loc[1], [0.1, 30, 200, 1000, 120, 4], rtol=1e-3)
    assert units.hourly_cost(0.0)[2] == 0


def test_pjm_offers_are_integrated_matched_by_fuel_and_scaled(tmp_path):
    grid = save(tmp_path, "awkward.m", AWKWARD)
    with pytest.warns(DataWarning, match="gen1 to COAL, gen2 to GAS"):
        assert_priced_from_pjm(read_case(grid, offers=save(tmp_path, "offers.csv", pjm_offers(3))).units)


def test_a_long_offers_file_is_sampled_up_to_a_limit(tmp_path, monkeypatch):
    grid, path = save(tmp_path, "awkward.m", AWKWARD), save(tmp_path, "offers.csv", pjm_offers(3000))
    monkeypatch.setattr(offers, "OFFER_SAMPLE_BYTES", 50_000)
    with pytest.warns(DataWarning, match="a sample of"):
        assert_priced_from_pjm(read_case(grid, offers=path).units)
    with path.open("ab") as file:
        file.truncate(offers.MAX_OFFER_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1,000 MB"):
        read_case(grid, offers=path)


def test_pglib_uc_offers_on_the_built_in_case(shared_data, tmp_path, ornl):
    path = shared_data / "generators/ferc_pjm_summer_thermal_generators.json"
    table = save(tmp_path, "units.csv", "name,switch_cost\nG12,1\n")
    with pytest.warns(DataWarning, match="G10 to .*\n.*the error is") as caught:
        units = read_case(ornl, offers=path, units=table).units
    offer = json.loads(path.read_text())[re.search(r"G10 to (\w+)", str(caught[0].message))[1]]
    top, row = offer["piecewise_production"][-1], units.name == "G10"
    price = units.hourly_cost(units.p_max_mw)[row] / units.p_max_mw[row]
    assert price == pytest.approx(top["cost"] / top["mw"], rel=0.11)
    assert units.min_run_minutes[row] == 60 * offer["time_up_minimum"]
    assert units.switch_cost[units.name == "G12"] == 1
    assert (units.cost_b == ornl.units.cost_b)[units.fuel == "hydro"].all()
