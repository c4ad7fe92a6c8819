"""Named checks that a case passes before any equation is built from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Case, Table
from rruc_env.data.costs import curve_points
from rruc_env.data.errors import InputError

MAX_ROWS = {"buses": 200_000, "branches": 400_000, "units": 200_000, "storage": 200_000}

Places = Callable[[int], str]
"""Where a row of a table came from, for messages."""
Check = tuple[Bools, str, str]
"""The rows that fail, the column to show, and the cure."""

_MAY_BE_INFINITE = {
    "rate_mva",
    "angle_min_deg",
    "angle_max_deg",
    "ramp_up_mw_per_min",
    "ramp_down_mw_per_min",
}


def check_case(case: Case, places: Mapping[str, Places] | None = None) -> None:
    """Raise `InputError` at the first value that the market cannot work with."""
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"{case.name}: base_mva is {case.base_mva}; make it positive")
    tables = {
        "buses": _bus_checks,
        "branches": _branch_checks,
        "units": _unit_checks,
        "storage": _storage_checks,
    }
    for name, checks in tables.items():
        table = getattr(case, name)
        if len(table) > MAX_ROWS[name]:
            raise InputError(f"{case.name} has {len(table):,} {name}: the limit is {MAX_ROWS[name]:,}")
        if len(table) == 0 and name in ("buses", "units"):
            raise InputError(f"{case.name} has no {name} in service: add at least one")
        for family in (_finite_numbers(table), checks(case)):
            for failed, column, cure in family:
                if failed.any():
                    row = int(failed.argmax())
                    place = places[name](row) if places and name in places else _describe(case, name, row)
                    raise InputError(f"{place}: {column} is {getattr(table, column)[row].item()!r}; {cure}")


def _describe(case: Case, table: str, row: int) -> str:
    if table == "buses":
        return f"{case.name}, bus {case.buses.id[row]}"
    if table == "units":
        return f"{case.name}, unit {case.units.name[row]}"
    if table == "storage":
        return f"{case.name}, battery {case.storage.name[row]}"
    return f"{case.name}, branch {case.branches.bus_fr[row]}-{case.branches.bus_to[row]}"


def _finite_numbers(table: Table) -> Iterator[Check]:
    for spec in fields(table):
        if spec.metadata["dtype"] is float:
            values = getattr(table, spec.name)
            failed = np.isnan(values) if spec.name in _MAY_BE_INFINITE else ~np.isfinite(values)
            yield failed, spec.name, "give a finite number"


def _bus_checks(case: Case) -> Iterator[Check]:
    buses = case.buses
    yield pd.Index(buses.id).duplicated(), "id", "give each bus its own number"
    yield buses.vm_min_pu <= 0, "vm_min_pu", "make it positive"
    yield buses.vm_max_pu < buses.vm_min_pu, "vm_max_pu", "it cannot be below vm_min_pu"
    yield buses.base_kv <= 0, "base_kv", "make it positive"


def _branch_checks(case: Case) -> Iterator[Check]:
    branches = case.branches
    yield case.branch_fr < 0, "bus_fr", "name a bus of the case"
    yield case.branch_to < 0, "bus_to", "name a bus of the case"
    yield branches.bus_fr == branches.bus_to, "bus_to", "a branch must join two different buses"
    yield (branches.r_pu == 0) & (branches.x_pu == 0), "x_pu", "give an impedance, or merge the two buses"
    yield branches.tap <= 0, "tap", "make it positive (1 for a line)"
    yield branches.rate_mva <= 0, "rate_mva", "make it positive (inf for no limit)"
    yield branches.angle_max_deg <= branches.angle_min_deg, "angle_max_deg", "it must exceed angle_min_deg"


def _unit_checks(case: Case) -> Iterator[Check]:
    units = case.units
    yield pd.Index(units.name).duplicated() | (units.name == ""), "name", "give each unit its own name"
    yield case.unit_bus < 0, "bus", "name a bus of the case"
    yield units.p_max_mw < units.p_min_mw, "p_max_mw", "it cannot be below p_min_mw"
    yield (units.p_min_mw < 0) & ~units.must_run, "p_min_mw", "only a must_run unit may draw power"
    yield units.q_max_mvar < units.q_min_mvar, "q_max_mvar", "it cannot be below q_min_mvar"
    yield units.cost_a < 0, "cost_a", "costs must be convex, so make it 0 or more"
    for column in ("ramp_up_mw_per_min", "ramp_down_mw_per_min"):
        yield getattr(units, column) <= 0, column, "make it positive (inf for no limit)"
    for column in ("switch_cost", "min_run_minutes", "min_down_minutes", "start_minutes", "max_daily_starts"):
        yield getattr(units, column) < 0, column, "make it 0 or more"
    for row in np.flatnonzero(units.cost_curve != ""):
        try:
            curve_points(units.cost_curve[row])
        except ValueError as error:
            yield np.arange(len(units)) == row, "cost_curve", str(error)


def _storage_checks(case: Case) -> Iterator[Check]:
    storage = case.storage
    taken = pd.Index(storage.name).duplicated() | np.isin(storage.name, ["", *case.units.name])
    yield taken, "name", "give each battery a name that no other battery or unit has"
    yield case.storage_bus < 0, "bus", "name a bus of the case"
    for column in ("power_mw", "energy_mwh"):
        yield getattr(storage, column) <= 0, column, "make it positive"
    for column in ("charge_efficiency", "discharge_efficiency"):
        share = getattr(storage, column)
        yield (share <= 0) | (share > 1), column, "give a share above 0 and at most 1, such as 0.92 for 92%"
    yield storage.q_max_mvar < storage.q_min_mvar, "q_max_mvar", "it cannot be below q_min_mvar"
    yield storage.wear_cost_per_mwh < 0, "wear_cost_per_mwh", "make it 0 or more"
    level = storage.initial_level
    yield (level < 0) | (level > 1), "initial_level", "give a share from 0 to 1"
