"""MATPOWER's matrices as a draft case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rruc_env.data.checks import MAX_ROWS
from rruc_env.data.errors import InputError
from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import CURE, Draft, FleetChoice, fuel_label
from rruc_env.files.grids.matlab import Variables

COLUMNS = {
    "bus": "id type load_p_mw load_q_mvar shunt_g_mw shunt_b_mvar area vm va base_kv zone "
    "vm_max_pu vm_min_pu",
    "gen": "bus pg qg q_max_mvar q_min_mvar vg mbase status p_max_mw p_min_mw "
    "pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "bus_fr bus_to r_pu x_pu b_pu rate_mva rate_b rate_c tap shift_deg status "
    "angle_min_deg angle_max_deg",
    "dcline": "bus_fr bus_to status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
}
REFERENCE, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}
_VERSION_1_COLUMNS = {"gen": 10, "branch": 11}
"""In a solved case, results follow these where version 2 has more data."""
_READ = {*COLUMNS, "version", "baseMVA", "gencost", "gen_name", "genfuel"}
_LABELS_AND_RESULTS = {
    "areas",
    "bus_name",
    "gentype",
    "f",
    "et",
    "success",
    "iterations",
    "order",
    "internal",
}


def matpower_draft(variables: Variables, source: str, name: str, fleet: FleetChoice = "snapshot") -> Draft:
    """The case that these variables hold. A matrix that cannot be used raises `InputError`."""
    values = variables.values
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in values]:
        raise InputError(f"{source} sets no mpc.{missing[0]}: give a whole MATPOWER case")
    try:
        base_mva = float(np.asarray(values["baseMVA"], dtype=float).item())
    except (ValueError, TypeError):
        raise InputError(f"{source}: mpc.baseMVA must be one number") from None
    bus, gen, branch, dcline = (_table(variables, field, source) for field in COLUMNS)
    gen["name"], gen["fuel"] = _labels(values, len(gen), source)
    draft = Draft(name, base_mva, bus, branch, gen, fleet=fleet)
    isolated = bus["type"] == ISOLATED
    lost_mw = bus["load_p_mw"][isolated].sum()
    draft.note(f"left out isolated buses, with {lost_mw:,g} MW of load", bus["id"][isolated])
    draft.buses = bus[~isolated].assign(reference=bus["type"] == REFERENCE, area=bus["area"].astype(str))
    dead = bus["id"][isolated]
    draft.branches = _branches(draft, _in_service(branch, dead, "bus_fr", "bus_to"), branch)
    gen["in_service"] = gen["status"] > 0
    draft.units = _in_service(gen.assign(status=1) if fleet == "full" else gen, dead, "bus")
    cure = f" {CURE}" if fleet == "snapshot" and not gen["in_service"].all() else ""
    draft.note(f"left out units that are out of service{cure}", gen["name"].drop(draft.units.index))
    _add_ramps(draft)
    if len(links := _in_service(dcline, dead, "bus_fr", "bus_to")):
        draft.units = pd.concat([draft.units, _dc_ends(links, len(gen))])
        draft.note("DC lines hold their scheduled flow, as two fixed injections each", _ends(links))
    draft.bound_units()
    _add_costs(draft, variables, len(gen), source)
    unread = [field for field in values if field not in _READ | _LABELS_AND_RESULTS and _holds(values[field])]
    draft.note("ignored fields that are not modelled", unread)
    return draft


def _holds(value: Any) -> bool:
    return value.size > 0 if isinstance(value, np.ndarray) else value not in ([], {}, "", None)


def _rows(variables: Variables, field: str, source: str) -> tuple[list[Any], list[str]]:
    """A matrix's rows, and where each stands."""
    value = variables.values.get(field, [])
    try:
        if field not in variables.lines or len(variables.lines[field]) != len(value):
            value = np.atleast_2d(np.asarray(value, dtype=float)) if len(value) else []
            if np.ndim(value) > 2:
                raise ValueError
    except (ValueError, TypeError):
        raise InputError(f"{source}: mpc.{field} must be a matrix of numbers") from None
    if len(value) > max(MAX_ROWS.values()):
        raise InputError(f"{source}: mpc.{field} has more than the limit of {max(MAX_ROWS.values()):,} rows")
    lines = [f"line {line}, " for line in variables.lines.get(field, [])] or [""] * len(value)
    return list(value), [f"{source}, {line}{field} row {row}" for row, line in enumerate(lines, 1)]


def _is_version_1(variables: Variables, source: str) -> bool:
    """By the stated version, or else by widths that version 2 does not have."""
    if "version" in variables.values:
        return str(np.squeeze(variables.values["version"])).removesuffix(".0") == "1"
    gen, branch = (np.size(_rows(variables, field, source)[0][:1]) for field in ("gen", "branch"))
    return gen < 21 and branch not in (13, 17, 21)


def _table(variables: Variables, field: str, source: str) -> pd.DataFrame:
    rows, places = _rows(variables, field, source)
    names, widths = COLUMNS[field].split(), np.array([len(row) for row in rows], dtype=int)
    width = max(int(np.bincount(widths, minlength=1).argmax()), _FEWEST_COLUMNS[field])
    if (odd := np.flatnonzero(widths != width)).size:
        raise InputError(
            f"{places[odd[0]]} has {widths[odd[0]]} values where {width} are expected: correct it"
        )
    matrix = np.array(rows, dtype=float).reshape(len(rows), width)
    if field in _VERSION_1_COLUMNS and _is_version_1(variables, source):
        width = _VERSION_1_COLUMNS[field]
    matrix = matrix[:, : min(width, len(names))]
    table = pd.DataFrame(matrix, columns=names[:width]).reindex(columns=names, fill_value=0.0)
    for column in table.columns.intersection(["id", "type", "area", "bus", "bus_fr", "bus_to", "status"]):
        if (broken := ~(table[column].abs() < 2**53) | (table[column] % 1 != 0)).any():
            row = int(broken.argmax())
            raise InputError(f"{places[row]}: {column} is {table[column][row]}; write a whole number")
        table[column] = table[column].astype(int)
    return table.assign(place=places)


def _labels(values: Mapping[str, Any], units: int, source: str) -> tuple[list[str], list[str | None]]:
    """Unit names and fuels, from MATPOWER's `genfuel` or the columns of `gen_name`."""

    def cells(field: str) -> list[list[Any]]:
        value = values.get(field, [])
        rows = [
            row if isinstance(row, list) else [row] for row in (value if isinstance(value, list) else [value])
        ]
        rows = [[cell] for cell in rows[0]] if len(rows) == 1 and units > 1 else rows
        if rows and len(rows) != units:
            raise InputError(f"{source}: mpc.{field} has {len(rows)} rows for {units} units; give one each")
        return rows

    named = cells("gen_name")
    names = [str(row[0]).strip() for row in named]
    if len(set(names) - {""}) < units:
        names = [f"gen{row}" for row in range(1, units + 1)]
    fuels = [row[0] for row in cells("genfuel")] or [row[2] if len(row) > 2 else None for row in named]
    return names, [fuel_label(fuel) for fuel in fuels or [None] * units]


def _in_service(table: pd.DataFrame, isolated: "pd.Series[int]", *ends: str) -> pd.DataFrame:
    return table[(table["status"] > 0) & ~table[list(ends)].isin(set(isolated)).any(axis=1)].copy()


def _ends(table: pd.DataFrame) -> list[str]:
    return [f"{fr}-{to}" for fr, to in zip(table["bus_fr"], table["bus_to"], strict=True)]


def _branches(draft: Draft, live: pd.DataFrame, every: pd.DataFrame) -> pd.DataFrame:
    """MATPOWER writes 0 for a line's tap and for no rating, and 0 and 0, or ±360, for no angle limit."""
    draft.note("left out branches that are out of service", _ends(every.drop(live.index)))
    low, high = live["angle_min_deg"], live["angle_max_deg"]
    free = (low == 0) & (high == 0)
    return live.assign(
        tap=live["tap"].replace(0.0, 1.0),
        rate_mva=live["rate_mva"].replace(0.0, np.inf),
        angle_min_deg=low.mask(free | (low <= -360), -np.inf),
        angle_max_deg=high.mask(free | (high >= 360), np.inf),
    )


def _add_ramps(draft: Draft) -> None:
    units = draft.units
    # MOST moves a unit between periods by RAMP_30. Some files repeat their MW a minute in every column.
    ramp = units["ramp_agc"]
    for column, minutes in (("ramp_10", 10), ("ramp_30", 30)):
        ramp = ramp.mask(units[column] > units["ramp_agc"], units[column] / minutes)
    units["ramp_up_mw_per_min"] = units["ramp_down_mw_per_min"] = ramp.where(ramp > 0)
    sloped = (units["pc1"] != units["pc2"]) & units[["qc1min", "qc1max", "qc2min", "qc2max"]].any(axis=1)
    draft.note("ignored capability curves, keeping the box of P and Q limits", units["name"][sloped])
    follows = (units["p_min_mw"] < 0) & (units["p_max_mw"] == 0)
    draft.note("dispatchable loads may vary their power factor", units["name"][follows])


def _dc_ends(links: pd.DataFrame, first_label: int) -> pd.DataFrame:
    delivered = links["pf"] - links["loss0"] - links["loss1"] * links["pf"]
    ends = [
        pd.DataFrame({"name": [f"dcline{row + 1}_{end}" for row in links.index], "bus": links[f"bus_{end}"]})
        .assign(p_min_mw=p_mw, p_max_mw=p_mw, place=links["place"], must_run=True)
        .assign(q_min_mvar=links[f"qmin{end[0]}"], q_max_mvar=links[f"qmax{end[0]}"])
        for end, p_mw in (("fr", -links["pf"]), ("to", delivered))
    ]
    table = pd.concat(ends).assign(cost_a=0.0, cost_b=0.0, cost_c=0.0)
    return table.set_axis(first_label + np.arange(len(table)))


def _add_costs(draft: Draft, variables: Variables, count: int, source: str) -> None:
    rows, places = _rows(variables, "gencost", source)
    if not rows:
        return
    if len(rows) not in (count, 2 * count):
        raise InputError(f"{source}: mpc.gencost has {len(rows)} rows for {count} units; give one each")
    if any(np.any(row[4:]) for row in rows[count:]):
        draft.notes.append("ignored the costs of reactive power")
    units = draft.units[draft.units.index < count]
    limits = zip(units.index, units["p_min_mw"], units["p_max_mw"], strict=True)
    fits = {row: _fit(np.asarray(rows[row]), low, high, places[row]) for row, low, high in limits}
    draft.set_costs(fits, dict(enumerate(places)))
    # K is the mean of the start and stop costs. A file that has none leaves zeros throughout.
    if any(switch := [(rows[row][1] + rows[row][2]) / 2 for row in units.index]):
        draft.units.loc[units.index, "switch_cost"] = switch


def _fit(row: Any, p_min_mw: float, p_max_mw: float, place: str) -> costs.Fit:
    if len(row) < 4 or row[0] not in (PIECEWISE, POLYNOMIAL) or not np.isfinite(row).all():
        raise InputError(f"{place}: write the model (1 or 2), the start and stop costs, n and finite terms")
    size = int(row[3]) * (2 if row[0] == PIECEWISE else 1)
    terms = row[4 : 4 + size]
    if len(terms) != size or (row[0] == PIECEWISE and size == 0):
        raise InputError(f"{place}: n is {row[3]:g} but {len(row) - 4} values follow; correct one of them")
    if row[0] == POLYNOMIAL:
        return costs.fit_polynomial(terms, p_min_mw, p_max_mw)
    return costs.fit_points(terms[::2], terms[1::2], p_min_mw, p_max_mw)
