"""Unit commitment on a full AC grid, as a Gymnasium environment. Importing this registers its ids."""

from rruc_env import moved  # noqa: F401  (first, so that it sees every other import)
from rruc_env.data.errors import DataWarning, InputError
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.tasks import register_tasks
from rruc_env.env.vector import VectorEnv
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
    "VectorEnv",
    "benchmark",
    "read_case",
    "read_run",
    "record_dataset",
]

register_tasks()
