"""The `learned` agent: a small network, its shipped weights, and the training that gave them."""

from rruc_agents.pretrained.agent import PretrainedAgent

__all__ = ["PretrainedAgent"]
