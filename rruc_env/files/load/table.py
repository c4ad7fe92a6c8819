"""A load table, wide or long, as numeric columns on an even time axis."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.errors import InputError
from rruc_env.files.load import headers, instants, layout, stamps
from rruc_env.files.load.headers import Unit, load_column
from rruc_env.files.load.options import LoadFile
from rruc_env.files.load.stamps import Stamps
from rruc_env.files.tables import dates
from rruc_env.files.tables.sheet import MAX_CELLS, Sheet, key, read_sheet
from rruc_env.files.tables.text import Notes, listing

MAX_YEARS = 30
MAX_STRAY_SHARE = 0.1
"""With more stamps between intervals than this, the table has more than one length of interval."""

_UNIT_COLUMNS = ("unit", "units", "value_units", "uom", "unit_of_measure", "einheit")


class LoadTable(NamedTuple):
    source: str
    frame: pd.DataFrame
    """One row for every interval from the first to the last, indexed by its beginning; NaN where missing."""
    minutes: int
    units: Mapping[str, Unit] = MappingProxyType({})
    """The unit of each column that has one stated. `frame` holds the numbers as they were written."""
    groups: Mapping[str, Mapping[str, list[str]]] = MappingProxyType({})
    """For each further column of names, such as zones beside their areas, the series of each name."""
    notes: tuple[str, ...] = ()


def read_load_table(options: LoadFile) -> LoadTable:
    """Every series of a file or pandas object. Raises `InputError` where the table cannot be understood."""
    notes = Notes()
    if isinstance(options.path, pd.Series | pd.DataFrame):
        table = _from_pandas(options.path, options, notes)
    else:
        path, expected = Path(options.path).expanduser(), "a column of dates and times, and a column of load"
        sheet = read_sheet(path, layout.find_header, expected, options.decimal, ragged=True)
        table = _from_sheet(sheet, options, notes)
    return table._replace(notes=tuple(notes))


def _from_pandas(data: "pd.Series[Any] | pd.DataFrame", options: LoadFile, notes: Notes) -> LoadTable:
    source = "the load table"
    frame = data.to_frame(data.name or "load") if isinstance(data, pd.Series) else data
    written = {key(name): str(name) for name in (*frame.columns, frame.index.name)}
    frame = frame.set_axis([key(name) for name in frame.columns], axis=1)
    if frame.empty or frame.columns.has_duplicates:
        raise InputError(f"{source} needs some rows, and a different name for each column")
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    numeric = all(dtype.kind in "fiu" for dtype in frame.dtypes) and not set(layout.LABELS) & set(
        frame.columns
    )
    if not (
        isinstance(index, pd.DatetimeIndex) and numeric and not index.hasnans and not index.is_normalized
    ):
        frame = frame.set_axis(index).reset_index(drop=index.dtype.kind == "i" and index.name is None)
        cells = frame.astype(str).mask(frame.isna(), "").rename(columns=key)
        if layout.find_header([list(cells.columns), cells.iloc[0].tolist()]) != 0:
            raise InputError(f"{source} has no times: give it a DatetimeIndex or a column of dates and times")
        return _from_sheet(Sheet(source, cells, decimal=options.decimal, headers=written), options, notes)
    wall, utc = (times.to_numpy("datetime64[s]").astype(float) for times in (index.tz_localize(None), index))
    name = key(index.name)
    offset = wall - utc if index.tz or "utc" in name else np.full(len(index), np.nan)
    times = Stamps(wall, offset, stamps.end_named(name), zone=index.tz)
    table = _arrange(source, times, frame.astype(float).reset_index(drop=True), None, options, notes)
    return table._replace(units=_units(source, {name: [written[name]] for name in frame.columns}, options))


def _from_sheet(sheet: Sheet, options: LoadFile, notes: Notes) -> LoadTable:
    sheet = layout.data_rows(sheet, notes)
    times = stamps.read_times(sheet, options)
    if (times.wall % dates.DAY_SECONDS == 0).all() and (long := layout.hours_down(sheet, times.columns)):
        sheet, times = long, stamps.read_times(long, options)
    rest = [name for name in sheet.cells.columns if name not in (*times.columns, *layout.LABELS)]
    names = [name for name in rest if layout.is_numeric(sheet, name)]
    if not names:
        raise InputError(f"{sheet.source} has no column of numbers beside its times: add the load")
    layout.refuse_short_rows(sheet, names)
    labels = layout.label_columns(sheet, times.minute, (*times.columns, *names, *_UNIT_COLUMNS))
    value = load_column(names) if options.value_column is None else key(options.value_column)
    series = next((keys for keys in labels.values() if keys.nunique() > 1), None)
    if value not in names and (series is not None or options.value_column is not None):
        raise InputError(
            f"{sheet.source}: say with the load option value_column which of {listing(names)} is the load"
        )
    sheet = sheet.with_failures_blank(names := names if series is None else [str(value)])
    numbers = pd.DataFrame({name: sheet.numbers(name) for name in names}, sheet.cells.index)
    table = _arrange(sheet.source, times, numbers, series, options, notes)
    if series is None:  # the user may name the table's only zone
        groups = {name: {keys.iloc[0]: [value]} for name, keys in labels.items() if value}
    else:
        members = {name: series.groupby(keys).unique() for name, keys in labels.items() if keys is not series}
        groups = {
            name: {str(zone): list(parts) for zone, parts in found.items()} for name, found in members.items()
        }
    texts = {name: [sheet.header(name if series is None else names[0])] for name in table.frame.columns}
    for column in filter(sheet.__contains__, _UNIT_COLUMNS):
        cells = pd.Series(sheet.texts(column))
        for name, stated in texts.items():
            stated += list((cells if series is None else cells[series == name]).unique())
    units = _units(sheet.source, texts, options)
    if not units and len(titled := headers.units_in(sheet.title)) == 1:
        units = dict.fromkeys(texts, unit := titled.pop())
        if (factor := unit.in_mw(table.minutes)) != 1 and options.scale != "factor":
            notes.warn(f"{sheet.source}: by its title 1 is {factor:g} MW; if not, set the load option unit")
    return table._replace(units=units, groups=groups)


def _units(source: str, texts: dict[str, list[str]], options: LoadFile) -> dict[str, Unit]:
    """The unit of each series, from the option or else from the texts that may state it."""
    units = {}
    for name, stated in texts.items():
        found = set().union(*map(headers.units_in, [options.unit] if options.unit else stated))
        if len(found) > 1:
            raise InputError(
                f"{source}: {name} has several units ({listing(stated)}); set the load option unit"
            )
        if found:
            units[name] = found.pop()
    return units


def _arrange(
    source: str,
    times: Stamps,
    values: pd.DataFrame,
    labels: "pd.Series[str] | None",
    options: LoadFile,
    notes: Notes,
) -> LoadTable:
    """Put each row's values in its interval's slot."""
    series, names = (np.zeros(len(values), int), values.columns) if labels is None else pd.factorize(labels)
    minutes = instants.step_minutes(times.minute, source)
    edges = times.minute.min() % dates.DAY_SECONDS, times.minute.max() % dates.DAY_SECONDS
    if times.ending is None and options.hour_ending is None and edges == (60 * minutes, 0):
        times = times._replace(ending=True)
        notes.warn(
            f"{source} runs from {minutes} minutes after midnight to midnight, so each stamp is taken to end "
            "its interval; set the load option hour_ending to false if not, or to true to silence this"
        )
    begins = instants.beginnings(times, minutes, series, options)
    data, rows = values.to_numpy(), values.index.to_numpy()
    stray = _strays(begins, np.abs(times.wall - times.minute) >= 1, series, minutes)
    if stray.any():
        notes.warn(
            f"{source}: ignored stamps between the {minutes}-minute intervals, in rows {listing(rows[stray])}"
        )
    keep = ~stray & ~(begins.isna() & np.isnan(data).all(axis=1))  # spring's missing hour may be a blank row
    begins, data, series, rows = begins[keep], data[keep], series[keep], rows[keep]
    slots = _slots(source, begins, minutes, rows)
    if (slots.max() + 1) * len(names) > MAX_CELLS:
        raise InputError(f"{source} spans more than the limit of {MAX_CELLS:,} values: give a shorter span")
    grid = np.full((slots.max() + 1, len(names)), np.nan)
    cells = slots[:, None], series[:, None] + np.arange(data.shape[1])
    filled = ~np.isnan(data)
    grid[tuple(np.broadcast_to(axis, data.shape)[filled] for axis in cells)] = data[filled]
    _refuse_clashes(source, grid[cells], data, begins, rows)
    index = pd.date_range(begins.min(), periods=len(grid), freq=f"{minutes}min")
    return LoadTable(source, pd.DataFrame(grid, index, names), minutes)


def _strays(begins: pd.DatetimeIndex, off_minute: Bools, series: Ints, minutes: int) -> Bools:
    """Rows between intervals that can be spared: theirs has a row of its own, or is under a quarter hour."""
    seconds = begins.to_numpy("datetime64[s]").astype(int)
    rest = seconds % (60 * minutes)
    late = (rest - np.bincount(rest).argmax()) % (60 * minutes)
    between = ((late > 0) | off_minute) & begins.notna()
    if not between.any():
        return between
    slots = pd.MultiIndex.from_arrays([series, seconds - late])
    stray = between & (slots.isin(slots[~between]) | ((late > 0) & (minutes < 15)))
    return stray & (stray.mean() <= MAX_STRAY_SHARE)


def _slots(source: str, begins: pd.DatetimeIndex, minutes: int, rows: Ints) -> Ints:
    if begins.empty:
        raise InputError(f"{source} has no values: add the load")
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
            "different values; remove one, name each row's series in one column, or set the load option "
            "timezone if the clocks went back there"
        )
