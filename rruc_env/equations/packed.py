"""A named tuple of arrays, handed to compiled code as one pointer.

Numba would pass each array of a problem as seven numbers, from Python and at every call within. That
takes longer to compile than the arithmetic does, and longer to call than a small grid takes to evaluate.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

Record = TypeVar("Record", bound=tuple[Any, ...])
_WORD = ir.IntType(64)


class _Type(types.Type):
    """Points to words: an integer takes one, and an array its address and its shape."""

    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        super().__init__(name)
        self.fields, self.first, self.words = dict(fields), {}, 0
        for field, kind in fields:
            self.first[field] = self.words
            self.words += kind.words if isinstance(kind, _Type) else 1 + getattr(kind, "ndim", 0)

    @cached_property
    def key(self) -> str:
        return f"{self.name}({[(field, str(kind.key)) for field, kind in self.fields.items()]})"


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return _Type(type(value).__name__, tuple(zip(value._fields, map(_type_of, value), strict=True)))  # type: ignore[attr-defined]
    if isinstance(value, np.ndarray) and not value.flags.c_contiguous:
        raise ValueError("only contiguous arrays can be packed")
    return typeof(value) if isinstance(value, np.ndarray) else types.int64


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for part in value:
            yield from _words(part)
    else:
        yield from (value.ctypes.data, *value.shape) if isinstance(value, np.ndarray) else (value,)


class _Packed:
    def __init__(self, record: Any) -> None:
        self._record, self._words = record, np.array(list(_words(record)), dtype=np.int64)
        self._numba_type_, self._address = _type_of(record), self._words.ctypes.data
        vars(self).update(record._asdict())

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, (self._record,)  # a copy has other addresses


def packed(record: Record) -> Record:
    """The same fields, by name only. It shares the arrays, and keeps them alive."""
    return record if isinstance(record, _Packed) else cast(Record, _Packed(record))


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_Type)
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Type

    def generic_resolve(self, kind: Any, field: str) -> Any:  # type: ignore[override]
        return kind.fields.get(field)


@lower_getattr_generic(_Type)
def _read(context: Any, builder: Any, kind: Any, words: Any, field: str) -> Any:
    def word(number: int) -> Any:
        value = builder.load(builder.gep(words, [_WORD(kind.first[field] + number)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it can leave a loop
        return value

    part = kind.fields[field]
    if isinstance(part, _Type):
        return builder.gep(words, [_WORD(kind.first[field])])
    if not isinstance(part, types.Array):
        return word(0)
    array, item = context.make_array(part)(context, builder), context.get_data_type(part.dtype)
    shape, strides = [word(1 + axis) for axis in range(part.ndim)], [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), item.as_pointer())
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
