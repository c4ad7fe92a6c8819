"""The numeric half of QDLDL's factorisation, on 4×4 blocks.

A bus's block holds (va, real price, vm, reactive price). Its two 2×2 pivots pair a voltage with the
balance that it moves most, so they are well conditioned even where prices, and hence the Hessian, are 0.

Blocks lie end to end in one array, each by columns: entry (r, c) of block k is at 16·k + 4·c + r.
"""

from typing import Any, NamedTuple

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import inlined, kernel
from rruc_env.equations.lanes import load, store, total
from rruc_env.solver.ordering import Pattern as Pattern


class Share(NamedTuple):
    """A range of columns, and the range of earlier ones to subtract from them."""

    first: int
    end: int
    stride: int
    first_source: int
    end_source: int


@kernel
def _invert_pair(a: float, b: float, c: float) -> tuple[float, float, float, int]:
    """The inverse of [[a, b], [b, c]] and how many of its eigenvalues are negative."""
    determinant = a * c - b * b
    scale = 1 / determinant
    return c * scale, -b * scale, a * scale, 1 if determinant < 0 else 2 * (a < 0)


@inlined
def _pivot(m: Floats, k: int, end: int) -> int:
    """Eliminate with the two pivots of the diagonal block at k and count their negative eigenvalues.

    The block then holds both inverses on its diagonal, with L's entries below them. Inverting it whole
    would be simpler, but loses every digit beside a binding line limit.
    """
    m20, m30, m21, m31 = m[k + 2], m[k + 3], m[k + 6], m[k + 7]
    a, b, c, negative = _invert_pair(m[k], m[k + 1], m[k + 5])
    u0, u1, v0, v1 = m20 * a + m21 * b, m20 * b + m21 * c, m30 * a + m31 * b, m30 * b + m31 * c
    d, e, f, more = _invert_pair(
        m[k + 10] - u0 * m20 - u1 * m21, m[k + 11] - v0 * m20 - v1 * m21, m[k + 15] - v0 * m30 - v1 * m31
    )
    m[k], m[k + 1], m[k + 5], m[k + 10], m[k + 11], m[k + 15] = a, b, c, d, e, f
    m[k + 2], m[k + 6], m[k + 3], m[k + 7] = u0, u1, v0, v1
    for at in range(k + 16, end, 16):
        first, second = load(m, at), load(m, at + 4)
        store(m, at + 8, load(m, at + 8) - first * u0 - second * u1)
        store(m, at + 12, load(m, at + 12) - first * v0 - second * v1)
    return negative + more


@inlined
def _divide(m: Floats, k: int, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """D⁻¹ of the diagonal block at k, times four numbers or four columns."""
    return (
        a * m[k] + b * m[k + 1],
        a * m[k + 1] + b * m[k + 5],
        c * m[k + 10] + d * m[k + 11],
        c * m[k + 11] + d * m[k + 15],
    )


@inlined
def _columns(m: Floats, k: int) -> tuple[Any, Any, Any, Any]:
    return load(m, k), load(m, k + 4), load(m, k + 8), load(m, k + 12)


@inlined
def _store_columns(m: Floats, k: int, columns: tuple[Any, ...]) -> None:
    store(m, k, columns[0])
    store(m, k + 4, columns[1])
    store(m, k + 8, columns[2])
    store(m, k + 12, columns[3])


@inlined
def _less(block: tuple[Any, ...], column: Any, weights: Floats, at: int) -> tuple[Any, Any, Any, Any]:
    """A block less the product of a column and a row of weights."""
    a, b, c, d = block
    return (
        a - column * weights[at],
        b - column * weights[at + 1],
        c - column * weights[at + 2],
        d - column * weights[at + 3],
    )


@kernel
def eliminate(pattern: Pattern, m: Floats, place: Ints, scaled: Floats, share: Share) -> int:
    """Overwrite a share of the lower triangle with its factors (L·D off the diagonal).

    A column that has met all earlier ones is finished; the result counts the negative eigenvalues of those.
    `place`, a number for each node, and `scaled`, `WIDEST` blocks, are scratch space.
    """
    column_start, row, row_start, negative = pattern.column_start, pattern.row, pattern.row_start, 0
    for j in range(share.first, share.end, share.stride):
        for k in range(column_start[j], column_start[j + 1]):
            place[row[k]] = k
        for e in range(row_start[j], row_start[j + 1]):
            column, height, width = pattern.row_column[e], pattern.row_height[e], pattern.row_width[e]
            if not share.first_source <= column < share.end_source:
                continue
            for s in range(column, column + width):
                a, b, c, d = _columns(m, 16 * (column_start[s + 1] - height))
                _store_columns(scaled, 16 * (s - column), _divide(m, 16 * column_start[s], a, b, c, d))
            end = column_start[column + 1]
            for back in range(height, 1, -2):  # two blocks at once, to load each weight half as often
                first, second = 16 * place[row[end - back]], 16 * place[row[end - back + 1]]
                one, two = _columns(m, first), _columns(m, second)
                for s in range(width):
                    at = 16 * (column_start[column + s + 1] - back)
                    for i in range(0, 16, 4):
                        one = _less(one, load(m, at + i), scaled, 16 * s + i)
                        two = _less(two, load(m, at + 16 + i), scaled, 16 * s + i)
                _store_columns(m, first, one)
                _store_columns(m, second, two)
            if height & 1:
                first = 16 * place[row[end - 1]]
                one = _columns(m, first)
                for s in range(width):
                    at = 16 * (column_start[column + s + 1] - 1)
                    for i in range(0, 16, 4):
                        one = _less(one, load(m, at + i), scaled, 16 * s + i)
                _store_columns(m, first, one)
        if j < share.end_source:
            negative += _pivot(m, 16 * column_start[j], 16 * column_start[j + 1])
    return negative


@kernel
def forward(pattern: Pattern, m: Floats, x: Floats, first: int, end: int) -> None:
    """Forward substitution with these columns, in a right-hand side x of four numbers for each node."""
    column_start, row = pattern.column_start, pattern.row
    for j in range(first, end):
        at, i = 16 * column_start[j], 4 * j
        a, b = x[i], x[i + 1]
        c, d = x[i + 2] - m[at + 2] * a - m[at + 6] * b, x[i + 3] - m[at + 3] * a - m[at + 7] * b
        x[i + 2], x[i + 3] = c, d
        a, b, c, d = _divide(m, at, a, b, c, d)
        for k in range(column_start[j] + 1, column_start[j + 1]):
            m0, m1, m2, m3 = _columns(m, 16 * k)
            store(x, 4 * row[k], load(x, 4 * row[k]) - (m0 * a + m1 * b) - (m2 * c + m3 * d))


@kernel
def backward(pattern: Pattern, m: Floats, x: Floats, first: int, end: int) -> None:
    """Back substitution with these columns, once the later ones have had theirs."""
    column_start, row = pattern.column_start, pattern.row
    for j in range(end - 1, first - 1, -1):
        at, i = 16 * column_start[j], 4 * j
        s0 = s1 = s2 = s3 = load(m, at) * 0.0
        for k in range(column_start[j + 1] - 1, column_start[j], -1):
            (m0, m1, m2, m3), known = _columns(m, 16 * k), load(x, 4 * row[k])
            s0, s1, s2, s3 = s0 + m0 * known, s1 + m1 * known, s2 + m2 * known, s3 + m3 * known
        a, b, c, d = x[i] - total(s0), x[i + 1] - total(s1), x[i + 2] - total(s2), x[i + 3] - total(s3)
        a, b, c, d = _divide(m, at, a, b, c, d)
        x[i], x[i + 1] = a - m[at + 2] * c - m[at + 3] * d, b - m[at + 6] * c - m[at + 7] * d
        x[i + 2], x[i + 3] = c, d
