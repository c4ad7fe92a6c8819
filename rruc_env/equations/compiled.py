"""How functions are compiled.

Compiled code allocates nothing: it works in arrays that Python gives it, so it counts no references either.
"""

import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import BaseFunction
from numba.extending import intrinsic

from rruc_env.equations.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, as the solver tests for them.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "no_rewrites": True,
}
_SOURCES = (
    *(f"equations/{name}.py" for name in ("compiled", "packed", "lanes", "layout", "vectors", "kernels")),
    *(f"solver/{name}.py" for name in ("blocks", "halves", "ordering", "kkt", "products", "steps")),
    *(f"solver/{name}.py" for name in ("interior_point", "witness", "parallel", "entry")),
)
_DIGEST = hashlib.sha256(
    b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SOURCES)
).hexdigest()


class _KernelLibrary(JITCodeLibrary):
    """Left for its entry point to optimise. Numba would do that again at every level of calls."""

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to keep what is linked small."""
        module.data_layout, passes = self._codegen._data_layout, llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryLibrary(JITCodeLibrary):
    """Has its own copy of each kernel, so its rounding cannot depend on what else a process has loaded."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN8rruc_env"):
                function.linkage = llvm.Linkage.internal
        # One pass, as no references need pruning. Interleaved loops would compile slower, and run no faster.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_interleaving = True, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), "kernel")
        # A kernel has no machine code. Numba needs only some built-in method of its own to file it under.
        state.targetctx = state.targetctx.subtarget(get_executable=lambda *_: {}.update)
        return super().define_pipelines()


class _EntryCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), "entry")
        self.state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        with _quick_compiler():
            return super().compile_extra(function)


@contextmanager
def _quick_compiler() -> Iterator[None]:
    """Type each operator once, not at every use; and let no garbage collector walk the compiler's heap.

    Numba compiles under a lock, so no other compilation meets these changes.
    """
    functions: Any = BaseFunction
    collecting, resolve = gc.isenabled(), functions.get_call_type
    known: dict[object, Any] = {}

    def remembering(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not inspect.isbuiltin(function.typing_key):
            return resolve(function, context, arguments, keywords)
        if (key := (function, *arguments)) not in known:
            known[key] = function, resolve(function, context, arguments, keywords)
        return known[key][1]

    gc.disable()
    functions.get_call_type = remembering
    try:
        yield
    finally:
        functions.get_call_type = resolve
        if collecting:
            gc.enable()


def _call(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.IntType(64), []).as_pointer()
        return builder.call(builder.inttoptr(values[0], function), [])

    return numba.int64(numba.int64), generate


call: Any = intrinsic(_call)
"""call(address) runs the C function there, which takes nothing and returns an integer."""


def _read_flag(_: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(context.make_array(flag)(context, builder, values[0]).data, "acquire", 8)

    return numba.int64(flag), generate


def _swap_flag(_: Any, flag: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(flag)(context, builder, values[0]).data
        return builder.extract_value(builder.cmpxchg(data, values[1], values[2], "seq_cst"), 1)

    return numba.boolean(flag, numba.int64, numba.int64), generate


read_flag: Any = intrinsic(_read_flag)
"""read_flag(array) is its first integer. The thread then sees all that was written before that was."""
swap_flag: Any = intrinsic(_swap_flag)
"""swap_flag(array, old, new) sets it to `new` if it is `old`, in one step, and says whether it did."""


def cached(function: Function, **options: Any) -> Function:
    """Compile with Numba's `options`, and keep the result on disk."""
    return cast(Function, keep_on_disk(numba.njit(**options)(function)))


def kernel(function: Function, **changes: Any) -> Function:
    """Compile a function that only other compiled functions call."""
    options: Any = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _KernelCompiler} | changes
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A small kernel that must become part of its callers' loops."""
    return kernel(function, forceinline=True)


def reduction(function: Function) -> Function:
    """A kernel that sums or compares in any order, so four at a time. It may overlook a NaN."""
    return kernel(function, fastmath={"contract", "nsz", "reassoc", "nnan"})


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and returns only numbers."""
    # Numba watches only the function's own file, so the cache is named after all that it may call.
    function.__qualname__ += f"_{_DIGEST[:12]}"
    return cached(function, nogil=True, pipeline_class=_EntryCompiler, **_OPTIONS)
