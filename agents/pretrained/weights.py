"""The networks' weights and their file: NumPy arrays in an .npz, whose loading runs no code."""

import os
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.data.errors import InputError
from rruc_env.wrappers.margins import Margins

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("operations-v1.npz")
MAX_BYTES = 20_000_000
WIDTHS = {
    "units": (len(Margins.unit_features), 48, 12, 2),
    "batteries": (len(Margins.battery_features), 16, 8, 3),
}
"""Of each network's layers. A unit gets logits for a start and a stop; a battery one for each mode."""

Weights = dict[str, Floats]
"""Named "units_0" and so on. Each is (inputs + 1) × outputs, with the bias in its last row."""


def blank() -> Weights:
    """Weights that start nothing, stop nothing and hold every battery."""
    weights: Weights = {
        f"{name}_{layer}": np.zeros((inputs + 1, outputs))
        for name, widths in WIDTHS.items()
        for layer, (inputs, outputs) in enumerate(pairwise(widths))
    }
    weights["units_2"][-1], weights["batteries_2"][-1] = -1.0, [-1.0, 0.0, -1.0]
    return weights


def forward(weights: Weights, name: str, rows: Floats) -> Floats:
    """One network's logits for each row of features."""
    for layer in range(last := len(WIDTHS[name]) - 1):
        matrix = weights[f"{name}_{layer}"]
        rows = rows @ matrix[:-1] + matrix[-1]
        rows = rows if layer == last - 1 else np.tanh(rows)
    return rows


def save(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Whole or not at all."""
    staged = path.with_suffix(".part")
    with staged.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)
    os.replace(staged, path)


def load(path: Path) -> Weights:
    """Raises `InputError` for a file that is missing, damaged, or made for other features."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it is over the limit of {MAX_BYTES // 10**6} MB")
        with np.load(path, allow_pickle=False) as file:
            if (version := int(file["format_version"])) != FORMAT_VERSION:
                raise ValueError(f"it has version {version}, and this release reads {FORMAT_VERSION}")
            return {
                name: np.asarray_chkfinite(file[name], float).reshape(empty.shape)
                for name, empty in blank().items()
            }
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} holds no weights of the learned agent ({error}): give a weights.npz"
        ) from None
