"""`render()`: the grid after the last period, as a picture or as text."""

from collections.abc import Callable
from typing import Any

from rruc_env.case import Case
from rruc_env.env import UnitCommitmentEnv
from rruc_env.rendering.scene import Scene
from rruc_env.rendering.text import as_text


def renderer(mode: str, case: Case) -> Callable[[UnitCommitmentEnv], Any]:
    if mode == "ansi":
        return lambda env: as_text(Scene.of(env))
    from rruc_env.rendering.picture import Picture

    picture = Picture(case)
    return lambda env: picture.draw(Scene.of(env))
