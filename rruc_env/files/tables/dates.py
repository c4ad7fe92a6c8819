"""Dates and clock times as exports and spreadsheets spell them.

pandas' own parser guesses the order of day and month cell by cell, and refuses `24:00` and `1 a.m. EDT`.
"""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats
from rruc_env.files.tables.sheet import Sheet

DAY_SECONDS = 86_400
_EXCEL_EPOCH_DAY = 25_569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[- ]?{_MONTH},?[- ]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
_STAMP = re.compile(rf"(?:[a-z]{{3,9}},? )??({_DATE})(?:(?:t|,? (?:at )?|_)(\d.*))?")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(?:utc|gmt)?([-+])(\d\d?):?(\d\d)?|([a-z]{1,4}))?"
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE_HOURS |= {
    "wet": 0,
    "west": 1,
    "mez": 1,
    "mesz": 2,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
_PLAIN = re.compile(
    r"[\d./-]+[ t][\d:+.-]+(?:z| [ap]m)?"
)  # the usual stamp, with no range or mark to look for
_RANGE = re.compile(r"(.*?\d.*?)(?: - | ?[–—~] ?| (?:to|bis|à) |/(?=\d{4}-\d\d-\d\dt))(.*\d.*)")
_TIGHT_RANGE = re.compile(r"((?:.*[ t])?(\d\d?)(?::(\d\d)(?::00)?)?)-(\d\d?)(?::(\d\d)(?::\d\d)?)?")
# The two hours that autumn's clocks show alike: 02:00 and 02:00 DST, 2* or 02X; or 2A:00 and 2B:00.
_MARK = re.compile(r" ?(?:\*+|\bdst)$|(?<=\d) ?(?:x|(?P<first>a)|b)(?=:|$)")


class Times(NamedTuple):
    """A column of times, a row at a time."""

    seconds: Floats
    """On the wall clock, since 1970 or since midnight. Of a range, its beginning."""
    offset: Floats
    """Seconds ahead of UTC, NaN where a cell does not say."""
    marked: Bools
    """Cells with a mark such as `DST` or `*`."""
    ranges: bool = False
    """Whether the cells give both ends of an interval."""


def _tidy(cell: str) -> str:
    text = cell.casefold().lstrip("'")
    if "(" in text:  # (CEST) is an offset, but (CET/CEST) leaves it open
        text = re.sub(r"\((\w+)\)|\(\w+/\w+\)", lambda match: f" {match[1] or ''} ", text)
    return " ".join(text.split())


def unmarked(cell: str) -> tuple[str, bool]:
    """A time in lower case without its mark of a repeated hour, and whether it had the second hour's."""
    text = _tidy(cell)
    mark = _MARK.search(text)
    return (text[: mark.start()] + text[mark.end() :], not mark["first"]) if mark else (text, False)


def _beginning(cell: str) -> tuple[str, bool, bool]:
    """A cell's plain time, whether it is marked, and whether it is the beginning of a range."""
    text = _tidy(cell[:200])
    if _PLAIN.fullmatch(text):
        return text, False, False
    if not (match := _RANGE.fullmatch(text)):
        return *unmarked(text), False
    first, last = match.groups()
    day = _STAMP.fullmatch(first)
    if day and not day[2] and not _STAMP.fullmatch(last):  # a dash between a date and its time
        time, marked, ranged = _beginning(last)
        return f"{first} {time}", marked, ranged
    end = unmarked(last)[0]
    if not (_STAMP.fullmatch(end) or _clock(end)):
        return text, False, False
    start, marked = unmarked(first)
    if re.search(r"[ap]\.?m", end) and not re.search(r"[ap]\.?m", start):
        return text, False, False  # 11:00 - 12:00 PM leaves the first half open
    return start, marked, True


def _beginnings(cells: "pd.Index[str]") -> tuple[list[str], Bools, bool]:
    texts, marked, ranged = zip(*map(_beginning, cells), strict=True)
    # 04:00-05:00 is a range, and no offset from UTC, if the second time moves along with the first.
    if len(texts) > 2 and _TIGHT_RANGE.fullmatch(texts[0]):
        tight = [match for text in texts if (match := _TIGHT_RANGE.fullmatch(text))]
        hour, minute, end_hour, end_minute = np.array([match.groups("0")[1:] for match in tight], int).T
        length = (60 * (end_hour - hour) + end_minute - minute) % 1440
        if len(tight) == len(texts) and np.ptp(end_hour) > 2 and np.median(length) <= 60:
            return [match[1] for match in tight], np.array(marked), True
    return list(texts), np.array(marked), ranged[0]


def is_date(cell: str) -> bool:
    return len(cell) < 100 and _STAMP.fullmatch(_beginning(cell)[0]) is not None


def is_clock(cell: str) -> bool:
    """Whether this is a time of day, or a range of them such as `00:00 - 00:15` or `00 - 01`."""
    text, _, ranged = _beginning(cell)
    return (":" in cell or ranged or bool(re.fullmatch(r"\d\d-\d\d", text))) and _clock(text) is not None


def zone_offset(cell: str) -> float:
    """Seconds ahead of UTC of a zone such as `EDT` or `+01:00`, NaN if it is none that is known."""
    clock = _clock(f"00:00:00 {cell.casefold()}")
    return np.nan if clock is None else clock[1]


def is_serial(cell: str) -> bool:
    """Whether this can be an Excel day number or a Unix time."""
    return re.fullmatch(r"[2-6]\d{4}([.,]\d+)?|[12]\d{9}(\d{3})?", cell.strip()) is not None


def read_stamps(sheet: Sheet, column: str, day_first: bool | None) -> tuple[Floats, Floats]:
    """The seconds and offsets of `read_times`."""
    return read_times(sheet, column, day_first)[:2]


def read_clocks(sheet: Sheet, column: str) -> tuple[Floats, Floats]:
    """The seconds and offsets of `read_times_of_day`."""
    return read_times_of_day(sheet, column)[:2]


def read_times(sheet: Sheet, column: str, day_first: bool | None) -> Times:
    """A column of dates, with or without times. Raises `InputError` at a bad or an ambiguous one."""
    codes, cells = pd.factorize(sheet.cells[column])
    if is_serial(cells[0]):
        return Times(*_serial_stamps(sheet, column), np.zeros(len(sheet), bool))
    texts, marked, ranges = _beginnings(cells)
    matches = map(_STAMP.fullmatch, texts)
    parts = [(match[1], _clock(match[2] or "0")) if match else ("", None) for match in matches]
    unreadable = np.array([clock is None for _, clock in parts])
    sheet.refuse(unreadable[codes], column, "write a date and time such as 2025-06-19 14:00")
    seconds, offset = np.array([clock for _, clock in parts], dtype=float)[codes].T

    def days(order: bool) -> Floats:
        return np.array([_day(day, order) for day, _ in parts])[codes]

    if day_first is None:
        by_day, by_month = days(True), days(False)
        day_first = bool(np.isnan(by_day).sum() <= np.isnan(by_month).sum())
        if "." not in parts[0][0] and not np.isnan(by_day + by_month).any():  # dots always mean day first
            cure = "the date order is ambiguous: set the load option day_first to true or false"
            sheet.refuse(by_day != by_month, column, cure)
    day = days(day_first)
    sheet.refuse(np.isnan(day), column, "write a real date from 1900 to 2200, in the order of the other rows")
    return Times(day * DAY_SECONDS + seconds, offset, marked[codes], ranges)


def read_times_of_day(sheet: Sheet, column: str) -> Times:
    """A column of clock times. Raises `InputError` at a bad one."""
    codes, cells = pd.factorize(sheet.cells[column])
    texts, marked, ranges = _beginnings(cells)
    clocks = list(map(_clock, texts))
    sheet.refuse(np.array([clock is None for clock in clocks])[codes], column, "write a time such as 14:00")
    seconds, offset = np.array(clocks, dtype=float)[codes].T
    return Times(seconds, offset, marked[codes], ranges)


def _serial_stamps(sheet: Sheet, column: str) -> tuple[Floats, Floats]:
    cells = sheet.texts(column)
    sheet.refuse(np.array([not is_serial(cell) for cell in cells]), column, "write it like the other rows")
    values = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    if values[0] < 1e9:
        return (values - _EXCEL_EPOCH_DAY) * DAY_SECONDS, np.full(len(values), np.nan)
    return np.where(values > 1e12, values / 1000, values), np.zeros(len(values))


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[float, float] | None:
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute, second, half, sign, offset_hours, offset_minutes, zone = match.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    if seconds > DAY_SECONDS or int(minute or 0) > 59 or (zone and zone not in _ZONE_HOURS):
        return None
    if (
        (half and int(hour) > 12 and half == "a")
        or int(offset_hours or 0) > 23
        or int(offset_minutes or 0) > 59
    ):
        return None
    if sign:
        return seconds, int(f"{sign}1") * (3600 * int(offset_hours) + 60 * int(offset_minutes or 0))
    return seconds, 3600 * _ZONE_HOURS[zone] if zone else np.nan


@lru_cache(maxsize=64)
def _day(text: str, day_first: bool) -> float:
    """Days since 1970, or NaN if there is no such date."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(_MONTH, text):
        day, month, year = numbers[0], str(_MONTHS.index(name[0][:3]) + 1), numbers[-1]
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return np.nan
    return (found - date(1970, 1, 1)).days if 1900 <= found.year <= 2200 else np.nan
