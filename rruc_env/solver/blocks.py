"""The numeric half of QDLDL's factorisation, on 4×4 blocks.

A bus's block holds (va, real price, vm, reactive price). Its two 2×2 pivots pair a voltage with the
balance that it moves most, so they are well conditioned even where prices, and hence the Hessian, are 0.
"""

from typing import Any, NamedTuple

import numpy as np
import qdldl
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy.sparse import coo_array, diags_array, tril

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import kernel


class Pattern(NamedTuple):
    """The blocks of L in elimination order. Each column starts with its diagonal block."""

    column_start: Ints
    row: Ints
    row_start: Ints
    """With the next two, the blocks to the left of each diagonal block."""
    row_block: Ints
    row_column: Ints


def analyse(nodes: int, a: Ints, b: Ints) -> tuple[Ints, Pattern]:
    """QDLDL's fill-reducing rank of each node of the graph with edges a-b, and the pattern of its factor."""
    links = coo_array((np.ones(len(a)), (a, b)), shape=(nodes, nodes)).tocsc()
    links = links + links.T
    factor, _, order = qdldl.Solver((diags_array(links.sum(axis=0) + 1.0) - links).tocsc()).factors()
    factor.data[:] = 1.0  # an entry that underflowed is still part of the pattern
    factor = (factor + diags_array(np.ones(nodes))).tocsc()
    factor.sort_indices()
    factor.data = np.arange(factor.nnz, dtype=float)
    by_row = tril(factor, k=-1).tocsr()
    arrays = factor.indptr, factor.indices, by_row.indptr, by_row.data, by_row.indices
    return np.argsort(order), Pattern(*(np.asarray(array, dtype=np.uint32) for array in arrays))


@intrinsic
def _subtract_product(_: Any, out: Any, i: Any, left: Any, j: Any, right: Any, k: Any) -> Any:
    """out[i] -= left[j] @ right[k] on arrays of blocks, one row per vector instruction.

    Numba does not vectorise so short a loop by itself, and most of a large solve is spent here.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)

        def rows(n: int) -> list[Any]:
            array = context.make_array(signature.args[n])(context, builder, values[n])
            block = context.cast(builder, values[n + 1], signature.args[n + 1], types.intp)
            first = builder.gep(builder.bitcast(array.data, ir.ArrayType(row, 4).as_pointer()), [block])
            return [builder.gep(first, [index(0), index(r)]) for r in range(4)]

        right = [builder.load(pointer, align=8) for pointer in rows(4)]
        for target, source in zip(rows(0), rows(2), strict=True):
            total, left = builder.load(target, align=8), builder.load(source, align=8)
            for c in range(4):
                spread = builder.shuffle_vector(left, left, ir.Constant(ir.VectorType(index, 4), [c] * 4))
                total = builder.fsub(
                    total, builder.fmul(spread, right[c], flags=["contract"]), flags=["contract"]
                )
            builder.store(total, target, align=8)

    return types.void(out, i, left, j, right, k), generate


@kernel
def _invert_pair(a: float, b: float, c: float) -> tuple[float, float, float, int]:
    """The inverse of [[a, b], [b, c]] and how many of its eigenvalues are negative."""
    determinant = a * c - b * b
    scale = 1 / determinant
    return c * scale, -b * scale, a * scale, 1 if determinant < 0 else 2 * (a < 0)


@kernel
def _pivot(m: Floats, first: int, end: int) -> int:
    """Eliminate with the two pivots of a column's diagonal block and count their negative eigenvalues.

    The block then holds both inverses on its diagonal, with L's entries below them. Inverting it whole
    would be simpler, but loses every digit beside a binding line limit.
    """
    k = first
    a, b, c, negative = _invert_pair(m[k, 0, 0], m[k, 1, 0], m[k, 1, 1])
    u0, u1 = m[k, 2, 0] * a + m[k, 2, 1] * b, m[k, 2, 0] * b + m[k, 2, 1] * c
    v0, v1 = m[k, 3, 0] * a + m[k, 3, 1] * b, m[k, 3, 0] * b + m[k, 3, 1] * c
    d, e, f, more = _invert_pair(
        m[k, 2, 2] - u0 * m[k, 2, 0] - u1 * m[k, 2, 1],
        m[k, 3, 2] - v0 * m[k, 2, 0] - v1 * m[k, 2, 1],
        m[k, 3, 3] - v0 * m[k, 3, 0] - v1 * m[k, 3, 1],
    )
    m[k, 0, 0], m[k, 1, 0], m[k, 1, 1], m[k, 2, 2], m[k, 3, 2], m[k, 3, 3] = a, b, c, d, e, f
    m[k, 2, 0], m[k, 2, 1], m[k, 3, 0], m[k, 3, 1] = u0, u1, v0, v1
    for k in range(first + 1, end):
        for r in range(4):
            m[k, r, 2] -= u0 * m[k, r, 0] + u1 * m[k, r, 1]
            m[k, r, 3] -= v0 * m[k, r, 0] + v1 * m[k, r, 1]
    return negative + more


@kernel
def _divide(m: Floats, k: int, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """D⁻¹ of diagonal block k times a vector."""
    return (
        m[k, 0, 0] * a + m[k, 1, 0] * b,
        m[k, 1, 0] * a + m[k, 1, 1] * b,
        m[k, 2, 2] * c + m[k, 3, 2] * d,
        m[k, 3, 2] * c + m[k, 3, 3] * d,
    )


@kernel
def factorize(pattern: Pattern, m: Floats) -> int:
    """Overwrite the lower triangle with its factors (L·D off the diagonal); count negative eigenvalues."""
    column_start, row, row_start, row_block, row_column = pattern
    nodes = len(column_start) - 1
    place = np.empty(nodes, dtype=np.uint32)
    transposed = np.empty((1, 4, 4))
    negative = 0
    for j in range(nodes):
        for k in range(column_start[j], column_start[j + 1]):
            place[row[k]] = k
        for e in range(row_start[j], row_start[j + 1]):
            at, column = row_block[e], row_column[e]
            for r in range(4):
                scaled = _divide(m, column_start[column], m[at, r, 0], m[at, r, 1], m[at, r, 2], m[at, r, 3])
                transposed[0, 0, r], transposed[0, 1, r], transposed[0, 2, r], transposed[0, 3, r] = scaled
            for k in range(at, column_start[column + 1]):
                _subtract_product(m, place[row[k]], m, k, transposed, 0)  # type: ignore[call-arg]
        negative += _pivot(m, column_start[j], column_start[j + 1])
    return negative


@kernel
def substitute(pattern: Pattern, m: Floats, x: Floats) -> None:
    """Overwrite the right-hand side x, nodes × 4, with the solution."""
    column_start, row = pattern.column_start, pattern.row
    for j in range(len(x)):
        at = column_start[j]
        x[j, 2] -= m[at, 2, 0] * x[j, 0] + m[at, 2, 1] * x[j, 1]
        x[j, 3] -= m[at, 3, 0] * x[j, 0] + m[at, 3, 1] * x[j, 1]
        a, b, c, d = _divide(m, at, x[j, 0], x[j, 1], x[j, 2], x[j, 3])
        for k in range(at + 1, column_start[j + 1]):
            for r in range(4):
                x[row[k], r] -= m[k, r, 0] * a + m[k, r, 1] * b + m[k, r, 2] * c + m[k, r, 3] * d
    for j in range(len(x) - 1, -1, -1):
        at = column_start[j]
        a, b, c, d = x[j, 0], x[j, 1], x[j, 2], x[j, 3]
        for k in range(at + 1, column_start[j + 1]):
            for r in range(4):
                known = x[row[k], r]
                a, b = a - m[k, r, 0] * known, b - m[k, r, 1] * known
                c, d = c - m[k, r, 2] * known, d - m[k, r, 3] * known
        a, b, c, d = _divide(m, at, a, b, c, d)
        x[j, 0], x[j, 1] = a - m[at, 2, 0] * c - m[at, 3, 0] * d, b - m[at, 2, 1] * c - m[at, 3, 1] * d
        x[j, 2], x[j, 3] = c, d
