"""Settings and versions as plain JSON."""

import math
import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from os import PathLike
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from rruc_env.data.case import Case
from rruc_env.data.series import Series
from rruc_env.env.tasks import TASKS

ENV_IDS = {name: task.id for name, task in TASKS.items()}
LIBRARIES = ("rruc-env", "gymnasium", "numpy", "scipy", "pandas", "numba")


def plain(value: Any) -> Any:
    """What JSON can hold of a value. Data passed as an object is named, not copied."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, PathLike | pd.Timestamp):
        return str(value)
    if isinstance(value, Case | Series):
        return value.name
    if is_dataclass(value):
        return {spec.name: plain(getattr(value, spec.name)) for spec in fields(value)}
    if isinstance(value, Mapping) and not any(isinstance(cell, pd.DataFrame) for cell in value.values()):
        return {str(key): plain(cell) for key, cell in value.items()}
    if isinstance(value, list | tuple):
        return [plain(cell) for cell in value]
    return f"<{type(value).__name__}>"


def env_settings(env: gym.Env[Any, Any]) -> dict[str, Any]:
    """The keywords the environment was made with, and the market's settings in full."""
    core: Any = env.unwrapped
    made = {"env": core.spec.id, **core.spec.kwargs} if core.spec else {}
    market = {name: getattr(core.market, name) for name in ("solver", "prices", "security", "rules")}
    return dict(plain(made | {"periods": core.periods} | market))


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES} | {"python": platform.python_version()}


def task_name(settings: Mapping[str, object]) -> str:
    """Of stored settings, such as "Operations-v1, test split"."""
    task = str(settings.get("env", "UnitCommitmentEnv")).removeprefix("rruc_env/")
    return f"{task}, {settings['split']} split" if settings.get("split") else task
