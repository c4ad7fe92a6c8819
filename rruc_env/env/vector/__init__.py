"""Many copies of an environment, on all cores. See docs/vector.md."""

from functools import partial
from typing import Any

from rruc_env.env.vector.environment import VectorEnv

__all__ = ["VectorEnv"]


def __getattr__(name: str) -> Any:
    """The vector entry point of each id is the id itself, as Gymnasium does not tell it which one is made."""
    if not name.startswith("rruc_env/"):
        raise AttributeError(name)
    return partial(VectorEnv, name)
