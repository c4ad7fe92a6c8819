"""`render()`: the grid after the last period, as a picture or as text."""

from collections.abc import Callable

import numpy as np

from rruc_env.data.case import Case
from rruc_env.env.rendering.scene import Scene, Shown
from rruc_env.env.rendering.text import as_text

Renderer = Callable[[Shown], str | np.ndarray]


def renderer(mode: str, case: Case) -> Renderer:
    if mode == "ansi":
        return lambda env: as_text(Scene.of(env))
    from rruc_env.env.rendering.picture import Picture

    picture = Picture(case)
    return lambda env: picture.draw(Scene.of(env))
