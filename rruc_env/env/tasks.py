"""The registered tasks: the same environment with different defaults."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from rruc_env.data.errors import InputError, shown
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.vector.spec import add_vector_entry_point
from rruc_env.files.grids.rts import source_folder
from rruc_env.operations import (
    Datacenters,
    ForecastError,
    LoadModel,
    Operations,
    Outages,
    Renewables,
    WaterValue,
)


class Task(NamedTuple):
    """An environment id, with what `gym.make` passes for it."""

    id: str
    summary: str
    keywords: dict[str, object]
    entry_point: str = "rruc_env:UnitCommitmentEnv"


class RTSEnv(UnitCommitmentEnv):
    """`UnitCommitmentEnv` on the user's own copy of RTS-GMLC. Without one it raises `InputError`."""

    def __init__(self, *, case: str | PathLike[str] | None = None, **keywords: Any) -> None:
        if not isinstance(case, str | PathLike) or source_folder(Path(case).expanduser()) is None:
            found = "no case was given" if case is None else f"{shown(case)} is no copy of it"
            raise InputError(
                f"this task plays RTS-GMLC, and {found}: run git clone https://github.com/GridMod/RTS-GMLC, "
                "and pass that folder as case= or --case"
            )
        super().__init__(case=case, **keywords)


def operations_v0(**keywords: Any) -> UnitCommitmentEnv:
    """The environment, with a warning for each dict that silently resets a setting of Operations-v0.

    The settings of Paper-v0 are the classes' defaults, so it has none to lose.
    """
    env, task = UnitCommitmentEnv(**keywords), TASKS["operations"]
    for group in ("prices", "security"):
        if isinstance(given := keywords.get(group), Mapping) and not keywords.get("merge_with"):
            played = asdict(getattr(env.market, group))
            for name, value in vars(task.keywords[group]).items():
                if name not in given and played[name] != value:
                    warnings.warn(
                        f"on {task.id} a dict replaces all of {group}, so {name} is now {played[name]:g} "
                        f"and not {value:g}: name it in the dict, or keep it with merge_with={task.id!r}",
                        stacklevel=3,
                    )
    return env


operations_v0.metadata = UnitCommitmentEnv.metadata  # type: ignore[attr-defined]  # for gym.make


def _learning_task(env_id: str, operations: Operations, **changes: object) -> dict[str, object]:
    return {
        "operations": operations,
        "split": "train",
        "periods": 288,
        "prices": Prices(insecure_per_period=10_000.0, stored_per_mwh=22.0),
        "security": Security(horizon_hours=4, max_lost_share=0.25),
        "rules": Rules(ramp_to_stop=True),
        "fleet": "full",
        "costs": "exact",
        "initial": "operator",
        "merge_with": env_id,
    } | changes


_NOTHING_ADDED: dict[str, Any] = {
    "water": WaterValue(price_per_mwh=0),
    "renewables": Renewables(wind_share=0, solar_share=0),
    "datacenters": Datacenters(share=0),
}
_V1, _TOY, _RTS = "rruc_env/Operations-v1", "rruc_env/Toy-v0", "rruc_env/RTS-v0"

TASKS = {
    "paper": Task("rruc_env/Paper-v0", "four days of the paper's week, with a perfect forecast", {}),
    "operations": Task(
        "rruc_env/Operations-v0",
        "the paper's fleet with weather, outages and forecast error",
        {
            "operations": Operations(),
            "split": "train",
            "periods": 288,
            "prices": Prices(insecure_per_period=10_000.0),
            "security": Security(horizon_hours=4),
        },
        f"{__name__}:operations_v0",
    ),
    "operations-v1": Task(
        _V1,
        "the main learning task: three days at 100 buses, with a fleet and batteries like RTS-GMLC's",
        _learning_task(
            _V1,
            Operations(
                water=WaterValue(price_per_mwh=22),
                renewables=Renewables(wind_connection=1.4),
                forecast=ForecastError(wind_surprise_sd=1.8, weather_memory_hours=14),
            ),
            case="ornl100_rts",
        ),
    ),
    "toy": Task(
        _TOY,
        "a summer day of five units and a battery on four buses, for a first learning curve",
        _learning_task(
            _TOY,
            Operations(**_NOTHING_ADDED, load=LoadModel(day_of_year=200), outages=Outages(rate=0)),
            case="toy",
            periods=96,
            prices=Prices(insecure_per_period=1_000.0, stored_per_mwh=22.0),
        ),
    ),
    "rts": Task(
        _RTS,
        "three days of RTS-GMLC with its own fleet, load, wind and sun; needs --case with your copy",
        _learning_task(_RTS, Operations(**_NOTHING_ADDED, forecast=ForecastError(nowcast_hours=6))),
        f"{__name__}:RTSEnv",
    ),
}
"""By the name that `--env` takes."""


def register_tasks() -> None:
    for task in TASKS.values():
        # The environment enforces its own order of calls. Unwrapped, it copies whole and shows its methods.
        gym.register(
            task.id, task.entry_point, kwargs=task.keywords, order_enforce=False, disable_env_checker=True
        )
        add_vector_entry_point(task.id)
    # Gymnasium calls an id out of date if its name has a higher version, but these two are different tasks.
    gym.spec(_V1).name = "Operations-v1"
