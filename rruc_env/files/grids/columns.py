"""A user's table under the column names, types and units of one of the case's tables."""

import difflib
import re
from collections.abc import Collection
from dataclasses import Field, dataclass, fields, replace
from math import degrees
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rruc_env.data.arrays import Bools
from rruc_env.data.case import Table
from rruc_env.data.checks import MAX_ROWS
from rruc_env.data.errors import InputError
from rruc_env.files.tables.sheet import Rows, Sheet, key, read_sheet
from rruc_env.files.tables.text import listing, warn

# A spreadsheet would run a cell that begins like this; an apostrophe in front keeps it text.
_FORMULA = re.compile(r"'*[=+\-@]")
_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_MINUTES = dict.fromkeys(("min", "mins", "minutes"), 1.0) | dict.fromkeys(("h", "hr", "hrs", "hours"), 60.0)
_MINUTES |= dict.fromkeys(("s", "sec", "seconds"), 1 / 60) | {"days": 1440.0}
_PER_MINUTE = {
    per + time: 1 / minutes
    for time, minutes in (_MINUTES | {"minute": 1.0, "hour": 60.0, "second": 1 / 60}).items()
    for per in ("", "per")
}
# For each unit of the format, how a header may end, and how much of the format's unit one of that is.
_UNITS: dict[str, dict[str, float]] = {
    **{f"M{base}": {k + base.lower(): x for k, x in _PREFIXES.items()} for base in ("W", "Wh", "VA", "VAr")},
    "MW/min": {f"{k}w{per}": x * rate for k, x in _PREFIXES.items() for per, rate in _PER_MINUTE.items()},
    "min": _MINUTES,
    "$/MWh": {f"{per}{k}wh": 1 / x for k, x in _PREFIXES.items() for per in ("", "per", "usd", "usdper")},
    "$/MW²h": {"mw2h": 1.0},
    "$/h": dict.fromkeys(("h", "perh", "perhour", "usdh"), 1.0),
    "$": {"usd": 1.0},
    "kV": {"kv": 1.0, "v": 1e-3},
    "degrees": {"deg": 1.0, "degrees": 1.0, "rad": degrees(1), "radians": degrees(1)},
    "p.u.": {"pu": 1.0},
}
_OWN_UNIT = re.compile(r"_(mw_per_min|per_mwh|mwh?|mvar?|minutes|kv|deg|pu)$")
_FOREIGN_UNIT = re.compile(r"_(ohms?|siemens|pct|percent|pu|periods)(_|$)")
_SYNONYMS = {
    "name": r"(unit|gen|generator|plant|resource|battery|storage)(name|id|uid|code)?",
    "bus": r"(bus|node)(id|no|nr|num|number)|node",
    "id": r"bus(i|id|no|nr|num|number)?",
}


@dataclass(frozen=True, eq=False)
class Columns:
    """A sheet whose known columns bear the format's names."""

    sheet: Sheet
    factors: dict[str, float]
    """For each known column, what turns its numbers into the format's unit."""

    @property
    def unknown(self) -> list[str]:
        return [column for column in self.sheet.cells.columns if column not in self.factors]

    def place(self, row: int) -> str:
        return f"{self.sheet.source}, row {self.sheet.cells.index[row]}"

    def values(self, spec: Field[Any]) -> tuple[NDArray[Any], Bools]:
        """A column's values, and which of them are not blank. Raises `InputError` at a bad cell."""
        sheet, name, dtype = self.sheet, spec.name, spec.metadata["dtype"]
        texts = np.array([unescape(cell) for cell in sheet.texts(name)], dtype=object)
        if dtype is str:
            most = 5000 if name == "cost_curve" else 200
            too_long = np.array([len(cell) > most for cell in texts], dtype=bool)
            sheet.refuse(too_long, name, f"use {most} characters at most")
            spellings = pd.Series(list(dict.fromkeys(texts)), dtype=object)
            if name in ("area", "fuel") and len(
                alike := spellings[spellings.map(key).duplicated(keep=False)]
            ):
                warn(f"{sheet.source}: each spelling of {listing(alike)} counts as another {name}")
            return texts, texts != ""
        values = sheet.flags(name) if dtype is bool else sheet.numbers(name) * self.factors[name]
        sheet.refuse(np.isnan(values) & (texts != ""), name, "write a number, or leave the cell empty")
        if dtype is int:
            broken = (np.abs(values) >= 2**53) | (np.abs(values - np.round(values.clip(-(2**53), 2**53))) > 0)
            sheet.refuse(broken, name, "write a whole number")
        return values, texts != ""


def read_columns(path: Path, kind: type[Table], names: Collection[str] = ()) -> Columns:
    """Read a table of `kind`. A column that holds nothing but `names` is the name column, however headed.

    Raises `InputError` for a header that is nearly one of ours, or in a unit that cannot be converted.
    """
    units = {spec.name: spec.metadata["unit"] for spec in fields(kind)}

    spellings = _spellings(kind)

    def meaning(header: str) -> tuple[str, float] | None:
        return spellings.get(key(header).replace("_", ""))

    def find_header(rows: Rows) -> int | None:
        counts = [len(set(map(meaning, row)) - {None}) for row in rows]
        return int(np.argmax(counts)) if any(counts) else None

    expected = f"a header with some of {listing(units, 20)}"
    sheet = read_sheet(path, find_header, expected, max_rows=MAX_ROWS[kind.__name__.lower()])
    found = {column: meant for column in sheet.cells.columns if (meant := meaning(column))}
    for name, pattern in _SYNONYMS.items():
        if name in units and name not in sheet:
            free = [column for column in sheet.cells.columns if column not in found]
            fits = [column for column in free if name == "name" and _holds_names(sheet, column, names)]
            fits += [column for column in free if re.fullmatch(pattern, column.replace("_", ""))]
            found |= dict.fromkeys(fits[:1], (name, 1.0))
    headers: dict[str, str] = {}
    for column, (name, _) in found.items():
        if headers.setdefault(name, column) != column:
            raise InputError(f"{path} gives {name} twice, as {headers[name]} and {column}: remove one")
    absent = {name: unit for name, unit in units.items() if name not in headers}
    for column in sheet.cells.columns.difference(list(found), sort=False):
        _refuse_near_miss(column, absent, path)
        warn(f"{path}: ignored the unknown column {column}")
    cells = sheet.cells.rename(columns={column: name for name, column in headers.items()})
    return _with_unit_row(Columns(replace(sheet, cells=cells), dict(found.values())), units)


def _holds_names(sheet: Sheet, column: str, names: Collection[str]) -> bool:
    return len(sheet) > 0 and set(map(unescape, sheet.cells[column])) <= set(names)


def _with_unit_row(table: Columns, units: dict[str, str]) -> Columns:
    """Take a first row such as `,MW,kW` as the units of the columns."""
    sheet, factors = table.sheet, dict(table.factors)
    written = {name: sheet.cells[name].iloc[0] for name in factors} if len(sheet) else {}
    stated = {name: key(cell).replace("_", "") for name, cell in written.items() if cell.strip("-$[]()")}
    if not stated or any(unit not in _UNITS.get(units[name], {}) for name, unit in stated.items()):
        return table
    for name, unit in stated.items():
        factor = _UNITS[units[name]][unit]
        if factors[name] not in (1, factor):
            raise sheet.error(0, name, "the header names another unit, so correct one of them")
        factors[name] = factor
    return Columns(replace(sheet, cells=sheet.cells.iloc[1:]), factors)


def _spellings(kind: type[Table]) -> dict[str, tuple[str, float]]:
    """Each header that is understood, without its punctuation: the column, and the factor to its unit."""
    spellings: dict[str, tuple[str, float]] = {}
    for spec in fields(kind):
        whole, stem = spec.name.replace("_", ""), _OWN_UNIT.sub("", spec.name).replace("_", "")
        for unit, factor in _UNITS.get(spec.metadata["unit"], {}).items():
            heads = [stem, *[f"{stem}time"] * (spec.metadata["unit"] == "min"), *[whole] * (factor == 1)]
            spellings |= {head + unit: (spec.name, factor) for head in heads}
        spellings[whole] = spec.name, 1.0
    return spellings


def _refuse_near_miss(column: str, absent: dict[str, str], path: Path) -> None:
    stem = _FOREIGN_UNIT.split(column)[0].replace("_", "")
    close = [name for name in absent if _OWN_UNIT.sub("", name).replace("_", "") == stem]
    if close := close or difflib.get_close_matches(column, list(absent), 1, 0.75):
        convert = f"convert its values to {unit} if need be and " if (unit := absent[close[0]]) else ""
        raise InputError(
            f"{path} has the unknown column {column}: {convert}rename it {close[0]}, or remove it"
        )


def unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def escape(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) else cell
