"""What the shipped agents take from an environment when they are built."""

from typing import Any

import gymnasium as gym

from rruc_env.data.errors import InputError
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.observation import Observer
from rruc_env.market.market import Market


def static_parts(env: gym.Env[Any, Any]) -> tuple[Market, Observer]:
    """A market of the agent's own and the observation's decoder. Neither knows anything of an episode."""
    core = env.unwrapped
    if not isinstance(core, UnitCommitmentEnv):
        raise InputError(f"this agent needs an rruc_env environment, not {type(core).__name__}")
    return core.market.fork(), core.observer
