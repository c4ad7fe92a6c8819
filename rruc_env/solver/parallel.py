"""A large relaxation's factorisation on two threads. The result is that of one, to the last bit.

The elimination tree is cut into two halves below a small top. The threads factorise a half each, and then
share the top's columns to subtract the halves from them. Only the top itself is left to one thread.
"""

import ctypes
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.threads import cores, threads
from rruc_env.equations.compiled import entry_point
from rruc_env.equations.packed import packed
from rruc_env.solver.blocks import Pattern, Share, eliminate
from rruc_env.solver.kkt import KKT

Result = TypeVar("Result")


@entry_point
def _eliminate(pattern: Pattern, m: Floats, place: Ints, scaled: Floats, share: Share) -> int:
    return eliminate(pattern, m, place, scaled, share)


def wanted(kkt: KKT) -> bool:
    """Unless RRUC_THREADS says, a process that another has started keeps to one core."""
    return kkt.pattern.top > 0 and threads(1 if multiprocessing.parent_process() else cores()) > 1


def on_two_threads(kkt: KKT, solve: Callable[[], Result]) -> Result:
    """Call `solve`, whose compiled code calls back here for each factorisation.

    It runs outside the main thread, since a Ctrl-C that reached the callback would be lost.
    """
    pattern, nodes, half, top = packed(kkt.pattern), len(kkt.place), kkt.pattern.half, kkt.pattern.top
    ours = pattern, kkt.values, kkt.place, kkt.scaled
    theirs = pattern, kkt.values, np.empty_like(kkt.place), np.empty_like(kkt.scaled)
    _eliminate(*ours, Share(0, 0, 1, 0, 0))  # compiles here, where an error can be raised

    def both(first: Share, second: Share) -> int:
        other = pool.submit(_eliminate, *theirs, second)
        return _eliminate(*ours, first) + other.result()

    @ctypes.CFUNCTYPE(ctypes.c_int64)
    def factorize() -> int:
        negative = both(Share(0, half, 1, 0, nodes), Share(half, top, 1, 0, nodes))
        both(Share(top, nodes, 2, 0, top), Share(top + 1, nodes, 2, 0, top))
        return negative + _eliminate(*ours, Share(top, nodes, 1, top, nodes))

    kkt.callback[0] = ctypes.cast(factorize, ctypes.c_void_p).value or 0
    try:
        with ThreadPoolExecutor(1) as pool, ThreadPoolExecutor(1) as main:
            return main.submit(solve).result()
    finally:
        kkt.callback[0] = 0
