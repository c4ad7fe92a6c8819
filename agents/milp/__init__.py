"""What industry does: a rolling mixed-integer commitment on a DC network, checked and repaired in AC."""

from rruc_agents.milp.agent import MILPAgent

__all__ = ["MILPAgent"]
