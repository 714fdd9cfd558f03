"""A vector of eight single-precision numbers, as a type for Numba kernels.

Numba's auto-vectoriser cannot see that tiles do not alias, so the scan spells its vectors out.
LLVM maps them onto whatever the processor has: one AVX register, or two of SSE or NEON.
Offsets count elements from the start of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)
_FLAGS = ("fast",)  # lets a product and a sum fuse


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = intrinsic(function)
    return compiled


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(element, vector.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: tuple[int, ...]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, WIDTH), picks))


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read eight float32 or int8 elements."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = builder.load(_address(context, builder, array, *args), align=1)
        return values if array.dtype == types.float32 else builder.sitofp(values, _VECTOR)

    return _LANES(array, types.intp), build


@_intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write eight float32 elements."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.intp, _LANES), build


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """Repeat a number in every lane."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], _INDEX(0))
        return _shuffle(builder, first, first, (0,) * WIDTH)

    return _LANES(types.float32), build


@_intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger number in each lane."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _LANES(_LANES, _LANES), build


@_intrinsic
def transposed(_: Any, array: Any, offset: Any, step: Any) -> Any:
    """Read eight rows that lie `step` apart, and return their eight columns."""
    rounds = (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    )

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        offsets = [
            builder.add(args[1], builder.mul(args[2], args[2].type(i))) for i in range(WIDTH)
        ]
        rows = [
            builder.load(_address(context, builder, array, args[0], o), align=1) for o in offsets
        ]
        for distance, low, high in rounds:
            for i in (i for i in range(WIDTH) if not i & distance):
                pair = rows[i], rows[i + distance]
                rows[i] = _shuffle(builder, *pair, low)
                rows[i + distance] = _shuffle(builder, *pair, high)
        return cgutils.pack_array(builder, [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)])

    return types.UniTuple(_LANES, WIDTH)(array, types.intp, types.intp), build


@_intrinsic
def claim(_: Any, counter: Any, count: Any) -> Any:
    """Add to a one-element counter that threads share, and return what it was."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, args[1], "monotonic")

    return types.int64(counter, types.int64), build


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(symbol, _Lanes, _Lanes)(
        lambda _, builder, __, args: getattr(builder, instruction)(*args, flags=_FLAGS)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
