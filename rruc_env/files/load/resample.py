"""Repairing a record, and turning it into quarter hours that keep each interval's energy."""

from math import gcd

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import PERIOD_MINUTES

MAX_GAP_HOURS = 4
SPIKE_SHARE = 0.1
"""A spike leaves the median of the five values around it by at least this share of that median."""
ABSURD_MULTIPLE = 10


def runs(mask: Bools) -> list[tuple[int, int]]:
    """Where each stretch of True begins, and where it has ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def false_values(values: Floats, one_bus: bool) -> Bools:
    """Absurd values and spikes. One bus's load may jump, vanish or turn negative; a region's does not."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sizes.size < 5:
        return np.isinf(values)
    absurd = np.abs(values) > ABSURD_MULTIPLE * np.quantile(sizes, 0.9)
    if one_bus:
        return absurd
    if np.mean(values <= 0) < 0.05:  # more often than that, it is a net load
        absurd |= values <= 0
    known = np.flatnonzero(~absurd & ~np.isnan(values))
    if known.size < 5:
        return absurd
    filled = np.interp(np.arange(len(values)), known, values[known])
    median = np.median(sliding_window_view(np.pad(filled, 2, "reflect", reflect_type="odd"), 5), axis=1)
    # A series that is rough throughout has no spikes of its own size.
    roughness = 4 * np.quantile(np.abs(np.diff(filled, 2)), 0.9)
    return absurd | (np.abs(values - median) > np.maximum(SPIKE_SHARE * np.abs(median), roughness))


def fill_short_gaps(values: Floats, minutes: int) -> Floats:
    """Bridge gaps of up to `MAX_GAP_HOURS` with a straight line; at either end there is nothing to bridge."""
    values = values.copy()
    for first, end in runs(np.isnan(values)):
        if first > 0 and end < len(values) and (end - first) * minutes <= MAX_GAP_HOURS * 60:
            values[first - 1 : end + 1] = np.linspace(values[first - 1], values[end], end - first + 2)
    return values


def to_quarter_hours(frame: pd.DataFrame, minutes: int, most: float = np.inf) -> pd.DataFrame:
    """Means over whole quarter hours, from means over `minutes`. No value comes out above `most`."""
    fine = gcd(minutes, PERIOD_MINUTES)
    values = np.column_stack([_split(column, minutes // fine, most) for column in frame.to_numpy().T])
    skip, group = -frame.index[0].minute % PERIOD_MINUTES // fine, PERIOD_MINUTES // fine
    periods = max(len(values) - skip, 0) // group
    means = values[skip : skip + periods * group].reshape(periods, group, frame.shape[1]).mean(axis=1)
    start = frame.index[0] + pd.Timedelta(minutes=skip * fine)
    return pd.DataFrame(means, pd.date_range(start, periods=periods, freq="15min"), frame.columns)


def _split(values: Floats, parts: int, most: float) -> Floats:
    """Differences of a cubic spline through the cumulative energy are smooth and keep every mean."""
    if parts == 1:
        return values
    from scipy.interpolate import CubicSpline

    result = np.repeat(values, parts)
    for first, end in runs(~np.isnan(values)):
        means = values[first:end, None]
        energy = CubicSpline(np.arange(len(means) + 1), np.append(0, np.cumsum(means - means.mean())))
        fine = np.diff(energy(np.arange(len(means) * parts + 1) / parts)).reshape(-1, parts) * parts
        shape = fine - fine.mean(axis=1, keepdims=True)
        result[first * parts : end * parts] = (means + shape * _damping(shape, means, most)).ravel()
    return result


def _damping(shape: Floats, means: Floats, most: float) -> Floats:
    """Next to a sharp step the spline rings: flatten it just enough to keep the sign and the ceiling."""
    headroom = np.where(shape * means > 0, most - means, np.abs(means)).clip(0)
    share = np.divide(headroom, np.abs(shape), out=np.ones_like(shape), where=np.abs(shape) > headroom)
    return share.min(axis=1, keepdims=True)
