"""Factorisation and substitution in two halves, which a second thread may share.

A large elimination tree is cut into two halves below a small top, and a small one is all top. One thread
does the same sums in the same order as two, so the result is the same to the last bit.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import call, kernel, read_flag, swap_flag
from rruc_env.equations.vectors import along, copy, fill
from rruc_env.solver.blocks import Pattern, Share, backward, eliminate, forward
from rruc_env.solver.ordering import WIDEST

IDLE, _CLEAR, _HALVES, _INTO_TOP, _FORWARD, _BACKWARD, TAKEN, STOP = range(8)
_SCALED = 16 * (WIDEST + 2)
"""The scratch space of each thread, with a gap that keeps the two in different cache lines."""


def _aligned(size: int) -> Floats:
    """Zeros that begin on a cache line, so that no column of a block straddles two."""
    spacious = np.zeros(size + 8)
    return spacious[-spacious.ctypes.data % 64 // 8 :][:size]


class Factor(NamedTuple):
    """A matrix of blocks and a right-hand side, each overwritten with its result, and scratch space."""

    pattern: Pattern
    values: Floats
    x: Floats
    second_x: Floats
    place: Ints
    scaled: Floats
    task: Ints
    """What the second thread is to do, and then its result."""
    pause: Ints
    """The address of a function that lets other threads run."""

    @classmethod
    def of(cls, pattern: Pattern) -> "Factor":
        nodes = len(pattern.column_start) - 1
        values, x, second_x = map(_aligned, (16 * len(pattern.row), 4 * nodes, 4 * nodes * (pattern.top > 0)))
        place, task, pause = np.zeros(2 * nodes, np.uint32), np.zeros(2, np.int64), np.zeros(1, np.int64)
        return cls(pattern, values, x, second_x, place, _aligned(2 * _SCALED), task, pause)


@kernel
def do_half(factor: Factor, task: int, second: int) -> int:
    """The first or second half of a task. Returns the negative eigenvalues that it found."""
    pattern, m, x, top, nodes = (
        factor.pattern,
        factor.values,
        factor.x,
        factor.pattern.top,
        len(factor.x) // 4,
    )
    first, end = (pattern.half, top) if second else (0, pattern.half)
    place, scaled = factor.place[second * nodes :], factor.scaled[_SCALED * second :]
    if task == _CLEAR:
        fill(m[second * len(m) // 2 : (second + 1) * len(m) // 2], 0.0)
    elif task == _HALVES:
        return eliminate(pattern, m, place, scaled, Share(first, end, 1, 0, nodes))
    elif task == _INTO_TOP:
        eliminate(pattern, m, place, scaled, Share(top + second, nodes, 2, 0, top))
    elif task == _BACKWARD:
        backward(pattern, m, x, first, end)
    elif second:  # both halves add to the top, so this one has a vector of its own
        own = factor.second_x
        copy(x[4 * first :], own[4 * first : 4 * end])
        fill(own[4 * end :], 0.0)
        forward(pattern, m, own, first, end)
        copy(own[4 * first :], x[4 * first : 4 * end])
    else:
        forward(pattern, m, x, first, end)
    return 0


@kernel
def _both(factor: Factor, task: int) -> int:
    """Offer the second half, and take it back if no thread has begun it by the end of the first.

    The threads wait by polling: waking one that sleeps would take as long as most tasks.
    """
    offered, found = swap_flag(factor.task, IDLE, task), 0
    for second in range(2):
        if second and offered and not swap_flag(factor.task, task, IDLE):
            while read_flag(factor.task) != IDLE:
                call(factor.pause[0])
            return found + int(factor.task[1])
        found += do_half(factor, task, second)
    return found


@kernel
def clear(factor: Factor) -> None:
    _both(factor, int(_CLEAR))  # a bare constant would get a compiled version of its own


@kernel
def factorize(factor: Factor) -> int:
    """Returns the number of negative eigenvalues."""
    pattern, nodes, negative = factor.pattern, len(factor.x) // 4, 0
    if pattern.top:
        negative = _both(factor, int(_HALVES)) + _both(factor, int(_INTO_TOP))
    share = Share(pattern.top, nodes, 1, pattern.top, nodes)
    return negative + eliminate(pattern, factor.values, factor.place, factor.scaled, share)


@kernel
def substitute(factor: Factor) -> None:
    pattern, x, top = factor.pattern, factor.x, factor.pattern.top
    if top:
        _both(factor, int(_FORWARD))
        along(x[4 * top :], 1.0, factor.second_x[4 * top :], x[4 * top :])
    forward(pattern, factor.values, x, top, len(x) // 4)
    backward(pattern, factor.values, x, top, len(x) // 4)
    if top:
        _both(factor, int(_BACKWARD))
