"""The two ways in which functions are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning: the solver tests for them.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_SOURCES = (
    "compiled.py",
    "equations/kernels.py",
    "solver/blocks.py",
    "solver/kkt.py",
    "solver/steps.py",
    "solver/interior_point.py",
)
_DIGEST = hashlib.sha256(
    b"".join((Path(__file__).parent / name).read_bytes() for name in _SOURCES)
).hexdigest()


def kernel(function: Function) -> Function:
    """Compile a function that other compiled functions call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls too, and keep the result on disk.

    It must return only numbers. Handing back an array runs Python code, which turns a pending Ctrl-C
    into a SystemError.
    """
    # Numba watches only the function's own file, so the cache is named after all that it may call.
    function.__qualname__ += f"_{_DIGEST[:12]}"
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
