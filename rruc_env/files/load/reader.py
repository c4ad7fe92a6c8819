"""From whatever `load=` names to a `Series` on a case."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError
from rruc_env.data.series import PERIOD, PERIODS_PER_DAY, WINDOW, Conditions, Layout, Series
from rruc_env.files.load import resample
from rruc_env.files.load.options import Columns, LoadFile
from rruc_env.files.load.table import LoadTable, load_column, read_load_table
from rruc_env.files.tables.sheet import key
from rruc_env.files.tables.text import listing, warn

PAPER_START = "2025-06-19"
PAPER_PERIODS = 4 * PERIODS_PER_DAY
HEADROOM = 1.5
"""`Layout.max_load` over the largest factor, which leaves room for forecast error."""


def read_load(load: Any, case: Case) -> Series:
    """The load, and the availability of each profile of the case that has a column of its name."""
    options = load if isinstance(load, LoadFile) else LoadFile(load)
    if not isinstance(options.path, str | PathLike | pd.Series | pd.DataFrame):
        kind = type(options.path).__name__
        raise InputError(f"load is a {kind}: give a file's path, or a pandas object with times")
    table = read_load_table(options)
    profiles = {key(name): name for name in case.units.profile.tolist() if name and key(name) in table.frame}
    shares = _shares(table, profiles)
    table = table._replace(frame=table.frame.drop(columns=list(profiles)))
    channels, buses, level = _channels(table, case, options.column)
    table = _repair(table._replace(frame=channels), level == "bus", options.mend_spikes)
    frame = resample.to_quarter_hours(table.frame, table.minutes)
    if len(frame) <= WINDOW:
        raise InputError(
            f"{table.source} is too short: it covers {len(frame) / 4:g} hours, and an episode needs its own "
            f"length and the {WINDOW // 4}-hour forecast window; give a longer series"
        )
    base_mw = np.array([case.buses.load_p_mw[rows].sum() for rows in buses])
    mw = _in_mw(frame.to_numpy(), base_mw, level, options, table.source)
    name = table.source if isinstance(options.path, pd.Series | pd.DataFrame) else Path(table.source).name
    series = load_series(name, case, pd.DataFrame(mw, frame.index, frame.columns), buses)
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
    channel = np.full(len(case.buses), -1)
    p, q, factors = case.buses.load_p_mw.copy(), case.buses.load_q_mvar, mw.to_numpy(copy=True)
    for column, rows in enumerate(buses):
        channel[rows] = column
        if abs(p[rows].sum()) < 1e-9:
            if len(rows) > 1 and np.nansum(np.abs(factors[:, column])) > 0:
                raise InputError(f"{name}: {mw.columns[column]} has no load in {case.name} to share it by")
            p[rows] = (np.nanmax(np.abs(factors[:, column])) or 1.0) / len(rows)
        factors[:, column] /= p[rows].sum()
    if (constant := (channel < 0) & ((p != 0) | (q != 0))).any():
        warn(f"{name} does not cover the buses {listing(case.buses.id[constant])}: their load stays constant")
        channel[constant] = len(buses)
        factors = np.column_stack([factors, np.ones(len(factors))])
    rows = np.flatnonzero(channel >= 0)
    shape = len(channel), factors.shape[1]
    bus_p, bus_q = (csr_array((load[rows], (rows, channel[rows])), shape) for load in (p, q))
    bound = max(2.0, HEADROOM * float(np.nanmax(np.abs(factors))))
    layout = Layout(bus_p, bus_q, np.full(len(case.units), -1), bound)
    series = Series(name, layout, mw.index[0], Conditions(factors, np.empty((len(factors), 0))))
    return replace(series, default_start=default_start(series))


def default_start(series: Series) -> pd.Timestamp | None:
    """The paper's week, or else the first midnight of the longest episode, up to a week, that fits."""
    index = pd.date_range(series.start, periods=len(series), freq=PERIOD)
    room = np.zeros(len(series), dtype=int)
    for first, end in resample.runs(~np.isnan(np.hstack(series.values)).any(axis=1)):
        room[first:end] = np.arange(end - first, 0, -1) - WINDOW
    midnights = np.flatnonzero((index.hour == 0) & (index.minute == 0) & (room > 0))
    paper = midnights[index[midnights].strftime("%Y-%m-%d") == PAPER_START]
    if paper.size and room[paper[0]] >= PAPER_PERIODS:
        return index[paper[0]]
    # Prefer the first period to a midnight from which the paper's four days would no longer fit.
    fits = midnights.size and room[midnights].max() >= min(room.max(), PAPER_PERIODS)
    starts = midnights if fits else np.arange(len(series))
    return index[starts[np.minimum(room[starts], 7 * PERIODS_PER_DAY).argmax()]]


def _channels(
    table: LoadTable, case: Case, column: Columns | Mapping[str | int, Columns] | None
) -> tuple[pd.DataFrame, list[Ints], str]:
    """The columns to use, the bus rows that each one drives, and their level: system, area or bus."""
    names = list(table.frame.columns)
    if isinstance(column, Mapping):
        wanted = {key(target): _sum(table, columns) for target, columns in column.items()}
        if found := _targets(list(wanted), case, exact=True):
            return pd.DataFrame(wanted), list(found[0].values()), found[1]
        raise InputError(f"{table.source}: map columns to areas ({listing(case.areas)}) or to bus numbers")
    if column is None and (found := _targets(names, case, exact=False)):
        return table.frame[list(found[0])], list(found[0].values()), found[1]
    column = column or load_column(names)
    if column is None:
        raise InputError(
            f"{table.source} has the series {listing(names, 25)}: choose with the load option column, or "
            f"name each after a bus (bus_{case.buses.id[0]}) or an area ({listing(case.areas)}) of the case"
        )
    return _sum(table, column).to_frame("the load"), [np.arange(len(case.buses))], "system"


def _sum(table: LoadTable, columns: Columns) -> "pd.Series[float]":
    names = [key(columns)] if isinstance(columns, str | int) else [key(name) for name in columns]
    if missing := [name for name in names if name not in table.frame]:
        raise InputError(f"{table.source} has no {listing(missing)}: choose from {listing(table.frame, 25)}")
    return table.frame[names].sum(axis=1, skipna=False)


def _targets(names: list[str], case: Case, exact: bool) -> tuple[dict[str, Ints], str] | None:
    """Match names to areas, or else to buses. Unless `exact`, a total may stand beside them."""
    if not exact:
        names = [name for name in names if not name.startswith(("total", "system", "sum", "rto"))]
    bare = {name: "_".join(w for w in name.split("_") if w not in ("mw", "load", "demand")) for name in names}
    areas = {key(area): np.flatnonzero(case.bus_area == row) for row, area in enumerate(case.areas)}
    buses = {str(bus): np.array([row]) for row, bus in enumerate(case.buses.id)}
    for level, known in (("area", areas), ("bus", buses)):
        places = {
            name: word if word in known else word.removeprefix(level).lstrip("_")
            for name, word in bare.items()
        }
        if names and set(places.values()) <= set(known) and len(set(places.values())) == len(names):
            return {name: known[place] for name, place in places.items()}, level
    return None


def _repair(table: LoadTable, one_bus: bool, spikes: bool) -> LoadTable:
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
    notes = [f"{what} at {_spans(table, where)}" for what, where in findings.items() if where.any()]
    if notes:
        warn(f"{table.source} ({table.frame.index[0].tz} time): {'; '.join(notes)}")
    frame = pd.DataFrame(values, table.frame.index, table.frame.columns)
    return table._replace(frame=frame.iloc[known[0] : known[-1] + 1])


def _spans(table: LoadTable, mask: Bools) -> str:
    index = table.frame.index
    spans = (
        f"{index[a]:%Y-%m-%d %H:%M} ({(b - a) * table.minutes / 60:.4g} h)" for a, b in resample.runs(mask)
    )
    return listing(spans, 25)


def _in_mw(values: Floats, base_mw: Floats, level: str, options: LoadFile, source: str) -> Floats:
    scale = options.scale or ("peak" if level == "system" else "mw")
    if scale == "factor":
        return values * base_mw
    peaks = np.nanmax(values, axis=0)
    if scale == "mw":
        ratio = np.nanmax(values.sum(axis=1)) / (base_mw.sum() or np.nan)
        if options.scale is None and (ratio > 3 or ratio < 0.2):
            warn(f"{source} peaks at {ratio:.3g} times the case's load: if not MW, set the load option scale")
        return values
    if (peaks <= 0).any() or (base_mw <= 0).any():
        raise InputError(
            f"{source} and the case both need a positive load to match their peaks: use scale=mw"
        )
    if options.scale is None and not np.allclose(peaks, base_mw, rtol=0.01):
        warn(
            f"{source}: its peak of {peaks[0]:,.6g} is scaled to the case's {base_mw[0]:,.0f} MW; "
            "set the load option scale to mw to take it as given, or to peak to silence this"
        )
    return values * (base_mw / peaks)
