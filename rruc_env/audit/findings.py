"""Breaches, each with its period and element."""

from typing import Any, NamedTuple

import numpy as np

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
    "areas": ("high_load_mw",),
}


class Breach(NamedTuple):
    period: int
    """As numbered in periods.csv."""
    element: str
    rule: str
    detail: str

    def __str__(self) -> str:
        return f"period {self.period}, {self.element}: {self.rule}: {self.detail}"


class Findings:
    def __init__(self, run: Run) -> None:
        for table, columns in _COLUMNS.items():
            if missing := [name for name in columns if name not in getattr(run, table).dtype.names]:
                raise InputError(f"{run.folder / table}.npy has no column {missing[0]}: play the run again")
        case = run.case
        ends = enumerate(zip(case.branches.bus_fr, case.branches.bus_to, strict=True), start=1)
        self._names = {
            "unit": [f"unit {name}" for name in case.units.name],
            "bus": [f"bus {number}" for number in case.buses.id],
            "branch": [f"branch {fr}-{to} (number {row})" for row, (fr, to) in ends],
        }
        self._first = int(run.periods.index[0])
        self.breaches: list[Breach] = []

    def require(self, holds: Any, row: int, kind: str, rule: str, detail: str, *values: Any) -> None:
        """Note each unit, bus or branch for which `holds` is false. `values` fill in `detail`."""
        for k in np.flatnonzero(~holds):
            shown = (np.broadcast_to(value, holds.shape)[k] for value in values)
            self.breaches.append(Breach(self._first + row, self._names[kind][k], rule, detail.format(*shown)))

    def require_column(self, holds: Any, column: str, rule: str, detail: str, *values: Any) -> None:
        """The same for a column of periods.csv."""
        for row in np.flatnonzero(~holds):
            shown = (value[row] for value in values)
            self.breaches.append(Breach(self._first + int(row), column, rule, detail.format(*shown)))


def near(a: Any, b: Any, tolerance: Any = TOLERANCE_MW) -> Any:
    return abs(a - b) <= tolerance


def within(value: Any, low: Any, high: Any, tolerance: Any = TOLERANCE_MW) -> Any:
    return (low - tolerance <= value) & (value <= high + tolerance)
