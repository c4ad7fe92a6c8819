"""Wrappers for learning. Each keeps `action_masks()`, `simulate()` and copying within reach."""

from rruc_env.wrappers.compact import CompactObservation
from rruc_env.wrappers.constraint import ConstraintCost
from rruc_env.wrappers.graph import GraphObservation
from rruc_env.wrappers.units import UnitObservation

__all__ = ["CompactObservation", "ConstraintCost", "GraphObservation", "UnitObservation"]
