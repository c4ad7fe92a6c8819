"""Where the header and the data of a load table stand, and which series each row belongs to."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.errors import InputError
from rruc_env.files.load import headers
from rruc_env.files.tables import dates
from rruc_env.files.tables.sheet import Rows, Sheet, key
from rruc_env.files.tables.text import Notes

CALENDAR = ("year", "month", "day")
BUS_LABELS = ("bus", "bus_id", "node")
LABELS = (
    *(*BUS_LABELS, "load_area", "sub_region", "subba", "zone", "area", "balancing_authority", "respondent"),
    *("ba_code", "ba", "name", "zone_name", "region", "zone_id", "ptid"),
)
"""Columns that are known to say which series a row belongs to. Any other column of words may do so too."""

_NUMBER = re.compile(r"\s*[-+$(]?[\d\s.,']*\d(e[-+]?\d+)?\)?\s*", re.IGNORECASE)
_TIME_FORMAT = re.compile(r"((utc|gmt|local|ces?t|[ecp][sdp]t|[ymdhs]{2,4}|\d+)(_|$))*")
_HOUR_HEADER = re.compile(r"(?:he|hb|hr?|hh|hour|sp|p|period)?_?(\d\d?)")


def find_header(rows: Rows) -> int | None:
    """The header is the last row of words above the first row of data, a row of units aside."""
    above = -1
    for position, row in enumerate(rows):
        cells = [cell for cell in row if cell.strip()]
        if set(CALENDAR) <= {key(cell) for cell in row}:
            return position
        if len(cells) < 2 or cells[0].startswith("#"):
            continue
        named = above >= 0 and any(
            headers.TIME_WORD.search(key(name)) and dates.is_serial(cell)
            for name, cell in zip(rows[above], row, strict=False)
        )
        dated = any(map(dates.is_date, cells))
        if named or (dated and (any(map(_NUMBER.fullmatch, cells)) or dates.is_date(cells[0]))):
            return above
        if not dated and not (above >= 0 and _holds_units(row, rows[above])):
            above = position
    return None


def _holds_units(row: list[str], header: list[str]) -> bool:
    """Whether a row such as `dd.mm.yyyy,kW,°C` belongs to the row above it."""
    units = [bool(headers.units_in(cell)) and not headers.without_unit(key(cell)) for cell in row]
    if all(unit or _TIME_FORMAT.fullmatch(key(cell)) for unit, cell in zip(units, row, strict=True)):
        return True
    times = [headers.TIME_WORD.search(key(cell)) for cell, unit in zip(row, units, strict=True) if not unit]
    return any(units) and not any(times) and any(headers.TIME_WORD.search(key(cell)) for cell in header)


def data_rows(sheet: Sheet, notes: Notes) -> Sheet:
    """The rows of data. Units above them join the headers; totals and remarks below them are dropped."""
    cells = sheet.cells

    def is_data(position: int) -> bool:
        filled = [cell for cell in cells.iloc[position] if cell]
        return any(map(dates.is_date, filled[:8])) or (len(filled) > 1 and filled[0][0].isdigit())

    first = next((row for row in range(len(cells)) if is_data(row)), None)
    if first is None:
        raise InputError(f"{sheet.source} has no rows of data: add them under the header")
    last = next(row for row in reversed(range(len(cells))) if is_data(row))
    if last + 1 < len(cells):
        notes.warn(f"{sheet.source}: ignored the rows from {cells.index[last + 1]} on, which have no date")
    written = {
        name: " ".join([sheet.header(name), *(f"({cell})" for cell in cells[name].iloc[:first] if cell)])
        for name in cells.columns
    }
    cells = cells.iloc[first : last + 1]
    for column in ("type", "type_name"):  # EIA lists other quantities between the rows of demand
        if column in sheet and (demand := cells[column].str.casefold().isin(["d", "demand"])).any():
            cells = cells[demand]
    return replace(sheet, cells=cells, headers=written)


def refuse_short_rows(sheet: Sheet, numeric: list[str]) -> None:
    """A row may end early if it has no number, which is a gap, or if most rows leave out the same remarks."""
    cells = sheet.cells[numeric]
    short = cells[cells.index.isin(sheet.short_rows) & (cells != "").any(axis=1)]
    sheet.refuse_short(list(short.index[(short[numeric[-1]] == "") | (len(short) < len(cells) / 2)]))


def hours_down(sheet: Sheet, times: Collection[str]) -> Sheet | None:
    """A table with a row for each day and a column for each hour or period, as one with a row for each."""
    numbers = {name: match[1] for name in sheet.cells.columns if (match := _HOUR_HEADER.fullmatch(name))}
    clocks = {name: sheet.headers[name] for name in sheet.cells.columns if dates.is_clock(sheet.header(name))}
    across = max(numbers, clocks, key=len)
    if len(across) < 24:
        return None
    last = list(across)[-1]
    if re.fullmatch(r"0?0:00(:00)?", across[last]):
        across[last] = "24:00"
    cells, count = sheet.cells, len(across)
    filled = (cells[list(across)] != "").sum(axis=1)
    sheet.refuse_short(list(filled.index[filled.index.isin(sheet.short_rows) & (filled < filled.median())]))
    kept = [name for name in cells.columns if name in (*times, *LABELS) or not is_numeric(sheet, name)]
    column = "clock" if across is clocks else "hour_beginning" if last.startswith("hb") else "period"
    rows = cells[[name for name in kept if name not in across]].iloc[np.repeat(np.arange(len(cells)), count)]
    rows = rows.assign(
        **{column: list(across.values()) * len(cells)}, load=cells[list(across)].to_numpy().ravel()
    )
    return replace(sheet, cells=rows[rows["load"] != ""], short_rows=())


def is_numeric(sheet: Sheet, name: str) -> bool:
    cells = sheet.cells[name]
    sample = [cell for cell in cells[cells != ""].iloc[:200] if any(map(str.isdigit, cell))]
    numeric = sum(not re.search(r"[a-df-z:]", cell, re.I) for cell in sample if not cell.startswith("#"))
    counter = name in ("index", "id", "row", "no", "unnamed_0") or (
        name == "column_1" and cells.iloc[:2].tolist() in (["0", "1"], ["1", "2"])
    )
    return numeric > sum(not cell.startswith("#") for cell in sample) / 2 and not counter


def label_columns(sheet: Sheet, wall: Floats, others: Collection[str]) -> dict[str, "pd.Series[str]"]:
    """The keys in the column that tells the series apart, if one does, then in those that group them.

    In a table of one series, these are the columns that hold one name throughout.
    """
    known = [name for name in LABELS if name in sheet]
    words = [name for name in sheet.cells.columns if name not in (*others, *LABELS)]
    labels = {}
    for name in known + words:
        codes, texts = pd.factorize(sheet.cells[name])
        if name in known or (len(texts) <= len(sheet) / 24 and not is_numeric(sheet, name)):
            keys = np.array([("bus_" if name in BUS_LABELS else "") + key(text) for text in texts], object)
            labels[name] = pd.Series(keys[codes])
    repeats = {name: pd.DataFrame({0: wall, 1: keys}).duplicated().mean() for name, keys in labels.items()}
    alone = pd.Series(wall).duplicated().mean()  # a little above 0 if the clocks go back
    telling = [name for name in labels if labels[name].nunique() > 1 and repeats[name] < alone - 0.1]
    telling = telling or [name for name in known if name != "name" and labels[name].nunique() > 1]
    if not telling:
        return {name: keys for name, keys in labels.items() if keys.nunique() == 1}
    finest = min(telling, key=repeats.__getitem__)
    nested = {
        name: keys for name, keys in labels.items() if keys.groupby(labels[finest]).nunique().max() == 1
    }
    return {finest: labels[finest]} | nested
