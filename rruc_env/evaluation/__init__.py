"""Agents side by side on the same episodes. See docs/benchmark.md."""

from rruc_env.evaluation.runner import benchmark

__all__ = ["benchmark"]
