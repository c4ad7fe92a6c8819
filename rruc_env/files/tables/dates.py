"""Dates and clock times as exports and spreadsheets spell them.

pandas' own parser guesses the order of day and month cell by cell, and refuses `24:00` and `1 a.m. EDT`.
"""

import re
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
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


def _tidy(cell: str) -> str:
    return " ".join(cell.casefold().lstrip("'").split())


def is_date(cell: str) -> bool:
    return len(cell) < 80 and _STAMP.fullmatch(_tidy(cell)) is not None


def is_clock(cell: str) -> bool:
    return ":" in cell and _clock(_tidy(cell)) is not None


def is_serial(cell: str) -> bool:
    """Whether this can be an Excel day number or a Unix time."""
    return re.fullmatch(r"[2-6]\d{4}([.,]\d+)?|[12]\d{9}(\d{3})?", cell.strip()) is not None


def read_stamps(sheet: Sheet, column: str, day_first: bool | None) -> tuple[Floats, Floats]:
    """Wall-clock seconds since 1970, and seconds ahead of UTC (NaN where a stamp does not say)."""
    codes, cells = pd.factorize(sheet.cells[column])
    if is_serial(cells[0]):
        return _serial_stamps(sheet, column)
    matches = [_STAMP.fullmatch(_tidy(cell)) for cell in cells]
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
    return day * DAY_SECONDS + seconds, offset


def read_clocks(sheet: Sheet, column: str) -> tuple[Floats, Floats]:
    """Seconds since midnight and seconds ahead of UTC, from a column of clock times."""
    clocks = [_clock(_tidy(cell)) for cell in sheet.texts(column)]
    sheet.refuse(np.array([clock is None for clock in clocks]), column, "write a time such as 14:00")
    seconds, offset = np.array(clocks, dtype=float).T
    return seconds, offset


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
