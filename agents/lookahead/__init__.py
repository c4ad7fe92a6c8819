"""A rolling multi-period commitment on a model of the grid that is learned from AC solves."""

from rruc_agents.lookahead.agent import LookaheadAgent

__all__ = ["LookaheadAgent"]
