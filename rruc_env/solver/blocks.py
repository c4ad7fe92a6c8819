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

from rruc_env.arrays import Floats, Ints
from rruc_env.compiled import kernel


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
                total = builder.fsub(total, builder.fmul(spread, right[c], flags=["contract"]), flags=["contract"])
            builder.store(total, target, align=8)

    return types.void(out, i, left, j, right, k), generate


@kernel
def _invert_pair(a: float, b: float, c: float) -> tuple[float, float, float, int]:
    """The inverse of [[a, b], [b, c]] and how many of its eigenvalues are negative."""
    determinant = a * c - b * b
    scale = 1 / determinant
    return c * scale, -b * scale, a * scale, 1 if determinant < 0 else 2 * (a < 0)


@kernel
def _invert(m: Floats, k: int) -> int:
    """Invert block k, of which the lower triangle is read, and count its negative eigenvalues."""
    a, b, c, first = _invert_pair(m[k, 0, 0], m[k, 1, 0], m[k, 1, 1])
    u0, u1 = m[k, 2, 0] * a + m[k, 2, 1] * b, m[k, 2, 0] * b + m[k, 2, 1] * c
    v0, v1 = m[k, 3, 0] * a + m[k, 3, 1] * b, m[k, 3, 0] * b + m[k, 3, 1] * c
    d, e, f, second = _invert_pair(
        m[k, 2, 2] - u0 * m[k, 2, 0] - u1 * m[k, 2, 1],
        m[k, 3, 2] - v0 * m[k, 2, 0] - v1 * m[k, 2, 1],
        m[k, 3, 3] - v0 * m[k, 3, 0] - v1 * m[k, 3, 1],
    )
    w0, w1, x0, x1 = d * u0 + e * v0, d * u1 + e * v1, e * u0 + f * v0, e * u1 + f * v1
    a, b, c = a + u0 * w0 + v0 * x0, b + u1 * w0 + v1 * x0, c + u1 * w1 + v1 * x1
    for n, value in enumerate((a, b, -w0, -x0, b, c, -w1, -x1, -w0, -w1, d, e, -x0, -x1, e, f)):
        m[k, n // 4, n % 4] = value
    return first + second


@kernel
def factorize(pattern: Pattern, blocks: Floats) -> int:
    """Overwrite the matrix with D⁻¹ on the diagonal and L·D below it. Returns its negative eigenvalues."""
    column_start, row, row_start, row_block, row_column = pattern
    nodes = len(column_start) - 1
    place = np.empty(nodes, dtype=np.uint32)
    work = np.empty((2, 4, 4))
    negative = 0
    for j in range(nodes):
        for k in range(column_start[j], column_start[j + 1]):
            place[row[k]] = k
        for e in range(row_start[j], row_start[j + 1]):
            block, column = row_block[e], row_column[e]
            for r in range(4):
                for c in range(4):
                    work[0, r, c], work[1, r, c] = -blocks[block, c, r], 0.0
            _subtract_product(work, 1, blocks, column_start[column], work, 0)  # the transpose of L's block
            for k in range(block, column_start[column + 1]):
                _subtract_product(blocks, place[row[k]], blocks, k, work, 1)
        negative += _invert(blocks, column_start[j])
    return negative


@kernel
def _times(m: Floats, k: int, v: tuple[float, ...]) -> tuple[float, ...]:
    return (
        m[k, 0, 0] * v[0] + m[k, 0, 1] * v[1] + m[k, 0, 2] * v[2] + m[k, 0, 3] * v[3],
        m[k, 1, 0] * v[0] + m[k, 1, 1] * v[1] + m[k, 1, 2] * v[2] + m[k, 1, 3] * v[3],
        m[k, 2, 0] * v[0] + m[k, 2, 1] * v[1] + m[k, 2, 2] * v[2] + m[k, 2, 3] * v[3],
        m[k, 3, 0] * v[0] + m[k, 3, 1] * v[1] + m[k, 3, 2] * v[2] + m[k, 3, 3] * v[3],
    )


@kernel
def substitute(pattern: Pattern, blocks: Floats, x: Floats) -> None:
    """Overwrite the right-hand side x, nodes × 4, with the solution."""
    column_start, row = pattern.column_start, pattern.row
    for j in range(len(x)):
        scaled = _times(blocks, column_start[j], (x[j, 0], x[j, 1], x[j, 2], x[j, 3]))
        for k in range(column_start[j] + 1, column_start[j + 1]):
            for r, value in enumerate(_times(blocks, k, scaled)):
                x[row[k], r] -= value
    for j in range(len(x) - 1, -1, -1):
        a, b, c, d = x[j, 0], x[j, 1], x[j, 2], x[j, 3]
        for k in range(column_start[j] + 1, column_start[j + 1]):
            for r in range(4):
                known = x[row[k], r]
                a, b = a - blocks[k, r, 0] * known, b - blocks[k, r, 1] * known
                c, d = c - blocks[k, r, 2] * known, d - blocks[k, r, 3] * known
        x[j, 0], x[j, 1], x[j, 2], x[j, 3] = _times(blocks, column_start[j], (a, b, c, d))
