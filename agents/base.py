"""What the shipped agents take from an environment when they are built."""

from typing import Any

import gymnasium as gym

from rruc_env.env import UnitCommitmentEnv
from rruc_env.errors import InputError
from rruc_env.market.market import Market
from rruc_env.observation import Observer


def static_parts(env: gym.Env[Any, Any]) -> tuple[Market, Observer]:
    """A market of the agent's own and the observation's decoder. Neither knows anything of an episode."""
    core = env.unwrapped
    if not isinstance(core, UnitCommitmentEnv):
        raise InputError(f"this agent needs an rruc_env environment, not {type(core).__name__}")
    return core.market.fork(), core.observer
