"""A case folder or a units table gives the right value, or the reader names the cell."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from rruc_env.data import checks
from rruc_env.data.costs import curve_points
from rruc_env.data.errors import DataWarning, InputError
from rruc_env.files import read_case
from rruc_env.files.tables import rows

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.data.errors.DataWarning")
TABLES = Path(__file__).parents[1] / "inputs/tables"
CLEAN = TABLES / "clean"


@pytest.fixture(scope="module")
def clean():
    return read_case(CLEAN)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(CLEAN, tmp_path / "case")


@pytest.fixture
def units(tmp_path, clean):
    def read(content, case=clean):
        (tmp_path / "units.csv").write_text(content, encoding="utf-8")
        return read_case(case, units=tmp_path / "units.csv").units

    return read


@pytest.mark.parametrize("header", ["Unit name", "Generator", "GEN UID", "Kraftwerk", "id", ""])
def test_names_are_found_under_any_header(units, header):
    content = (TABLES / "other_name_header.csv").read_text().replace("Unit name", header)
    assert units(content).min_run_minutes.tolist() == [480, 30, 15]


def test_row_order_is_used_only_with_a_warning_and_if_no_column_could_name_units(units):
    with pytest.warns(DataWarning, match="rows set Alder, Birch, Cedar in that order"):
        assert units("cost_b\n1\n2\n3\n").cost_b.tolist() == [1, 2, 3]
    assert units("Bus no.,cost_b\n3,1\n2,2\n1,3\n").cost_b.tolist() == [3, 2, 1]
    with pytest.raises(InputError, match="kraftwerk may stand for one"):
        units("Kraftwerk,cost_b\nZeder,1\nBirke,2\nErle,3\n")
    with pytest.raises(InputError, match="row 3: name is 'Birke'"):
        units("Unit,cost_b\nCedar,1\nBirke,2\nAlder,3\n")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("short_row", "units.csv, row 3 has fewer cells"),
        ("cut_file", "units.csv, row 4 has fewer cells"),
        ("lookup_failed", "units.csv, row 3: cost_b is '#N/A'"),
    ],
)
def test_damaged_folders_are_refused_by_row(name, message):
    with pytest.raises(InputError, match=message):
        read_case(TABLES / name)


@pytest.mark.parametrize(
    "cell", ["#N/A", "#NV", "#REF!", "#DIV/0!", "#NAME?", "#¡VALOR!", "Err:502", "#####"]
)
@pytest.mark.parametrize("column", ["cost_b", "fuel", "must_run"])
def test_a_failed_formula_is_named(units, column, cell):
    with pytest.raises(InputError, match=f"row 2: {column} is .*formula has failed"):
        units(f"name,{column}\nBirch,{cell}\n")


@pytest.mark.parametrize("cell", ["NA", "n/a", "nan", "NULL", "-", "$ -", "tbd"])
def test_only_an_empty_cell_is_blank(units, cell):
    with pytest.raises(InputError, match=r"row 2: cost_b is .*write a number"):
        units(f"name,cost_b\nBirch,{cell}\n")


def test_a_file_cut_inside_quotes_is_refused(units):
    with pytest.raises(InputError, match="row 2 has an unclosed quote"):
        units('"name","cost_b"\n"Birch","3')


def test_workbooks_may_end_rows_early_but_not_hold_uncalculated_formulas(tmp_path, clean):
    book = openpyxl.Workbook()
    for row in (["name", "cost_b", "cost_c"], ["Birch", 7], ["Cedar", 8, 9]):
        book.active.append(row)
    book.save(path := tmp_path / "units.xlsx")
    assert read_case(clean, units=path).units.cost_c.tolist() == [100, 50, 9]
    book.active["B3"] = "=B2*2"
    book.save(path)
    with pytest.raises(InputError, match=r"row 3: cost_b is '=B2\*2'"):
        read_case(clean, units=path)


@pytest.mark.parametrize(
    ("header", "value", "column", "right"),
    [
        ("Ramp down (kW/min)", 500, "ramp_down_mw_per_min", 0.5),
        ("ramp_up_mw_per_s", 0.1, "ramp_up_mw_per_min", 6),
        ("min_run_hours", 8, "min_run_minutes", 480),
        ("Min down time (h)", 0.5, "min_down_minutes", 30),
        ("Pmax [kW]", 90_000, "p_max_mw", 90),
        ("p_max_gw", 0.2, "p_max_mw", 200),
        ("p_max_mw (MW)", 70, "p_max_mw", 70),
        ("q_max_kvar", 2000, "q_max_mvar", 2),
        ("cost_b ($/kWh)", 0.04, "cost_b", 40),
    ],
)
def test_a_unit_in_the_header_is_converted(units, header, value, column, right):
    assert getattr(units(f"name,{header}\nBirch,{value}\n"), column)[1] == pytest.approx(right)


def test_a_row_of_units_under_the_header(units):
    read = units("name,p_max_mw,cost_b\n-,[kW],$/MWh\nBirch,90000,7\n")
    assert (read.p_max_mw[1], read.cost_b[1]) == (90, 7)
    with pytest.raises(InputError, match="row 2: p_max_mw is 'MW'; the header names another unit"):
        units("name,p_max_kw\n,MW\nBirch,90\n")


def test_ramps_per_hour(clean):
    assert read_case(clean, units=TABLES / "ramp_per_hour.csv").units.ramp_up_mw_per_min.tolist() == [
        10,
        2,
        20,
    ]


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("min_run_periods,fuel", "convert its values to min .*min_run_minutes"),
        ("ramp_up_pct_per_min,fuel", "convert its values to MW/min"),
        ("Pmax,fuel", "convert its values to MW .*p_max_mw"),
        ("min_run_hours,min_run_minutes", "gives min_run_minutes twice"),
    ],
)
def test_a_unit_that_is_unknown_is_never_just_renamed(units, headers, message):
    with pytest.raises(InputError, match=message):
        units(f"name,{headers}\nBirch,1,2\n")


def test_storage_in_kilowatts_or_without_rows(folder):
    (folder / "storage.csv").write_text("Battery,bus,power_kw,Energy (kWh)\nB,2,500,2000\n")
    storage = read_case(folder).storage
    assert (storage.name[0], storage.power_mw[0], storage.energy_mwh[0]) == ("B", 0.5, 2)
    for header in ("name,bus,power_mw,energy_mwh\n", "name,bus"):
        (folder / "storage.csv").write_text(header)
        assert len(read_case(folder).storage) == 0


def test_a_curve_alone_gets_its_quadratic_and_a_quadratic_clears_the_curve(folder, units):
    (folder / "units.csv").write_text(
        "name,bus,p_max_mw,cost_b,cost_curve\nA,1,300,,0:0 200:4000 300:24000\nB,2,100,9,0:0 100:500\n"
    )
    with pytest.warns(DataWarning, match="gives A a cost_curve only"):
        case = read_case(folder)
    quadratic = case.with_quadratic_costs().units
    assert "quadratic fit" in case.notes[-1]
    assert quadratic.hourly_cost(np.array([300, 100])) == pytest.approx([24000, 900], rel=0.2)
    changed = units("name,cost_b,p_max_mw,cost_curve\nB,,50,0:10 50:260 100:9000\nA,7,,\n", case)
    assert changed.cost_curve.tolist() == ["", "0:10 50:260 100:9000"]
    assert (*changed.cost_b, changed.cost_a[1], changed.cost_c[1]) == pytest.approx((7, 5, 0, 10))
    with pytest.raises(InputError, match=r"row 2: cost_curve .*convex"):
        units("name,cost_curve\nBirch,0:0 10:100 20:110\n")


def pglib_offer(costs):
    points = [{"mw": mw, "cost": cost} for mw, cost in zip((0, 30, 60), costs, strict=True)]
    unit = {"power_output_minimum": 0, "power_output_maximum": 60, "piecewise_production": points}
    unit |= {"startup": [{"lag": 1, "cost": 10}], "time_up_minimum": 1, "time_down_minimum": 1}
    return json.dumps({"thermal_generators": {"G": unit}})


PJM = "unit_code,bid_slope_flag,mw1,mw2,bid1,bid2,no_load_cost\nG,"


@pytest.mark.parametrize(
    ("name", "content", "costs"),
    [
        ("convex.json", pglib_offer([100, 400, 1900]), [150, 600, 2850]),
        ("concave.json", pglib_offer([100, 1600, 1900]), [150, 1500, 2850]),
        ("steps.csv", PJM + "False,30,60,10,50,100", [150, 600, 2850]),
        ("slope.csv", PJM + "True,0,60,10,50,100", [150, 1050, 2850]),
    ],
    ids=lambda value: value if "." in str(value)[-5:] else "",
)
def test_offers_bring_their_convex_curve_scaled_to_the_unit(tmp_path, clean, name, content, costs):
    (tmp_path / name).write_text(content)
    cedar = read_case(clean, offers=tmp_path / name).units.cost_curve[2]
    assert np.interp([0, 45, 90], *curve_points(cedar)) == pytest.approx(costs, rel=1e-4)
    (tmp_path / "units.csv").write_text("name,cost_b\nCedar,1\n")
    assert read_case(clean, offers=tmp_path / name, units=tmp_path / "units.csv").units.cost_curve[2] == ""


def test_rows_are_counted_before_they_are_parsed(folder, monkeypatch):
    with (folder / "buses.csv").open("a") as file:
        file.write(",,,,\n" * 200)
    monkeypatch.setitem(checks.MAX_ROWS, "buses", 100)
    assert len(read_case(folder).buses) == 3
    monkeypatch.setattr(rows.csv, "reader", None)
    (folder / "buses.csv").write_text("id\n" + "1\n" * 200)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read_case(folder)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
@pytest.mark.parametrize("source", ["folder", "matpower", "tiles"])
def test_huge_grids_are_refused_within_a_memory_limit(folder, source):
    if source == "folder":
        (folder / "buses.csv").write_text("id,area\n" + "1234567,1\n" * 8_000_000)
        command, message = f"case check {folder}", "limit of 200,000 rows"
    elif source == "matpower":
        (folder / "huge.m").write_text("mpc.bus = [\n" + "1 1 0 0;\n" * 8_000_000 + "];")
        command, message = f"case check {folder / 'huge.m'}", "limit of 200,000 rows"
    else:
        command, message = f"run --buses 100000 --out {folder / 'run'}", "GB of memory at hand"
    program = f"{sys.executable} -c 'import sys, rruc_env.cli; sys.exit(rruc_env.cli.main())'"
    result = subprocess.run(
        ["sh", "-c", f"ulimit -v 2500000; {program} {command}"], capture_output=True, text=True, check=False
    )
    assert message in result.stderr
    assert "Traceback" not in result.stderr
