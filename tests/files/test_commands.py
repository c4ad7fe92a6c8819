"""`rruc opf` against pglib's published optima, and `rruc case`."""

import json
import runpy
from pathlib import Path

import pytest

from rruc_env.cli import main

PGLIB = runpy.run_path(str(Path(__file__).parents[2] / "scripts/benchmarks/pglib.py"))
OPTIMA = {
    path.stem.removeprefix("pglib_opf_"): (path, cost)
    for conditions in PGLIB["CONDITIONS"]
    for path, cost in PGLIB["published_optima"](3000, conditions).items()
}
QUICK = (
    "case5_pjm",
    "case14_ieee__sad",
    "case24_ieee_rts__api",
    "case89_pegase",
    "case118_ieee",
    "case300_ieee",
)


def rruc(capsys, *words):
    code = main([*map(str, words), "--json"])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in OPTIMA]
)
def test_published_optima(capsys, name):
    path, cost = OPTIMA[name]
    code, result = rruc(capsys, "opf", path)
    assert (code, result["status"]) == (0, "optimal")
    assert result["cost_per_hour"] == pytest.approx(cost, rel=1e-4)


def test_a_case_that_cannot_serve_its_load(capsys, tmp_path):
    units = tmp_path / "units.csv"
    units.write_text("name,p_max_mw\ngen3,10\ngen5,10\n")
    grid = (OPTIMA["case5_pjm"][0], "--units", units)
    code, result = rruc(capsys, "opf", *grid)
    assert (code, result["status"], result["cost_per_hour"]) == (1, "failed", None)
    result = rruc(capsys, "case", "check", *grid)[1]
    assert not result["peak_served"]
    assert result["peak_missing_mw"] == pytest.approx(result["peak_load_mw"] - 430, abs=10)


def test_the_built_in_peak_can_be_served(capsys):
    assert main(["case", "check", "ornl100"]) == 0
    printed = capsys.readouterr().out
    assert "100 buses, 168 branches, 54 units" in printed
    assert "can be served" in printed


@pytest.mark.parametrize("name", ["folder", "grid.m", "grid.json"])
@pytest.mark.slow
def test_an_export_has_the_same_optimum_and_overwrites_nothing(capsys, tmp_path, name):
    path, cost = OPTIMA["case30_ieee"]
    assert rruc(capsys, "case", "export", path, tmp_path / name)[0] == 0
    assert rruc(capsys, "opf", tmp_path / name)[1]["cost_per_hour"] == pytest.approx(cost, rel=1e-4)
    assert main(["case", "export", "ornl100", str(tmp_path / name)]) == 2
    assert "exists already" in capsys.readouterr().err
