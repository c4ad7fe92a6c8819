"""When each row of a load table begins: its time columns, its zone, and which end of an interval it marks."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.errors import InputError
from rruc_env.files.load.options import LoadFile
from rruc_env.files.tables import dates
from rruc_env.files.tables.sheet import Rows, Sheet, key

EASTERN = "America/New_York"
_US_ZONES = (EASTERN, "America/Chicago", "America/Los_Angeles", "America/Denver")
_TIME_WORD = re.compile(r"time|date|stamp|period|hour|zeit|datum|^day$")
_HOUR_NUMBER = re.compile(r"(local_)?(hour|hr|he|hb|period|interval)(_(end|begin|start|number|of_day).*)?")
_ENDING = re.compile(r"(^|_)(end|ending|ended|he|hourending)(_|$)")
_BEGINNING = re.compile(r"begin|start|(^|_)hb$")
# Exports of PJM Data Miner and EIA-930, whose dates put the month first.
_US_EXPORT = re.compile(r"datetime_(beginning|ending)_(utc|ept)|.*_time_at_end_of_hour|timestamp_hour_ending")
# EIA-930 stamps the end of the hour, also in the exports whose headers do not say so.
_EIA_HEADERS = ({"period", "respondent"}, {"period", "subba"}, {"utc_time", "local_date"})
_CALENDAR = ("year", "month", "day")


class Stamps(NamedTuple):
    """What a table says of time, a row at a time."""

    wall: Floats
    """Seconds since 1970 on the table's own clock."""
    offset: Floats
    """Seconds ahead of UTC, NaN if the table does not say."""
    ending: bool
    columns: tuple[str, ...] = ()
    zone: str | tzinfo | None = None
    midnight: Floats | None = None
    """Each row's day, if intervals are numbered within it: the numbers may run through a change of clocks."""


def find_header(rows: Rows) -> int | None:
    """The header is the last row of words above the first row of data."""
    above = -1
    for position, row in enumerate(rows):
        cells = [cell for cell in row if cell.strip()]
        names = [key(cell) for cell in row]
        if set(_CALENDAR) <= set(names):
            return position
        if len(cells) < 2 or cells[0].startswith("#"):
            continue
        numeric = any(re.fullmatch(r"\s*[-+$(]?[\d\s.,']*\d(e[-+]?\d+)?\)?\s*", cell, re.I) for cell in cells)
        named = above >= 0 and any(
            _TIME_WORD.search(key(name)) and dates.is_serial(cell)
            for name, cell in zip(rows[above], row, strict=False)
        )
        dated = any(map(dates.is_date, cells))
        if named or (dated and (numeric or dates.is_date(cells[0]))):
            return above
        units_row = above >= 0 and all(
            re.fullmatch(r"\s*[\[(]?([kmg]wh?|utc|-)[\])]?\s*", c, re.I) for c in cells
        )
        if not dated and not units_row:
            above = position
    return None


def read_times(sheet: Sheet, options: LoadFile) -> Stamps:
    first = sheet.cells.iloc[0]
    names = list(sheet.cells.columns)
    dated = [name for name in names if dates.is_date(first[name])]
    dated = dated or [name for name in names if _TIME_WORD.search(name) and dates.is_serial(first[name])][:1]
    clocks = [name for name in names if dates.is_clock(first[name])]
    numbered = [name for name in names if _HOUR_NUMBER.fullmatch(name) and name not in dated + clocks]
    used = (*dated, *clocks, *numbered, *(name for name in (*_CALENDAR, "minute") if name in sheet))
    day_first = options.day_first
    if day_first is None and any(map(_US_EXPORT.fullmatch, names)):
        day_first = False
    if dated:
        column = max(dated, key=lambda name: ("utc" in name, not _ENDING.search(name), len(first[name])))
        wall, offset = dates.read_stamps(sheet, column, day_first)
    else:
        column, wall, offset = "day", _calendar_days(sheet), np.full(len(sheet), np.nan)
    ending = any(headers <= set(names) for headers in _EIA_HEADERS)
    midnight, header = None, "utc" if ending and column == "period" else column
    if (wall % dates.DAY_SECONDS == 0).all() and (clocks or numbered):
        column = min(clocks or numbered, key=lambda name: bool(_ENDING.search(name)))
        header += f"_{column}"
        if clocks:
            seconds, offset = dates.read_clocks(sheet, column)
        else:
            seconds, ending = _numbered_seconds(sheet, column)
            midnight = wall
        ending = ending or (seconds.min() > 0 and seconds.max() == dates.DAY_SECONDS)
        wall = wall + seconds
    elif any(re.search("[ tT]24:00", cell) for cell in sheet.texts(column)[:600]):
        ending = True
    if options.timezone is None and re.search("utc|gmt", header):
        offset = np.nan_to_num(offset)
    sheet.refuse(np.isnan(offset) != np.isnan(offset[0]), column, "give every stamp a zone, or none")
    zone = EASTERN if "_ept" in header else None
    return Stamps(np.round(wall / 60) * 60, offset, ending or names_the_end(column), used, zone, midnight)


def names_the_end(header: str) -> bool:
    return _ENDING.search(header) is not None


def _calendar_days(sheet: Sheet) -> Floats:
    days = pd.to_datetime(pd.DataFrame({name: sheet.integers(name) for name in _CALENDAR}), errors="coerce")
    sheet.refuse(days.isna().to_numpy(), "day", "write a real date")
    return days.to_numpy("datetime64[s]").astype(float)


def _numbered_seconds(sheet: Sheet, column: str) -> tuple[Floats, bool]:
    """Hours 1 to 24 (or periods 1 to 96, say) name the end of an interval; 0 to 23 its beginning."""
    numbers = sheet.integers(column)
    sheet.refuse((numbers < 0) | (numbers > 300), column, "number the hours or periods within each day")
    per_day = min((24, 48, 96, 288), key=lambda count: abs(count - numbers.max()))
    seconds = numbers * (dates.DAY_SECONDS / per_day)
    if "minute" in sheet:
        return seconds + 60 * sheet.integers("minute"), False
    if numbers.min() > 0 and _BEGINNING.search(column):
        return seconds - dates.DAY_SECONDS / per_day, False
    return seconds, bool(numbers.min() > 0)


def step_minutes(wall: Floats, source: str) -> int:
    """The table's commonest interval."""
    steps, counts = np.unique(np.diff(np.unique(wall)), return_counts=True)
    if not steps.size:
        raise InputError(f"{source} is too short, with one time only: give at least 73 hours")
    minutes = int(steps[counts.argmax()] // 60)
    if minutes == 0 or 60 % minutes:
        raise InputError(f"{source} has a row every {minutes} minutes: give one every 5, 15, 30 or 60")
    return minutes


def beginnings(stamps: Stamps, minutes: int, series: Ints, options: LoadFile) -> pd.DatetimeIndex:
    """Each row's beginning in market time. `series` tells apart the series of a table with several."""
    ending = stamps.ending if options.hour_ending is None else options.hour_ending
    lag = 60 * minutes * ending
    if np.isnan(stamps.offset[0]):
        zone = options.timezone or stamps.zone
        times = _from_local(stamps, lag, series, zone or options.market_timezone or EASTERN, bool(zone))
    else:
        times = _index(stamps.wall - stamps.offset - lag).tz_localize("UTC")
        times = times.tz_convert(options.timezone or stamps.zone or _zone_of(stamps))
    return times.tz_convert(options.market_timezone or (EASTERN if str(times.tz) == "UTC" else times.tz))


def _index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("int64").astype("datetime64[s]")).as_unit("ns")


def _zone_of(stamps: Stamps) -> str | tzinfo:
    """A zone that has these offsets at these times."""
    utc = _index(stamps.wall - stamps.offset).tz_localize("UTC")
    for zone in ("UTC", *_US_ZONES, "Europe/London", "Europe/Berlin", "Europe/Athens"):
        if (utc.tz_convert(zone).tz_localize(None) == _index(stamps.wall)).mean() > 0.99:
            return zone
    return timezone(timedelta(seconds=float(stamps.offset.min())))


def _from_local(stamps: Stamps, lag: int, series: Ints, zone: str | tzinfo, stated: bool) -> pd.DatetimeIndex:
    """Try each way in which files write a change of the clocks, and keep the one that leaves no seam."""
    begin = stamps.wall - lag
    descending = np.sign(np.diff(begin[series == series[0]])).sum() < 0
    rows = pd.DataFrame({"series": series, "wall": begin})
    summer = ~rows.duplicated(keep="last" if descending else "first").to_numpy()

    def local(seconds: Floats) -> pd.DatetimeIndex:
        return _index(seconds).tz_localize(zone, ambiguous=summer, nonexistent="NaT")

    readings = [local(begin), local(stamps.wall) - pd.Timedelta(seconds=lag)]
    if stamps.midnight is not None:
        readings.append(local(stamps.midnight) + pd.to_timedelta(begin - stamps.midnight, unit="s"))
    if not stated:  # a clock that never changes, as in most simulated years
        standard = min(pd.Timestamp(2025, month, 1, tz=zone).utcoffset() or timedelta() for month in (1, 7))
        readings.append(_index(begin).tz_localize(timezone(standard)))

    def seams(times: pd.DatetimeIndex) -> tuple[int, int]:
        clashes = rows.assign(wall=times).duplicated().sum() + np.count_nonzero(times.isna())
        gaps = np.diff(np.unique(times.dropna().to_numpy("datetime64[s]").astype(int)))
        return int(clashes), int((gaps > gaps.min(initial=3600)).sum())

    return min(readings, key=seams)
