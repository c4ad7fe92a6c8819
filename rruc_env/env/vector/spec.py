"""Keeps `gym.make_vec` working for programs that name no mode."""

import sys
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec


class VectorSpec(EnvSpec):
    """Hides its vector entry point where Gymnasium would choose it and then refuse.

    Without a mode, `make_vec` prefers that entry point, but takes no `wrappers` or `vector_kwargs` with it.
    Such a call gets "sync" instead. So does the spec of a made environment, which may list wrappers.
    """

    def __getattribute__(self, name: str) -> Any:
        if name == "vector_entry_point":
            caller = sys._getframe(1)
            if caller.f_code is gym.make.__code__:
                return None
            if caller.f_code is gym.make_vec.__code__:
                given = caller.f_locals
                if given.get("wrappers") or given.get("vector_kwargs") or self.additional_wrappers:
                    return None
        return super().__getattribute__(name)


def add_vector_entry_point(env_id: str) -> None:
    """To an id that is registered."""
    spec = gym.registry[env_id]
    spec.__class__, spec.vector_entry_point = VectorSpec, f"rruc_env.env.vector:{env_id}"
