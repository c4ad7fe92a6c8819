"""How functions are compiled, and where the result is kept."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.misc.appdirs import AppDirs

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, as the solver tests for them. Sums keep their order: otherwise the
# process that compiles and those that load its cache round differently, and a seed does not repeat.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_SOURCES = (
    "equations/compiled.py",
    "equations/layout.py",
    "equations/kernels.py",
    "solver/blocks.py",
    "solver/kkt.py",
    "solver/steps.py",
    "solver/interior_point.py",
    "solver/witness.py",
)
_DIGEST = hashlib.sha256(
    b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SOURCES)
).hexdigest()


def cached(function: Function, **options: Any) -> Function:
    """Compile, and keep the result in NUMBA_CACHE_DIR or else in the user's cache folder.

    Numba would write beside the source. pip leaves such files behind, and their folders then hide an
    editable install of the package.
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = chosen or AppDirs("rruc-env", appauthor=False).user_cache_dir
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    finally:
        config.CACHE_DIR = chosen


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
    return cached(function, **_OPTIONS)
