"""Four numbers in one vector register, with +, - and * on all at once.

Numba does not vectorise loops as short as a block's, and most of a large solve is spent in those.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rruc_env.equations.compiled import kernel

_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    return _LANES(array, types.intp), lambda *call: call[1].load(_pointer(*call), align=8)


def _store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _LANES), generate


def _prefetch(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_pointer(context, builder, signature, values), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, _LANE(0), _LANE(3), _LANE(1)])  # to read, into all caches, as data

    return types.void(array, types.intp), generate


def _split(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [builder.extract_element(values[0], _LANE(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(types.float64, 4)(_LANES), generate


def _join(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _VECTOR(ir.Undefined)
        for lane, value in enumerate(values):
            lanes = builder.insert_element(lanes, value, _LANE(lane))
        return lanes

    return _LANES(*[types.float64] * 4), generate


join: Any = intrinsic(_join)
"""join(a, b, c, d) puts four numbers together."""
load: Any = intrinsic(_load)
"""load(array, at) is array[at : at + 4]."""
store: Any = intrinsic(_store)
"""store(array, at, lanes) writes there."""
prefetch: Any = intrinsic(_prefetch)
"""prefetch(array, at) asks for that cache line, and does not wait for it."""
split: Any = intrinsic(_split)
"""split(lanes) is a tuple of the four numbers."""


@kernel
def total(lanes: Any) -> float:
    a, b, c, d = split(lanes)
    return (a + c) + (b + d)


def _define(operation: Any, instruction: str) -> None:
    """The right operand may be one number for all lanes."""

    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda left, right: _LANES if left == _LANES and right in (_LANES, types.float64) else None

    @lower_builtin(operation, _LANES, _LANES)
    @lower_builtin(operation, _LANES, types.float64)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = values
        if right.type != _VECTOR:
            first = builder.insert_element(_VECTOR(ir.Undefined), right, _LANE(0))
            right = builder.shuffle_vector(first, first, ir.VectorType(_LANE, 4)([0] * 4))
        return getattr(builder, instruction)(left, right, flags=["contract"])


for _operation, _instruction in {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}.items():
    _define(_operation, _instruction)
