"""Unit commitment on a full AC grid, as a Gymnasium environment. Importing this registers its ids."""

import gymnasium

from rruc_env import moved  # noqa: F401  (first, so that it sees every other import)
from rruc_env.data.errors import DataWarning, InputError
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.evaluation import benchmark
from rruc_env.files import LoadFile, read_case
from rruc_env.operations import Operations
from rruc_env.runs import RecordRun, read_run
from rruc_env.wrappers.datasets import record_dataset

__all__ = [
    "DataWarning",
    "InputError",
    "LoadFile",
    "Operations",
    "Prices",
    "RecordRun",
    "Rules",
    "Security",
    "UnitCommitmentEnv",
    "benchmark",
    "read_case",
    "read_run",
    "record_dataset",
]

_DEFAULTS: dict[str, dict[str, object]] = {
    "rruc_env/Paper-v0": {},
    "rruc_env/Operations-v0": {
        "operations": Operations(),
        "split": "train",
        "periods": 288,
        "prices": Prices(insecure_per_period=10_000.0),
        "security": Security(horizon_hours=4),
    },
}
for _id, _keywords in _DEFAULTS.items():
    # The environment enforces its own order of calls. Left unwrapped, it copies whole and shows its methods.
    gymnasium.register(
        _id, "rruc_env:UnitCommitmentEnv", kwargs=_keywords, order_enforce=False, disable_env_checker=True
    )
