"""From a table's stamps to the instants at which its intervals begin, through any change of the clocks."""

from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.errors import InputError
from rruc_env.files.load.headers import EASTERN
from rruc_env.files.load.options import LoadFile
from rruc_env.files.load.stamps import Stamps

_US_ZONES = (EASTERN, "America/Chicago", "America/Los_Angeles", "America/Denver")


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
    lag = 60 * minutes * bool(ending)
    if np.isnan(stamps.offset).any():
        zone = options.timezone or stamps.zone or options.market_timezone or EASTERN
        times = _from_local(stamps, lag, series, zone, bool(options.timezone))
    else:
        times = _index(stamps.minute - stamps.offset - lag).tz_localize("UTC")
        times = times.tz_convert(options.timezone or stamps.zone or _zone_of(stamps))
    return times.tz_convert(options.market_timezone or (EASTERN if str(times.tz) == "UTC" else times.tz))


def _index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("int64").astype("datetime64[s]")).as_unit("ns")


def _zone_of(stamps: Stamps) -> str | tzinfo:
    """A zone that has these offsets at these times."""
    utc = _index(stamps.minute - stamps.offset).tz_localize("UTC")
    for zone in ("UTC", *_US_ZONES, "Europe/London", "Europe/Berlin", "Europe/Athens"):
        if (utc.tz_convert(zone).tz_localize(None) == _index(stamps.minute)).mean() > 0.99:
            return zone
    return timezone(timedelta(seconds=float(stamps.offset.min())))


def _from_local(stamps: Stamps, lag: int, series: Ints, zone: str | tzinfo, stated: bool) -> pd.DatetimeIndex:
    """Try each way in which files write a change of the clocks, and keep the one that leaves no seam."""
    begin = stamps.minute - lag
    descending = np.sign(np.diff(begin[series == series[0]])).sum() < 0
    rows = pd.DataFrame({"series": series, "wall": begin})
    earlier = ~rows.duplicated(keep="last" if descending else "first").to_numpy()

    def local(seconds: Floats) -> pd.DatetimeIndex:
        summer = _by_marks(_index(seconds), zone, stamps.marked, earlier)
        return _index(seconds).tz_localize(zone, ambiguous=summer, nonexistent="NaT")

    readings = [local(begin), local(stamps.minute) - pd.Timedelta(seconds=lag)]
    if stamps.midnight is not None:
        readings.append(local(stamps.midnight) + pd.to_timedelta(begin - stamps.midnight, unit="s"))
    if not stated:  # a clock that never changes, as in most simulated years
        standard = min(pd.Timestamp(2025, month, 1, tz=zone).utcoffset() or timedelta() for month in (1, 7))
        readings.append(_index(begin).tz_localize(timezone(standard)))

    if (given := ~np.isnan(stamps.offset)).any():  # a few stamps state their offset, and so their instant
        exact = _index(np.nan_to_num(begin - stamps.offset)).tz_localize("UTC")
        readings = [times.where(~given, exact.tz_convert(times.tz)) for times in readings]

    def seams(times: pd.DatetimeIndex) -> tuple[int, int]:
        clashes = rows.assign(wall=times).duplicated().sum() + np.count_nonzero(times.isna())
        gaps = np.diff(np.unique(times.dropna().to_numpy("datetime64[s]").astype(int)))
        return int(clashes), int((gaps > gaps.min(initial=3600)).sum())

    return min(readings, key=seams)


def _by_marks(wall: pd.DatetimeIndex, zone: str | tzinfo, marked: Bools | None, earlier: Bools) -> Bools:
    """Which rows of a repeated hour are in summer time: by their marks, and without any by their order."""
    if marked is None or not marked.any():
        return earlier
    repeated = np.asarray(wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna())
    marks_summer = (marked & ~repeated).any()
    return np.where(wall.isin(wall[marked]), marked == marks_summer, earlier)
