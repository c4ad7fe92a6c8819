"""A load table, wide or long, as numeric columns on an even time axis."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.errors import InputError
from rruc_env.files.load import stamps
from rruc_env.files.load.options import LoadFile
from rruc_env.files.load.stamps import Stamps
from rruc_env.files.tables import dates
from rruc_env.files.tables.sheet import MAX_CELLS, Sheet, key, read_sheet
from rruc_env.files.tables.text import listing, warn

MAX_YEARS = 30
# Columns that say which series a row of a long table belongs to, the finest first.
_LABELS = (
    *("bus", "bus_id", "node", "load_area", "sub_region", "subba", "zone", "area", "region"),
    *("balancing_authority", "respondent", "ba_code", "ba"),
)
_LOAD_NAMES = (
    r"(adjusted_)?demand_mwh?_adjusted|adjusted_d(emand)?",
    r"((system|total|actual)_)*(load|demand|mw|value)(_[kmg]wh?)?",
    r"(system|total|rto|pjm_rto)(_mw)?",
    r"(?!.*(forecast|percent|pct)).*(load|demand).*",
)


class LoadTable(NamedTuple):
    source: str
    frame: pd.DataFrame
    """One row for every interval from the first to the last, indexed by its beginning; NaN where missing."""
    minutes: int


def load_column(names: list[str]) -> str | None:
    """The one column that holds the system's actual load, if the names make that plain."""
    if "d" in names and "df" in names:  # EIA-930's demand, and its forecast
        return "d"
    for pattern in _LOAD_NAMES:
        if found := [name for name in names if re.fullmatch(pattern, name)]:
            return found[0] if len(found) == 1 else None
    return names[0] if len(names) == 1 else None


def read_load_table(options: LoadFile) -> LoadTable:
    if isinstance(options.path, pd.Series | pd.DataFrame):
        return _from_pandas(options.path, options)
    expected = "a column of dates and times, and a column of load"
    return _from_sheet(
        read_sheet(
            Path(options.path).expanduser(), stamps.find_header, expected, options.decimal, ragged=True
        ),
        options,
    )


def _from_pandas(data: "pd.Series[Any] | pd.DataFrame", options: LoadFile) -> LoadTable:
    source = "the load table"
    frame = data.to_frame(data.name or "load") if isinstance(data, pd.Series) else data
    frame = frame.set_axis([key(name) for name in frame.columns], axis=1)
    if frame.empty or frame.columns.has_duplicates:
        raise InputError(f"{source} needs some rows, and a different name for each column")
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    numeric = all(dtype.kind in "fiu" for dtype in frame.dtypes) and not set(_LABELS) & set(frame.columns)
    if not (isinstance(index, pd.DatetimeIndex) and numeric and not index.hasnans):
        frame = frame.set_axis(index).reset_index(drop=index.dtype.kind == "i" and index.name is None)
        cells = frame.astype(str).mask(frame.isna(), "").rename(columns=key)
        if stamps.find_header([list(cells.columns), cells.iloc[0].tolist()]) != 0:
            raise InputError(f"{source} has no times: give it a DatetimeIndex or a column of dates and times")
        return _from_sheet(Sheet(source, cells, decimal=options.decimal), options)
    wall, utc = (times.to_numpy("datetime64[s]").astype(float) for times in (index.tz_localize(None), index))
    name = key(index.name)
    offset = wall - utc if index.tz or "utc" in name else np.full(len(index), np.nan)
    times = Stamps(wall, offset, stamps.names_the_end(name), zone=index.tz)
    return _arrange(source, times, frame.astype(float).reset_index(drop=True), None, options)


def _from_sheet(sheet: Sheet, options: LoadFile) -> LoadTable:
    sheet = _data_rows(sheet)
    times = stamps.read_times(sheet, options)
    label = next((name for name in _LABELS if name in sheet), None)
    rest = [name for name in sheet.cells.columns if name not in (*times.columns, *_LABELS)]
    names = [name for name in rest if _is_numeric(sheet, name)]
    if not names:
        raise InputError(f"{sheet.source} has no column of numbers beside its times: add the load")
    labels = sheet.cells[label].map(key) if label else None
    if labels is not None and labels.nunique() > 1:
        value = load_column(names)
        if value is None:
            raise InputError(f"{sheet.source}: keep only the load among the columns {listing(names)}")
        if label in ("bus", "bus_id", "node"):
            labels = "bus_" + labels
        return _arrange(sheet.source, times, _numbers(sheet, [value]), labels, options)
    table = _arrange(sheet.source, times, _numbers(sheet, names), None, options)
    if (
        labels is not None
        and isinstance(options.column, str | list | tuple)
        and (value := load_column(names))
    ):
        table.frame[labels.iloc[0]] = table.frame[value]  # the user may name the table's only zone
    return table


def _numbers(sheet: Sheet, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: sheet.numbers(name) for name in names}, sheet.cells.index)


def _is_numeric(sheet: Sheet, name: str) -> bool:
    cells = sheet.cells[name]
    sample = [cell for cell in cells[cells != ""].iloc[:200] if any(map(str.isdigit, cell))]
    numeric = sum(not re.search(r"[a-df-z:]", cell, re.I) for cell in sample)
    counter = name in ("index", "id", "row", "no", "unnamed_0") or (
        name == "column_1" and cells.iloc[:2].tolist() in (["0", "1"], ["1", "2"])
    )
    return numeric > len(sample) / 2 and not counter


def _data_rows(sheet: Sheet) -> Sheet:
    """Drop a row of units above the data, totals and remarks below it, and EIA's rows of other quantities."""
    cells = sheet.cells
    for column in ("type", "type_name"):
        if column in sheet and (demand := cells[column].str.casefold().isin(["d", "demand"])).any():
            cells = cells[demand]

    def is_data(position: int) -> bool:
        filled = [cell for cell in cells.iloc[position] if cell]
        return any(map(dates.is_date, filled[:8])) or (len(filled) > 1 and filled[0][0].isdigit())

    first = next((row for row in range(len(cells)) if is_data(row)), None)
    if first is None:
        raise InputError(f"{sheet.source} has no rows of data: add them under the header")
    last = next(row for row in reversed(range(len(cells))) if is_data(row))
    if last + 1 < len(cells):
        warn(f"{sheet.source}: ignored the rows from {cells.index[last + 1]} on, which have no date")
    return replace(sheet, cells=cells.iloc[first : last + 1])


def _arrange(
    source: str, times: Stamps, values: pd.DataFrame, labels: "pd.Series[str] | None", options: LoadFile
) -> LoadTable:
    """Put each row's values in its interval's slot."""
    series, names = (np.zeros(len(values), int), values.columns) if labels is None else pd.factorize(labels)
    minutes = stamps.step_minutes(times.wall, source)
    begins = stamps.beginnings(times, minutes, series, options)
    data = values.to_numpy()
    keep = ~(
        begins.isna() & np.isnan(data).all(axis=1)
    )  # a blank row may stand for the hour that spring skips
    begins, data, series, rows = begins[keep], data[keep], series[keep], values.index.to_numpy()[keep]
    slots = _slots(source, begins, minutes, rows)
    if (slots.max() + 1) * len(names) > MAX_CELLS:
        raise InputError(f"{source} spans more than the limit of {MAX_CELLS:,} values: give a shorter span")
    grid = np.full((slots.max() + 1, len(names)), np.nan)
    columns = series[:, None] + np.arange(data.shape[1])
    grid[slots[:, None], columns] = data
    _refuse_clashes(source, grid[slots[:, None], columns], data, begins, rows)
    index = pd.date_range(begins.min(), periods=len(grid), freq=f"{minutes}min")
    return LoadTable(source, pd.DataFrame(grid, index, names), minutes)


def _slots(source: str, begins: pd.DatetimeIndex, minutes: int, rows: Ints) -> Ints:
    if begins.hasnans:
        raise InputError(
            f"{source}, row {rows[begins.isna()][0]}: the clocks of {begins.tz} skip this time; "
            "set the load option timezone to the table's zone, such as Etc/GMT+5 for Eastern standard time"
        )
    seconds = begins.to_numpy("datetime64[s]").astype(int)
    if np.ptp(seconds) > MAX_YEARS * 366 * dates.DAY_SECONDS:
        raise InputError(
            f"{source} runs from {begins.min()} to {begins.max()}, past the limit of {MAX_YEARS} years: "
            "look for a mistyped date"
        )
    rest = seconds % (60 * minutes)
    usual = np.bincount(rest).argmax()
    if (stray := (rest != usual) | (usual % (60 * np.gcd(minutes, 15)) != 0)).any():
        raise InputError(
            f"{source}, row {rows[stray][0]}: {begins[stray][0]} does not begin a {minutes}-minute interval; "
            "use one interval throughout, in step with the quarter hours"
        )
    return (seconds - seconds.min()) // (60 * minutes)


def _refuse_clashes(source: str, kept: Floats, data: Floats, begins: pd.DatetimeIndex, rows: Ints) -> None:
    clash = ((kept != data) & ~np.isnan(data)).any(axis=1)
    if clash.any():
        raise InputError(
            f"{source}, row {rows[clash][0]}: the interval from {begins[clash][0]} comes twice, with "
            "different values; remove one, or set the load option timezone if the clocks went back there"
        )
