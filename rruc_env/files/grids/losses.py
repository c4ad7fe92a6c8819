"""What an export loses, found by reading it back, so that no new column can go missing unannounced."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rruc_env.data.case import Case
from rruc_env.data.errors import InputError
from rruc_env.files.grids.draft import Draft, complete
from rruc_env.files.tables.text import listing

_WORDS = {"area": "area names", "contingency": "the outage list", "id": "bus numbers"}


def losses(case: Case, read_back: Callable[[], Draft]) -> list[str]:
    """A line for each table that does not come back as it was, naming the columns."""
    try:
        back = complete(read_back())
    except InputError as error:
        return [f"it cannot be read back: {error}"]
    lines = []
    for (name, ours), theirs in zip(_tables(case).items(), _tables(back).values(), strict=True):
        if len(ours) != len(theirs):
            lines.append(f"{len(theirs)} of {len(ours)} {name} read back")
            continue
        counts = {str(column): _changes(ours[column], theirs[column]) for column in ours}
        changed = [f"{_WORDS.get(column, column)} ({count})" for column, count in counts.items() if count]
        if changed:
            lines.append(f"{name} read back differently in {listing(changed, len(changed))}")
    if len(back.storage):
        lines.append("batteries read back as such only with fleet='full'")
    return lines


def _tables(case: Case) -> dict[str, pd.DataFrame]:
    """Buses are referred to by row, and branches sorted, as a format may renumber and reorder them."""
    branches = case.branches.to_frame().assign(bus_fr=case.branch_fr, bus_to=case.branch_to)
    order = np.lexsort(
        (case.branches.tap.round(9), case.branches.x_pu.round(9), case.branch_to, case.branch_fr)
    )
    units = case.units.to_frame().assign(bus=case.unit_bus)
    # A curve is compared by what it bills, as its points may be written otherwise.
    outputs = np.linspace(case.units.p_min_mw, case.units.p_max_mw, 7)
    curved = case.units.cost_curve != ""
    units["cost_curve"] = case.units.costs.hourly(outputs).sum(axis=0) * curved
    units.loc[curved, ["cost_a", "cost_b", "cost_c"]] = 0.0
    return {
        "buses": case.buses.to_frame().drop(columns="reference"),
        "branches": branches.iloc[order].reset_index(drop=True),
        "units": units,
        "batteries": case.storage.to_frame().assign(bus=case.storage_bus),
    }


def _changes(ours: "pd.Series[float]", theirs: "pd.Series[float]") -> int:
    if pd.api.types.is_float_dtype(ours):
        return int((~np.isclose(ours, theirs, rtol=1e-8, atol=1e-10)).sum())
    return int((ours != theirs).sum())
