"""Agents for rruc_env. Each is built from an environment and then sees only observations."""

from rruc_agents.rruc import RRUCAgent
from rruc_agents.simple import HoldAgent, PriorityListAgent, RandomAgent

__all__ = ["HoldAgent", "PriorityListAgent", "RRUCAgent", "RandomAgent"]
