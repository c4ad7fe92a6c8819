"""What the time columns of a load table say: wall-clock times, a zone, and which end of an interval."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.errors import InputError
from rruc_env.files.load import headers
from rruc_env.files.load.headers import names_the_beginning, names_the_end
from rruc_env.files.load.layout import CALENDAR
from rruc_env.files.load.options import LoadFile
from rruc_env.files.tables import dates
from rruc_env.files.tables.dates import DAY_SECONDS
from rruc_env.files.tables.sheet import Sheet, key

# Both are matched against a key without its underscores.
_COUNTER = re.compile(
    r"(local|settlement|settle|sett|trading|trade|delivery|dispatch|market|opr|time|load)?"
    r"(hour|hr|he|hb|period|interval|halfhour|quarter(hour)?|hh|qh|sp|tp|isp|ptu|mtu|slot|block"
    r"|h?ora|heure|(viertel)?stunde|per[ií]od[oe])((end|begin|start|number|num|no|id|ofday).*)?"
)
_REPEAT_FLAG = re.compile(r"(is)?(dst|repeat(ed)?(hour)?|duplicatehour)(flag)?")
_HOUR_NUMBER = re.compile(r"^(?:he|hb|h|sp|p)? ?(\d+(?:[.,]0+)?)$")
# Exports of PJM Data Miner, EIA-930, ERCOT and NYISO, whose dates put the month first.
_US_EXPORT = re.compile(
    r"datetime_(beginning|ending)_(utc|ept)|.*_time_at_end_of_hour|timestamp_hour_ending|ercot|operday|ptid"
)
# EIA-930 and AEMO stamp the end of the interval, also in the exports whose headers do not say so.
_EIA_HEADERS = ({"period", "respondent"}, {"period", "subba"}, {"utc_time", "local_date"})
_AEMO_COLUMNS = ("settlementdate", "interval_datetime")


class Stamps(NamedTuple):
    """What a table says of time, a row at a time."""

    wall: Floats
    """Seconds since 1970 on the table's own clock."""
    offset: Floats
    """Seconds ahead of UTC, NaN if the table does not say."""
    ending: bool | None
    """Whether a stamp ends its interval, None if the table does not say."""
    columns: tuple[str, ...] = ()
    zone: str | tzinfo | None = None
    midnight: Floats | None = None
    """Each row's day, if intervals are numbered within it: the numbers may run through a change of clocks."""
    marked: Bools | None = None
    """The rows that are marked as the hour that autumn repeats, or else as summer time."""

    @property
    def minute(self) -> Floats:
        """`wall` to the nearest minute, since meters and spreadsheets are off by seconds."""
        return np.round(self.wall / 60) * 60


def read_times(sheet: Sheet, options: LoadFile) -> Stamps:
    """Find the time columns and read them. Raises `InputError` at a cell that is no time."""
    first, names = sheet.cells.iloc[0], list(sheet.cells.columns)
    dated = [name for name in names if dates.is_date(first[name])]
    serial = [name for name in names if headers.TIME_WORD.search(name) and dates.is_serial(first[name])]
    dated = dated or serial[:1]
    clocks = [name for name in names if dates.is_clock(first[name])]
    counters = [name for name in names if _COUNTER.fullmatch(name.replace("_", "")) and name not in dated]
    counters = [name for name in counters if _is_count(first[name])]
    flags = [name for name in names if _REPEAT_FLAG.fullmatch(name.replace("_", ""))]
    zones = [name for name in names if name in ("time_zone", "timezone", "tz", "utc_offset")]
    parts = [name for name in (*CALENDAR, "minute") if name in sheet]
    day_first = options.day_first
    if day_first is None and any(map(_US_EXPORT.fullmatch, names)):
        day_first = False
    if dated:
        column = max(dated, key=lambda name: ("utc" in name, not names_the_end(name), len(first[name])))
        times = _dates(sheet, column, day_first, options.timezone)
    else:
        column = "day"
        times = dates.Times(_calendar_days(sheet), np.full(len(sheet), np.nan), np.zeros(len(sheet), bool))
    eia = any(columns <= set(names) for columns in _EIA_HEADERS)
    header = "utc" if eia and column == "period" else sheet.header(column)
    midnight, ending = None, end_named(key(header))
    days_only = (times.seconds % DAY_SECONDS == 0).all()
    if days_only and not (clocks or counters):
        counters = [name for name in names if _counts_within_days(sheet, name, times.seconds)][:1]
    if days_only and (clocks or counters):
        days = times.seconds
        if clocks:
            column = min(clocks, key=names_the_end)
            times = dates.read_times_of_day(sheet, column)
            ending = end_named(key(sheet.header(column)))
            if times.seconds.min() > 0 and times.seconds.max() == DAY_SECONDS:
                ending = True
        else:
            column, times, ending = _counted(sheet, counters, days)
            midnight = days
        header, times = f"{header} {sheet.header(column)}", times._replace(seconds=days + times.seconds)
    elif column in _AEMO_COLUMNS or any(re.search("[ tT]24:00", cell) for cell in sheet.texts(column)[:600]):
        ending = True
    offset = _offsets(sheet, column, times.offset, header, zones, options)
    marked = times.marked
    for name in flags:
        marked = (
            marked | sheet.cells[name].str.casefold().isin(["y", "yes", "true", "1", "x", "*"]).to_numpy()
        )
    if midnight is None:  # beside whole stamps, HH or SP may as well be a zone
        counters = [name for name in counters if all(map(_is_count, sheet.cells[name].iloc[:300]))]
    used = (*dated, *clocks, *counters, *flags, *zones, *parts)
    zone = headers.zone_in(header) or headers.zone_in(" ".join(re.findall(r"\(\w+/\w+\)", first[column])))
    ending = False if times.ranges else True if eia else ending
    return Stamps(times.seconds, offset, ending, used, zone, midnight, marked)


def _dates(sheet: Sheet, column: str, day_first: bool | None, zone: str | None) -> dates.Times:
    """Of two possible orders of day and month, take the one that has the clocks change on the right day."""
    try:
        return dates.read_times(sheet, column, day_first)
    except InputError:
        if day_first is not None or zone is None:
            raise
        with suppress(InputError):
            both = [dates.read_times(sheet, column, order) for order in (True, False)]
            if len(fitting := [times for times in both if _shows_clock_change(times.seconds, zone)]) == 1:
                return fitting[0]
        raise


def _shows_clock_change(wall: Floats, zone: str) -> bool:
    days, rows = np.unique(wall // DAY_SECONDS, return_counts=True)
    for day, count in zip(days[1:-1], rows[1:-1], strict=True):
        eve, noon = (
            pd.Timestamp(DAY_SECONDS * (day + part), unit="s").tz_localize(zone) for part in (-0.5, 0.5)
        )
        hours = (noon - eve) / pd.Timedelta(hours=1)
        if hours != 24 and 24 * count == hours * np.median(rows):
            return True
    return False


def end_named(header: str) -> bool | None:
    """True if the header names an interval's end, False if its beginning, and else None."""
    return False if names_the_beginning(header) else names_the_end(header) or None


def _offsets(
    sheet: Sheet, column: str, offset: Floats, header: str, zones: list[str], options: LoadFile
) -> Floats:
    """Offsets from UTC: the stamps' own, or else the header's, or else those of a column of zones."""
    stated = headers.offset_in(header)
    if stated is not None and options.timezone is None:
        return np.where(np.isnan(offset), stated, offset)
    if stated is None and zones and np.isnan(offset).all():
        listed = sheet.cells[zones[0]].map(dates.zone_offset).to_numpy(float)
        if not np.isnan(listed).any() and (options.timezone is None or np.ptp(listed) > 0):
            return listed
    if np.isnan(offset).mean() < 0.9:  # fewer offsets only tell apart the hours around a change of the clocks
        sheet.refuse(np.isnan(offset) != np.isnan(offset[0]), column, "give every stamp a zone, or none")
    return offset


def _calendar_days(sheet: Sheet) -> Floats:
    parts = pd.DataFrame({name: sheet.integers(name).clip(0, 9999) for name in CALENDAR})
    days = pd.to_datetime(parts, errors="coerce")
    real = (days.dt.day == parts["day"]) & parts["year"].between(1900, 2200)
    sheet.refuse(~real.to_numpy(), "day", "write a real date from 1900 to 2200")
    return days.to_numpy("datetime64[s]").astype(float)


def _counted(sheet: Sheet, counters: list[str], days: Floats) -> tuple[str, dates.Times, bool]:
    """Hours 1 to 24 (or periods 1 to 96, say) name the end of an interval; 0 to 23 its beginning."""
    read = {name: _numbers(sheet, name) for name in sorted(counters, key=names_the_end)}
    per_day = {
        name: min((24, 48, 96, 144, 288), key=lambda count: abs(count - numbers.max()))
        for name, (numbers, _) in read.items()
    }
    column = max(read, key=lambda name: (per_day[name], read[name][0].max() > 12))
    (numbers, marked), length = read[column], DAY_SECONDS / per_day[column]
    if per_day[column] == 24:
        numbers, marked = _extra_hour_in_place(numbers, marked, days)
    seconds, ending = numbers * length, bool(numbers.min() > 0)
    within = [part for part, _ in read.values() if part.min() == 1 and part.max() in (2, 4, 6, 12)]
    if "minute" in sheet:
        seconds = seconds + 60 * sheet.integers("minute").clip(-1e6, 1e6)
        seconds -= length * (ending and seconds.max() > DAY_SECONDS)
        ending = bool(seconds.min() > 0 and seconds.max() == DAY_SECONDS)
    elif within and per_day[column] == 24:  # intervals numbered within each hour
        seconds, ending = seconds - length * ending + within[0] * length / within[0].max(), True
    elif ending and names_the_beginning(column):
        seconds, ending = seconds - length, False
    return column, dates.Times(seconds, np.full(len(sheet), np.nan), marked), ending or names_the_end(column)


def _is_count(cell: str) -> bool:
    match = _HOUR_NUMBER.match(dates.unmarked(cell)[0])
    return match is not None and float(match[1].replace(",", ".")) <= 300


def _counts_within_days(sheet: Sheet, column: str, days: Floats) -> bool:
    """Whether a column, however headed, gives each row of a day another number, from 0 or 1 up."""
    numbers = pd.to_numeric(sheet.cells[column], errors="coerce").to_numpy(float)
    distinct = pd.Series(numbers).groupby(days).nunique().median()
    return bool(distinct >= 23 and numbers.min() in (0, 1) and numbers.max() <= distinct * 25 / 24)


def _numbers(sheet: Sheet, column: str) -> tuple[Floats, Bools]:
    """Numbers such as `2`, `HE02` or `2*`, and which of them are marked."""
    codes, cells = pd.factorize(sheet.cells[column])
    texts, marked = zip(*map(dates.unmarked, cells), strict=True)
    plain = np.array([_HOUR_NUMBER.sub(r"\1", text) for text in texts], dtype=object)
    numbers = replace(sheet, cells=sheet.cells[[]].assign(**{column: plain[codes]})).integers(column)
    sheet.refuse((numbers < 0) | (numbers > 300), column, "number the hours or periods within each day")
    return numbers.astype(float), np.array(marked)[codes]


def _extra_hour_in_place(hours: Floats, marked: Bools, days: Floats) -> tuple[Floats, Bools]:
    """Some operators call the repeated hour 25, and list it right after the hour that it repeats."""
    before = pd.Series(hours).mask(hours == 25).groupby(days).ffill().to_numpy()
    extra = (hours == 25) & (before <= 3)
    return np.where(extra, before, hours), marked | extra
