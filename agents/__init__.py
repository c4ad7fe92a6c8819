"""Agents for rruc_env. Each is built from an environment and then sees only observations."""

from rruc_agents.learned import LearnedAgent
from rruc_agents.lookahead import LookaheadAgent
from rruc_agents.milp import MILPAgent
from rruc_agents.minlp import MINLPAgent
from rruc_agents.pretrained import PretrainedAgent
from rruc_agents.rruc import RRUCAgent, build_model
from rruc_agents.shielded import ShieldedAgent
from rruc_agents.simple import HoldAgent, PriorityListAgent, RandomAgent
from rruc_agents.tuned import TunedRRUCAgent

__all__ = [
    "HoldAgent",
    "LearnedAgent",
    "LookaheadAgent",
    "MILPAgent",
    "MINLPAgent",
    "PretrainedAgent",
    "PriorityListAgent",
    "RRUCAgent",
    "RandomAgent",
    "ShieldedAgent",
    "TunedRRUCAgent",
    "build_model",
]
