"""Breaches, each with its period and element."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.errors import InputError
from rruc_env.runs.folder import Run

TOLERANCE_MW = 0.01
"""For every power, real, reactive or apparent."""
HOURS = 0.25
"""In a period."""
OFF, STARTING, ON, STOPPING, FAILED = range(5)
"""The stored `status`."""

_COLUMNS = {
    "units": ("request", "commitment", "status", "p_mw", "q_mvar", "available_mw"),
    "buses": ("load_p_mw", "load_q_mvar", "slack_p_mw", "slack_q_mvar", "vm_pu", "va_deg"),
    "branches": ("flow_p_mw", "flow_mva"),
    "areas": ("low_load_mw", "high_load_mw"),
    "storage": (
        *("charge_request", "discharge_request", "storage_mode"),
        *("storage_p_mw", "storage_q_mvar", "storage_mwh"),
    ),
}


class Breach(NamedTuple):
    """One thing that a run gets wrong."""

    period: int
    """As numbered in periods.csv."""
    element: str
    rule: str
    detail: str

    def __str__(self) -> str:
        return f"period {self.period}, {self.element}: {self.rule}: {self.detail}"


def require_columns(run: Run, table: str, columns: Iterable[str]) -> None:
    records = getattr(run, table)
    if records is not None and (missing := [name for name in columns if name not in records.dtype.names]):
        raise InputError(f"{run.folder / table}.npy has no column {missing[0]}: play the run again")


class Findings:
    """Collects the breaches of one run."""

    def __init__(self, run: Run) -> None:
        for table, columns in _COLUMNS.items():
            require_columns(run, table, columns)
        case = run.case
        ends = enumerate(zip(case.branches.bus_fr, case.branches.bus_to, strict=True), start=1)
        self.names = {
            "unit": [f"unit {name}" for name in case.units.name],
            "battery": [f"battery {name}" for name in case.storage.name],
            "area": [f"area {name}" for name in case.areas],
            "bus": [f"bus {number}" for number in case.buses.id],
            "branch": [f"branch {fr}-{to} (number {row})" for row, (fr, to) in ends],
        }
        self._first = int(run.periods.index[0])
        self.breaches: list[Breach] = []

    def require(self, holds: Bools, row: int, kind: str, rule: str, detail: str, *values: ArrayLike) -> None:
        """Note each element of this `kind` for which `holds` is false. `values` fill in `detail`."""
        for k in np.flatnonzero(~holds):
            shown = (np.broadcast_to(value, holds.shape)[k] for value in values)
            self.breaches.append(Breach(self._first + row, self.names[kind][k], rule, detail.format(*shown)))

    def require_column(self, holds: Bools, column: str, rule: str, detail: str, *values: ArrayLike) -> None:
        """The same for a column of periods.csv."""
        for row in np.flatnonzero(~holds):
            shown = (np.asarray(value)[row] for value in values)
            self.breaches.append(Breach(self._first + int(row), column, rule, detail.format(*shown)))


def near(a: Floats, b: Floats | float, tolerance: Floats | float = TOLERANCE_MW) -> Bools:
    return abs(a - b) <= tolerance


def within(
    value: Floats, low: Floats | float, high: Floats | float, tolerance: float = TOLERANCE_MW
) -> Bools:
    return (low - tolerance <= value) & (value <= high + tolerance)
