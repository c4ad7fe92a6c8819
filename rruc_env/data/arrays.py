"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
Observation = dict[str, NDArray[np.float32]]

EMPTY: Floats = np.zeros(0)
"""A figure for each battery of a case that has none."""
