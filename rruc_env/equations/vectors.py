"""Loops over vectors. NumPy's own would allocate, and take far longer to compile."""

import numpy as np

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import kernel, reduction
from rruc_env.equations.layout import Triplets


@kernel
def square(value: float) -> float:
    return value * value


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel
def fill(out: Floats, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@kernel
def copy(values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@reduction
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add_product(matrix: Triplets, first: int, end: int, x: Floats, out: Floats) -> None:
    """out += M·x, for some entries of M."""
    row, col, value = matrix.row, matrix.col, matrix.value
    for e in range(np.uint64(first), np.uint64(end)):
        out[row[e]] += value[e] * x[col[e]]


@kernel
def add_transposed(matrix: Triplets, first: int, end: int, x: Floats, out: Floats) -> None:
    row, col, value = matrix.row, matrix.col, matrix.value
    for e in range(np.uint64(first), np.uint64(end)):
        out[col[e]] += value[e] * x[row[e]]


@kernel
def along(values: Floats, length: float, steps: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = values[j] + length * steps[j]


@reduction
def largest(values: Floats) -> float:
    found = 0.0
    for j in range(len(values)):
        found = abs(values[j]) if abs(values[j]) > found else found
    return found


@reduction
def absolute_sum(values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += abs(values[j])
    return total
