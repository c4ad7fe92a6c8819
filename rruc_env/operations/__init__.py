"""The Operations-v0 task: what an operator meets beyond the paper's known week. See docs/operations.md."""

from rruc_env.operations.settings import (
    Datacenters,
    ForecastError,
    LoadModel,
    Operations,
    Outages,
    Renewables,
    WaterValue,
)
from rruc_env.operations.source import operate
from rruc_env.operations.splits import SPLITS

__all__ = [
    "SPLITS",
    "Datacenters",
    "ForecastError",
    "LoadModel",
    "Operations",
    "Outages",
    "Renewables",
    "WaterValue",
    "operate",
]
