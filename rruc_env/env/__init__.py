"""Gymnasium's interface to the market."""

from rruc_env.env.environment import REWARD_SCALE, Step, UnitCommitmentEnv

__all__ = ["REWARD_SCALE", "Step", "UnitCommitmentEnv"]
