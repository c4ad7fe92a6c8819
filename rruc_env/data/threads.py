"""How many cores a process may use."""

import os

from rruc_env.data.errors import InputError

VARIABLE = "RRUC_THREADS"
ONE_THREAD = dict.fromkeys(
    (
        VARIABLE,
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)
"""For the environment of a process that runs beside others."""


def threads(default: int) -> int:
    """The user's RRUC_THREADS, or else the default. Raises `InputError` unless that is a count."""
    text = os.environ.get(VARIABLE, "").strip()
    if text and not (text.isdecimal() and len(text) < 6 and int(text) > 0):
        raise InputError(f"{VARIABLE} must be a whole number from 1 up, not {text!r}")
    return int(text) if text else default


def cores() -> int:
    """Those on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
