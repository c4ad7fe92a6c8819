"""A case as the text of a MATPOWER file."""

import re

import numpy as np
import pandas as pd

from rruc_env.data.case import Case, Units
from rruc_env.data.costs import curve_points
from rruc_env.files.grids import matpower
from rruc_env.files.grids.set_points import at_buses, set_points, slack_units


def matpower_text(case: Case, stem: str) -> str:
    """A version 2 case whose function is named after `stem`. Bus numbers move up if one is below 1."""
    units, (p_mw, vm_pu) = case.units, set_points(case)
    kind = np.ones(len(case.buses), dtype=int)
    kind[case.unit_bus] = 2
    kind[case.unit_bus[slack_units(case)]] = matpower.REFERENCE
    area = (
        case.buses.area.astype(int)
        if all(re.fullmatch(r"\d{1,9}", name) for name in case.areas)
        else case.bus_area + 1
    )
    bus = case.buses.to_frame().assign(type=kind, area=area, vm=vm_pu, zone=1)
    bus["shunt_g_mw"] += at_buses(case, case.branches.g_pu)
    ramp = np.minimum(units.ramp_up_mw_per_min, units.ramp_down_mw_per_min)
    gen = units.to_frame().assign(
        pg=p_mw,
        vg=vm_pu[case.unit_bus],
        mbase=case.base_mva,
        status=1,
        ramp_agc=ramp,
        ramp_10=10 * ramp,
        ramp_30=30 * ramp,
    )
    branch = case.branches.to_frame().assign(status=1).replace({"rate_mva": {np.inf: 0.0}})
    branch[["angle_min_deg", "angle_max_deg"]] = branch[["angle_min_deg", "angle_max_deg"]].clip(-360, 360)
    shift = max(1 - int(case.buses.id.min()), 0)
    for table, column in ((bus, "id"), (gen, "bus"), (branch, "bus_fr"), (branch, "bus_to")):
        table[column] += shift
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", stem, flags=re.ASCII))
    parts = [f"function mpc = {function}\nmpc.version = '2';\nmpc.baseMVA = {case.base_mva:.17g};\n"]
    for field, table in (("bus", bus), ("gen", gen), ("branch", branch)):
        parts.append(_matrix(field, table.reindex(columns=matpower.COLUMNS[field].split(), fill_value=0)))
    parts.append(_matrix("gencost", _costs(units)))
    for field, labels in (("gen_name", units.name), ("genfuel", units.fuel)):
        rows = "".join("\t'" + " ".join(label.split()).replace("'", "''") + "';\n" for label in labels)
        parts.append(f"mpc.{field} = {{\n{rows}}};\n")
    return "\n".join(parts)


def _costs(units: Units) -> pd.DataFrame:
    rows = []
    for unit in units.to_frame().to_dict("records"):
        model, count, terms = matpower.POLYNOMIAL, 3, [unit["cost_a"], unit["cost_b"], unit["cost_c"]]
        if unit["cost_curve"]:
            points = np.column_stack(curve_points(unit["cost_curve"]))
            model, count, terms = matpower.PIECEWISE, len(points), points.ravel().tolist()
        rows.append([model, unit["switch_cost"], unit["switch_cost"], count, *terms])
    table = pd.DataFrame(rows).fillna(0.0)
    terms = [f"term{number}" for number in range(1, table.shape[1] - 3)]
    return table.set_axis(["model", "startup", "shutdown", "n", *terms], axis=1)


def _matrix(field: str, table: pd.DataFrame) -> str:
    rows = "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in table.itertuples(index=False))
    return "%\t" + "\t".join(table.columns) + f"\nmpc.{field} = [\n{rows}];\n"
