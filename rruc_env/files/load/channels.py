"""Which series of a load table drive which buses of a case."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Ints
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError
from rruc_env.files.load.headers import is_forecast, load_column, without_unit
from rruc_env.files.load.options import Columns
from rruc_env.files.load.table import LoadTable
from rruc_env.files.tables.sheet import key
from rruc_env.files.tables.text import Notes, listing


def choose_channels(
    table: LoadTable, case: Case, column: Columns | Mapping[str | int, Columns] | None, notes: Notes
) -> tuple[pd.DataFrame, list[Ints], str]:
    """The series to use, the bus rows that each one drives, and their level: system, area or bus."""
    names = list(table.frame.columns)
    if isinstance(column, Mapping):
        wanted = {key(target): _sum(table, columns, notes) for target, columns in column.items()}
        if found := _targets(list(wanted), case, exact=True):
            return pd.DataFrame(wanted), list(found[0].values()), found[1]
        raise InputError(f"{table.source}: map columns to areas ({listing(case.areas)}) or to bus numbers")
    if column is None:
        choices = [
            {name: [name] for name in names},
            *(zones for zones in table.groups.values() if len(zones) > 1),
        ]
        for zones in choices:
            if found := _targets(list(zones), case, exact=False):
                sums = {name: table.frame[zones[name]].sum(axis=1, skipna=False) for name in found[0]}
                return pd.DataFrame(sums), list(found[0].values()), found[1]
    if not column:
        if (column := load_column(names)) is None:
            raise InputError(
                f"{table.source} has the series {listing(names, 25)}: choose with the load option column, or "
                f"name each after a bus (bus_{case.buses.id[0]}) or an area ({listing(case.areas)})"
            )
        if is_forecast(column):
            notes.warn(f"{table.source} has numbers only in {column}, so that forecast is taken as the load")
    return _sum(table, column, notes).to_frame("the load"), [np.arange(len(case.buses))], "system"


def _sum(table: LoadTable, columns: Columns, notes: Notes) -> "pd.Series[float]":
    wanted = [columns] if isinstance(columns, str | int) else columns
    names = dict.fromkeys(part for name in wanted for part in _parts(table, key(name), notes))
    return table.frame[list(names)].sum(axis=1, skipna=False)


def _parts(table: LoadTable, name: str, notes: Notes) -> list[str]:
    """The series that a name means: a column, with or without its unit, or all those of a zone."""
    groups = {label: zones[name] for label, zones in table.groups.items() if name in zones}
    groups = {label: parts for label, parts in groups.items() if set(parts) <= set(table.frame)}
    alike = [column for column in table.frame.columns if without_unit(column) == name]
    readings = [[name]] * (name in table.frame) + [alike] * (len(alike) == 1)
    readings += sorted(groups.values(), key=len)
    if not readings:
        known = dict.fromkeys([*table.frame, *(zone for zones in table.groups.values() for zone in zones)])
        raise InputError(f"{table.source} has no {name}: choose from {listing(known, 25)}")
    for label, parts in groups.items():
        if parts != readings[0]:
            notes.warn(
                f"{table.source}: took {name} as {listing(readings[0])} alone; for the {label} of that name, "
                f"set the load option column to {listing(parts)}"
            )
    return readings[0]


def _targets(names: list[str], case: Case, exact: bool) -> tuple[dict[str, Ints], str] | None:
    """Match names to areas, or else to buses. Unless `exact`, a total may stand beside them."""
    if not exact:
        names = [name for name in names if not name.startswith(("total", "system", "sum", "rto"))]
    areas = {key(area): np.flatnonzero(case.bus_area == row) for row, area in enumerate(case.areas)}
    buses = {str(bus): np.array([row]) for row, bus in enumerate(case.buses.id)}
    for level, known in (("area", areas), ("bus", buses)):
        places = {}
        for name in names:
            word = "_".join(word for word in without_unit(name).split("_") if word not in ("load", "demand"))
            places[name] = next((w for w in (name, word) if w in known), word.removeprefix(level).lstrip("_"))
        if names and set(places.values()) <= set(known) and len(set(places.values())) == len(names):
            return {name: known[place] for name, place in places.items()}, level
    return None
