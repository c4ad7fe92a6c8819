"""UnitCommitment.jl's JSON, with its network."""

import re

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.errors import InputError
from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import CURE, Draft, FleetChoice
from rruc_env.files.grids.instance import Entry, Instance, farm
from rruc_env.files.grids.pglib_uc import NO_BRANCHES

TYPICAL_ANGLE_RAD = 0.01
"""Across the median line. At angles this small, lossless AC flows are close to the file's DC flows."""

_LINES, _STORAGE = "Transmission lines", "Storage units"
_READ = {"Parameters", "Buses", "Generators", _LINES, _STORAGE, "SOURCE", "LICENSE"}
_STAND_INS = {
    "Reserves": "; the security test takes their place",
    "Contingencies": "; Security(n_minus_1=True) tests every line, at its normal limit",
}
_HORIZON_MINUTES = {"Time horizon (min)": 1, "Time horizon (h)": 60, "Time (h)": 60}
_MW, _COST = "Production cost curve (MW)", "Production cost curve ($)"
_UNMODELLED = ("Commitment status", "Investment cost ($)", "Loss factor", "Minimum power (MW)")
_UNMODELLED_STORAGE = (
    "Minimum charge rate (MW)",
    "Minimum discharge rate (MW)",
    "Last period minimum level (MWh)",
    "Last period maximum level (MWh)",
)


def unit_commitment_jl_instance(file: Entry, name: str, fleet: FleetChoice) -> Instance:
    """The grid, units and series of a file. A value that cannot be used raises `InputError`."""
    minutes, steps = _time_steps(file.part("Parameters"))
    buses, lines = file.section("Buses", "buses", steps), file.section(_LINES, "branches")
    if not buses or file.values.get("Branches"):
        raise InputError(f"{file.place} must list Buses, and any network under {_LINES!r}")
    draft = Draft(name, 100.0, pd.DataFrame(), NO_BRANCHES, pd.DataFrame(), fleet=fleet)
    ids = _bus_numbers(draft, list(buses), networked=bool(lines))
    places = [bus.place for bus in buses.values()]
    draft.buses = pd.DataFrame({"id": ids.values(), "place": places}).drop_duplicates("id")
    load = pd.DataFrame([bus.series("Load (MW)", steps) for bus in buses.values()], list(ids.values()))
    load = load.groupby(level=0).sum().T
    if lines:
        draft.branches = _branches(draft, lines, ids, float(load.abs().sum(axis=1).max()))
    units = file.section("Generators", "units", steps)
    p_max_mw = _add_units(draft, units, ids, steps, minutes)
    batteries = file.section(_STORAGE, "storage")
    if fleet == "full":
        _add_batteries(draft, batteries, ids, minutes)
    else:
        draft.note(f"left out storage {CURE}", list(batteries))
    for key in (*_UNMODELLED, *_UNMODELLED_STORAGE):
        given = [
            label for part in (units, lines, batteries) for label, it in part.items() if it.values.get(key)
        ]
        draft.note(f"not modelled: {key!r} of", given)
    for key in (key for key, value in file.values.items() if key not in _READ and value):
        draft.notes.append(f"not modelled: {key[:80]!r}{_STAND_INS.get(key, '')}")
    draft.notes.append(
        "our prices of shedding and surplus replace the file's penalties; line limits are hard"
    )
    return Instance(draft, minutes, load, p_max_mw).finish()


def _time_steps(parameters: Entry) -> tuple[int, int]:
    minutes = parameters.number("Time step (min)", 60)
    if minutes not in [step for step in range(1, 61) if 60 % step == 0]:
        raise parameters.refuse("Time step (min)", "give a divisor of 60")
    key = next((key for key in _HORIZON_MINUTES if key in parameters.values), "Time horizon (h)")
    return int(minutes), parameters.steps(key, parameters.number(key) * _HORIZON_MINUTES[key] / minutes)


def _bus_numbers(draft: Draft, names: list[str], *, networked: bool) -> dict[str, int]:
    """The number that ends each name, as 7 for b7, or else its position."""
    if not networked:
        draft.note("with no lines, one bus stands for", names if len(names) > 1 else [])
        return dict.fromkeys(names, 1)
    numbers = [int(found[0]) for name in names if (found := re.search(r"\d{1,9}$", name))]
    if len(set(numbers)) < len(names):
        numbers = list(range(1, len(names) + 1))
        draft.note("numbered the buses from 1 in the file's order", names)
    return dict(zip(names, numbers, strict=True))


def _bus(entry: Entry, key: str, ids: dict[str, int]) -> int:
    if (name := str(entry.get(key))) not in ids:
        raise entry.refuse(key, "name a bus of the file")
    return ids[name]


def _branches(draft: Draft, lines: dict[str, Entry], ids: dict[str, int], load_mw: float) -> pd.DataFrame:
    rows, varying = [], []
    for name, line in lines.items():
        if "Susceptance (S)" not in line.values and "Reactance (ohms)" in line.values:
            reactance = line.number("Reactance (ohms)")
        elif susceptance := line.number("Susceptance (S)"):
            reactance = 1 / susceptance
        else:
            raise line.refuse("Susceptance (S)", "a line must conduct, so remove it or give its value")
        limit = line.numbers("Normal flow limit (MW)", np.inf)
        varying += [name] * bool(limit.min() < limit.max())
        ends = _bus(line, "Source bus", ids), _bus(line, "Target bus", ids)
        rows.append((*ends, reactance, limit.min(), line.place))
    table = pd.DataFrame(rows, columns=["bus_fr", "bus_to", "x_pu", "rate_mva", "place"])
    typical_flow_pu = max(load_mw, 1.0) / draft.base_mva / np.sqrt(len(ids))
    table["x_pu"] *= TYPICAL_ANGLE_RAD / typical_flow_pu / (table["x_pu"].abs().median() or 1.0)
    draft.notes.append("the DC network became lossless AC lines, with reactances in the same ratios")
    draft.note("took the lowest limit of the lines", varying)
    return table


def _add_units(
    draft: Draft, units: dict[str, Entry], ids: dict[str, int], steps: int, minutes: int
) -> dict[str, Floats]:
    """Returns Pmax in each step, for the units in which it varies."""
    rows, p_max_mw, varying = [], {}, []
    for name, unit in units.items():
        kind = str(unit.get("Type", "Thermal")).strip().casefold()
        if kind == "profiled":
            p_max_mw[name], price = (
                unit.series("Maximum power (MW)", steps),
                unit.series("Cost ($/MW)", steps),
            )
            row, varies = farm(name, p_max_mw[name], price.mean() * 60 / minutes), np.ptp(price) > 0
        elif kind == "thermal":
            mw, cost = _curve(unit, _MW, steps), _curve(unit, _COST, steps) * 60 / minutes
            if len(mw) != len(cost):
                raise unit.refuse(_COST, f"give one for each of the {len(mw)} points in MW")
            widest = mw[-1].argmax()
            row = _thermal(name, unit, mw[:, widest], cost[:, widest], minutes)
            varies = np.ptp([*mw[:-1], *cost, unit.series("Must run?", steps, 0)], axis=1).any()
            if np.ptp(mw[-1]):
                p_max_mw[name], row["profile"] = mw[-1], name
        else:
            raise unit.refuse("Type", "write Thermal or Profiled")
        rows.append(row | {"bus": _bus(unit, "Bus", ids), "place": unit.place})
        varying += [name] * bool(varies)
    draft.units = pd.DataFrame(rows)
    draft.note("only Pmax may vary in time, so costs, Pmin and must-run are held fixed for", varying)
    return p_max_mw


def _curve(unit: Entry, key: str, steps: int) -> Floats:
    """Points × steps."""
    if not isinstance(points := unit.get(key), list) or not 0 < len(points) <= 1000 or None in points:
        raise unit.refuse(key, "write a list of up to 1,000 points")
    return np.array([unit.series(key, steps, value=point) for point in points])


def _thermal(name: str, unit: Entry, mw: Floats, cost: Floats, minutes: int) -> dict[str, object]:
    starts = unit.numbers("Startup costs ($)", 0.0)
    return {
        "name": name,
        "fuel": "thermal",
        "p_min_mw": mw[0],
        "p_max_mw": mw[-1],
        "fit": costs.fit_points(mw, cost, mw[0], mw[-1]),
        "switch_cost": (starts[(len(starts) - 1) // 2] + unit.number("Shutdown cost ($)", 0.0)) / 2,
        "ramp_up_mw_per_min": unit.number("Ramp up limit (MW)", np.inf) / minutes,
        "ramp_down_mw_per_min": unit.number("Ramp down limit (MW)", np.inf) / minutes,
        "min_run_minutes": 60 * unit.number("Minimum uptime (h)", 1),
        "min_down_minutes": 60 * unit.number("Minimum downtime (h)", 1),
        "must_run": bool(unit.numbers("Must run?", 0).all()),
    }


def _add_batteries(draft: Draft, batteries: dict[str, Entry], ids: dict[str, int], minutes: int) -> None:
    rows = []
    for name, unit in batteries.items():
        lowest = unit.numbers("Minimum level (MWh)", 0.0).max()
        energy = unit.numbers("Maximum level (MWh)").min() - lowest
        into, out = (unit.numbers(f"{way} efficiency", 1.0).mean() for way in ("Charge", "Discharge"))
        charge, discharge = (
            unit.numbers(f"{way} cost ($/MW)", 0.0).mean() for way in ("Charge", "Discharge")
        )
        power = min(unit.numbers(f"Maximum {way} rate (MW)").min() for way in ("charge", "discharge"))
        rows.append(
            {
                "name": name,
                "bus": _bus(unit, "Bus", ids),
                "power_mw": power,
                "energy_mwh": energy,
                "charge_efficiency": into,
                "discharge_efficiency": out,
                "wear_cost_per_mwh": (discharge + charge / (into * out or 1.0)) * 60 / minutes,
                "initial_level": max(unit.number("Initial level (MWh)", 0.0) - lowest, 0.0) / (energy or 1.0),
                "place": unit.place,
            }
        )
    draft.storage = pd.DataFrame(rows)
    what = "took the tightest ratings and the mean efficiencies, and both costs as wear, for the batteries"
    draft.note(what, list(batteries))
