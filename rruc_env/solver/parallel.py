"""The second thread of a large solve."""

import ctypes
import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rruc_env.data.threads import cores, threads
from rruc_env.equations.compiled import call, entry_point, read_flag, swap_flag
from rruc_env.equations.packed import packed
from rruc_env.solver.halves import IDLE, STOP, TAKEN, Factor, do_half


@entry_point
def _help(factor: Factor) -> None:
    while True:
        task = read_flag(factor.task)
        if task == STOP:
            return
        if task != IDLE and swap_flag(factor.task, task, TAKEN):
            factor.task[1] = do_half(factor, task, 1)
            swap_flag(factor.task, TAKEN, IDLE)
        else:
            call(factor.pause[0])


def wanted(factor: Factor) -> bool:
    """Unless RRUC_THREADS says, a process that another has started keeps to one core."""
    if not factor.pattern.top or os.name != "posix":
        return False
    return threads(1 if multiprocessing.parent_process() else cores()) > 1


@contextmanager
def second_thread(factor: Factor) -> Iterator[None]:
    """Meanwhile, a thread does the second half of each task."""
    factor.pause[0] = ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value or 0
    helper = threading.Thread(target=_help, args=(shared := packed(factor),), daemon=True)
    try:
        factor.task[0] = STOP
        _help(shared)  # compiles here, where an error can be raised
        factor.task[0] = IDLE
        helper.start()
        yield
    finally:
        factor.task[0] = STOP
        if helper.ident:
            helper.join()
