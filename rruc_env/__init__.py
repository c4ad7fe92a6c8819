"""Unit commitment on a full AC grid, as a Gymnasium environment. Importing this registers its ids."""

import gymnasium

from rruc_env.env import UnitCommitmentEnv
from rruc_env.errors import DataWarning, InputError
from rruc_env.files import LoadFile, read_case
from rruc_env.operations import Operations
from rruc_env.settings import Prices, Security

__all__ = ["DataWarning", "InputError", "LoadFile", "Operations", "Prices", "Security", "UnitCommitmentEnv", "read_case"]

gymnasium.register("rruc_env/Paper-v0", entry_point="rruc_env:UnitCommitmentEnv")
gymnasium.register(
    "rruc_env/Operations-v0",
    entry_point="rruc_env:UnitCommitmentEnv",
    kwargs={"operations": Operations(), "split": "train", "periods": 288, "security": Security(horizon_hours=4)},
)
