"""Wrappers for learning and logging. See docs/tooling.md."""

from rruc_env.runs import RecordRun
from rruc_env.wrappers.avoidable import AvoidableCost
from rruc_env.wrappers.compact import CompactObservation
from rruc_env.wrappers.constraint import ConstraintCost
from rruc_env.wrappers.graph import GraphObservation
from rruc_env.wrappers.margins import MarginObservation
from rruc_env.wrappers.shield import ShieldAction
from rruc_env.wrappers.units import UnitObservation

__all__ = [
    "AvoidableCost",
    "CompactObservation",
    "ConstraintCost",
    "GraphObservation",
    "MarginObservation",
    "RecordRun",
    "ShieldAction",
    "UnitObservation",
]
