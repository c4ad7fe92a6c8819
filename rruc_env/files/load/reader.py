"""From whatever `load=` names to a `Series` on a case."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, PERIODS_PER_DAY, WINDOW, Conditions, Layout, Series
from rruc_env.files.load import resample
from rruc_env.files.load.channels import choose_channels
from rruc_env.files.load.options import LoadFile
from rruc_env.files.load.table import LoadTable, read_load_table
from rruc_env.files.tables.sheet import key
from rruc_env.files.tables.text import Notes, listing

PAPER_START = "2025-06-19"
PAPER_PERIODS = 4 * PERIODS_PER_DAY
HEADROOM = 1.5
"""`Layout.max_load` over the largest factor, which leaves room for forecast error."""
USUAL_RATIOS = (0.3, 3.0)
"""A peak outside these multiples of the case's load suggests another unit, or another grid."""


def read_load(load: object, case: Case) -> Series:
    """The load, and the availability of each profile of the case that has a column of its name.

    `load` is a path, a pandas object or a `LoadFile`. What had to be assumed, scaled or repaired stays in
    `Series.notes`. Raises `InputError` for a table that cannot be understood, or is too short.
    """
    options = load if isinstance(load, LoadFile) else LoadFile(load)  # type: ignore[arg-type]
    if not isinstance(options.path, str | PathLike | pd.Series | pd.DataFrame):
        kind = type(options.path).__name__
        raise InputError(f"load is a {kind}: give a file's path, or a pandas object with times")
    table = read_load_table(options)
    profiles = {key(name): name for name in case.units.profile.tolist() if name and key(name) in table.frame}
    shares = _shares(table, profiles)
    loads, notes = table.frame.drop(columns=list(profiles)), Notes(table.notes)
    if options.scale != "factor":
        factors = {name: unit.in_mw(table.minutes) for name, unit in table.units.items() if name in loads}
        loads *= [factors.get(name, 1.0) for name in loads.columns]
        if converted := [f"{name} × {factor:g}" for name, factor in factors.items() if factor != 1]:
            notes.append(f"{table.source}: converted to MW from the stated unit: {listing(converted)}")
    channels, buses, level = choose_channels(table._replace(frame=loads), case, options.column, notes)
    table = _repair(table._replace(frame=channels), level == "bus", options.mend_spikes, notes)
    frame = resample.to_quarter_hours(table.frame, table.minutes)
    if len(frame) <= WINDOW:
        raise InputError(
            f"{table.source} is too short: it covers {len(frame) / 4:g} hours, and an episode needs its own "
            f"length and the {WINDOW // 4}-hour forecast window; give a longer series"
        )
    base_mw = np.array([case.buses.load_p_mw[rows].sum() for rows in buses])
    name = table.source if isinstance(options.path, pd.Series | pd.DataFrame) else Path(table.source).name
    mw = _in_mw(frame.to_numpy(), base_mw, level, options, table.source, notes)
    series = load_series(name, case, pd.DataFrame(mw, frame.index, frame.columns), buses)
    kept = [note.replace(table.source, name) for note in notes]  # a case may be shared; its path is private
    series = replace(series, notes=(*kept, *series.notes))
    return with_availability(series, case, shares.reindex(frame.index)) if profiles else series


def _shares(table: LoadTable, profiles: dict[str, str]) -> pd.DataFrame:
    shares = table.frame[list(profiles)].rename(columns=profiles)
    if (outside := ((shares < 0) | (shares > 1)).any()).any():
        raise InputError(
            f"{table.source}: {outside.idxmax()} is a profile, so give shares of Pmax from 0 to 1"
        )
    return resample.to_quarter_hours(shares, table.minutes, most=1.0) if profiles else shares


def with_availability(series: Series, case: Case, shares: pd.DataFrame) -> Series:
    """Add a column of shares for each profile that `shares` names."""
    layout = replace(series.layout, unit_profile=shares.columns.get_indexer(pd.Index(case.units.profile)))
    values = Conditions(series.values.load, shares.to_numpy(float).clip(0, 1))
    series = replace(series, layout=layout, values=values)
    return replace(series, default_start=default_start(series))


def load_series(name: str, case: Case, mw: pd.DataFrame, buses: Sequence[Ints]) -> Series:
    """Spread each column of quarter-hourly MW over its buses, in the case's shares and power factors."""
    channel, notes = np.full(len(case.buses), -1), Notes()
    p, q, factors = case.buses.load_p_mw.copy(), case.buses.load_q_mvar, mw.to_numpy(copy=True)
    for column, rows in enumerate(buses):
        channel[rows] = column
        if abs(p[rows].sum()) < 1e-9:
            if len(rows) > 1 and np.nansum(np.abs(factors[:, column])) > 0:
                raise InputError(f"{name}: {mw.columns[column]} has no load in {case.name} to share it by")
            p[rows] = (np.nanmax(np.abs(factors[:, column])) or 1.0) / len(rows)
        factors[:, column] /= p[rows].sum()
    if (constant := (channel < 0) & ((p != 0) | (q != 0))).any():
        left_out = listing(case.buses.id[constant])
        notes.warn(f"{name} does not cover the buses {left_out}: their load stays constant")
        channel[constant] = len(buses)
        factors = np.column_stack([factors, np.ones(len(factors))])
    rows = np.flatnonzero(channel >= 0)
    shape = len(channel), factors.shape[1]
    bus_p, bus_q = (csr_array((load[rows], (rows, channel[rows])), shape) for load in (p, q))
    bound = max(2.0, HEADROOM * float(np.nanmax(np.abs(factors))))
    layout = Layout(bus_p, bus_q, np.full(len(case.units), -1), bound)
    series = Series(name, layout, mw.index[0], Conditions(factors, np.empty((len(factors), 0))))
    return replace(series, default_start=default_start(series), notes=tuple(notes))


def default_start(series: Series) -> pd.Timestamp | None:
    """The paper's week, or else the first midnight of the longest episode, up to a week, that fits."""
    index = pd.date_range(series.start, periods=len(series), freq=PERIOD)
    longest = np.zeros(len(series), dtype=int)
    for first, end in resample.runs(~np.isnan(np.hstack(series.values)).any(axis=1)):
        longest[first:end] = np.arange(end - first, 0, -1) - WINDOW
    midnights = np.flatnonzero((index.hour == 0) & (index.minute == 0) & (longest > 0))
    paper = midnights[index[midnights].strftime("%Y-%m-%d") == PAPER_START]
    if paper.size and longest[paper[0]] >= PAPER_PERIODS:
        return index[paper[0]]
    # Prefer the first period to a midnight from which the paper's four days would no longer fit.
    fits = midnights.size and longest[midnights].max() >= min(longest.max(), PAPER_PERIODS)
    starts = midnights if fits else np.arange(len(series))
    return index[starts[np.minimum(longest[starts], 7 * PERIODS_PER_DAY).argmax()]]


def _repair(table: LoadTable, one_bus: bool, spikes: bool, notes: Notes) -> LoadTable:
    values = table.frame.to_numpy(copy=True)
    missing, false = np.isnan(values), np.isinf(values)
    if spikes:
        false |= np.column_stack([resample.false_values(column, one_bus) for column in values.T])
    values[false] = np.nan
    values = np.column_stack([resample.fill_short_gaps(column, table.minutes) for column in values.T])
    left = np.isnan(values).any(axis=1)
    if left.all():
        raise InputError(f"{table.source} has no time at which every series has a value: fill the blanks")
    known = np.flatnonzero(~left)
    findings = {
        "replaced spikes": false.any(axis=1) & ~left,
        "filled short gaps": missing.any(axis=1) & ~left,
        f"no episode may cross the gaps, longer than {resample.MAX_GAP_HOURS} hours or at an end,": left,
    }
    if said := [f"{what} at {_spans(table, where)}" for what, where in findings.items() if where.any()]:
        notes.warn(f"{table.source} ({table.frame.index[0].tz} time): {'; '.join(said)}")
    frame = pd.DataFrame(values, table.frame.index, table.frame.columns)
    return table._replace(frame=frame.iloc[known[0] : known[-1] + 1])


def _spans(table: LoadTable, mask: Bools) -> str:
    index = table.frame.index
    spans = (
        f"{index[a]:%Y-%m-%d %H:%M} ({(b - a) * table.minutes / 60:.4g} h)" for a, b in resample.runs(mask)
    )
    return listing(spans, 25)


def _in_mw(
    values: Floats, base_mw: Floats, level: str, options: LoadFile, source: str, notes: Notes
) -> Floats:
    scale = options.scale or ("peak" if level == "system" else "mw")
    if scale != "peak":
        mw = values * base_mw if scale == "factor" else values
        peak_mw = np.nanmax(mw.sum(axis=1))
        ratio = peak_mw / (base_mw.sum() or np.nan)
        if ratio < USUAL_RATIOS[0] or ratio > USUAL_RATIOS[1]:
            notes.warn(
                f"{source} peaks at {peak_mw:,.6g} MW, {ratio:.3g} times the case's load: if that is not "
                "meant, set the load option unit, or scale to peak"
            )
        return mw
    peaks = np.nanmax(values, axis=0)
    if (peaks <= 0).any() or (base_mw <= 0).any():
        raise InputError(
            f"{source} and the case both need a positive load to match their peaks: use scale=mw"
        )
    if not np.allclose(peaks, base_mw, rtol=1e-6):
        each = ", and each other series likewise" * (len(peaks) > 1)
        note = f"{source}: its peak of {peaks[0]:,.6g} is scaled to the case's {base_mw[0]:,.0f} MW{each}"
        if options.scale is None and not np.allclose(peaks, base_mw, rtol=0.01):
            notes.warn(
                f"{note}; set the load option scale to mw to take it as given, or to peak to silence this"
            )
        else:
            notes.append(note)
    return values * (base_mw / peaks)
