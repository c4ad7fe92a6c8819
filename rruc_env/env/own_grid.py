"""A power-flow case's load, fitted to what its full fleet can securely serve."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rruc_env.data.case import Case
from rruc_env.data.series import Series
from rruc_env.data.settings import Security
from rruc_env.files import LoadFile, LoadSource
from rruc_env.files.tables.text import listing, warn
from rruc_env.market.load_range import (
    LoadRange,
    as_keywords,
    relaxations,
    secure_range,
    with_must_run,
    without_outages,
)
from rruc_env.operations import LoadModel, Operations, operate
from rruc_env.operations.paper_week import paper_week
from rruc_env.operations.weather import LOWEST_LOAD_SHARE


class Fitted(NamedTuple):
    case: Case
    series: Series | None
    task: Operations | None


def fit_load(
    case: Case, load: LoadSource | None, series: Series | None, task: Operations | None, security: Security
) -> Fitted:
    """Scale the case's load to a secure peak, and flatten our own load shapes to a secure trough.

    `series` is `load` as read. If the user has set the load's size, all three come back as they are.
    """
    if _is_set(load, series, task) or case.buses.load_p_mw.sum() <= 0:
        return Fitted(case, series, task)
    shape = series or (None if task else paper_week(case))
    lowest = max(float(np.nanmin(shape.values.load)), 0.0) if shape else LOWEST_LOAD_SHARE
    operated, source = operate(case, shape, task, None) if task else (case, shape)
    assert source is not None
    failures = task is not None and task.outages.rate > 0
    find = partial(secure_range, operated, source.layout, lowest_share=lowest, failures=failures)
    found, notes = _search(find, security)
    if found is not None:
        mw, share = found.peak * case.buses.load_p_mw.sum(), found.trough / found.peak
        notes.append(
            f"the load peaks at {mw:,.1f} MW, {found.peak:.0%} of the file's, which leaves units to spare; "
            "LoadModel(peak=...) or the load option scale sets it instead"
        )
        if not found.outages:
            case = without_outages(case)
            notes.append("dropped the assumed outages, as the grid carries far less load without those lines")
        if found.must_run:
            case, names = with_must_run(case, found.must_run), listing(case.units.name[found.must_run])
            notes.append(
                f"never stopped and never failing, as no ordinary day is secure without them: {names}"
            )
        flatten = share > lowest + 0.01
        if flatten:
            what = "your load falls lower" if series else "the load's shape is flattened to stay above it"
            notes.append(f"found no secure commitment below {share * mw:,.1f} MW: {what}")
        if shape is not None:
            values = shape.values
            if flatten and series is None:
                values = values._replace(load=np.interp(values.load, (lowest, 1), (share, 1)))
            p, q = found.peak * shape.layout.bus_p_mw, found.peak * shape.layout.bus_q_mvar
            series = replace(shape, layout=replace(shape.layout, bus_p_mw=p, bus_q_mvar=q), values=values)
        elif task is not None:
            task = replace(
                task, load=replace(task.load, peak=1.0, trough=task.load.trough or share * flatten)
            )
        p_mw, q_mvar = found.peak * case.buses.load_p_mw, found.peak * case.buses.load_q_mvar
        case = replace(case, buses=replace(case.buses, load_p_mw=p_mw, load_q_mvar=q_mvar))
    warn("\n- ".join((f"{case.name}:", *notes)))
    return Fitted(replace(case, notes=(*case.notes, *notes)), series, task)


def _is_set(load: LoadSource | None, series: Series | None, task: Operations | None) -> bool:
    if series is None:
        return task is not None and task.load.peak != LoadModel().peak
    if isinstance(load, Series) or (isinstance(load, LoadFile) and load.scale is not None):
        return True
    return series.values.load.shape[1] > 1 or not np.isclose(np.nanmax(series.values.load), 1.0)


def _search(
    find: Callable[[Security], LoadRange | None], security: Security
) -> tuple[LoadRange | None, list[str]]:
    """Failing a secure range, that of the mildest easier test, in which the dispatch at least is feasible."""
    if found := find(security):
        return found, []
    for changes in relaxations(security):
        if found := find(replace(security, **changes)):
            return found, [
                f"no load passes the security test on this grid; {as_keywords(changes)} cures that"
            ]
    return None, ["found no load that the grid can serve, so the file's stays; `rruc case check` says why"]
