"""A cost that no policy can beat on an episode."""

from rruc_env.bound.benders import Bound, lower_bound

__all__ = ["Bound", "lower_bound"]
