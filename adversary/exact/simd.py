"""Vectors of LANES integers, for kernels.

numba vectorises only long loops, and the rows of a block are short. These compile to the widest
instructions that the machine has. No index is checked. The commonest loops are here too, since
numba takes a tenth of a second to compile each of its own.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8


class _Vector(types.Type):  # type: ignore[misc]
    """numba's type for a vector of LANES integers."""

    def __init__(self, dtype: Any) -> None:
        self.llvm = ir.VectorType(ir.IntType(dtype.bitwidth), LANES)
        super().__init__(f"{LANES} x {dtype}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    """Emit a pointer to the vector at index `values[1]` of the array `values[0]`."""
    builder.function.attributes.add("optsize")  # unrolling would only lengthen the compilation
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _Vector(array.dtype).llvm.as_pointer())


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed(">", a, b), a, b)


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, array: Any, at: Any) -> Any:
    """Return the vector that starts at a flat index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values), align=1)

    return _Vector(array.dtype)(array, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values), align=1)

    return types.none(array, types.int64, _Vector(array.dtype)), generate


@intrinsic  # type: ignore[untyped-decorator]
def broadcast(typing: Any, array: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane, in the array's type."""
    kind = _Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(kind.llvm(None), values[1], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return kind(array, array.dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def add(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, values: builder.add(*values)


@intrinsic  # type: ignore[untyped-decorator]
def maximum(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _maximum(builder, *values)

    return a(a, a), generate


@intrinsic  # type: ignore[untyped-decorator]
def first_lane_above(typing: Any, a: Any, b: Any) -> Any:
    """Return the first lane, counted from 1, in which `a` is above `b`, or 0 if there is none."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.bitcast(builder.icmp_signed(">", *values), ir.IntType(LANES))
        first = builder.add(builder.cttz(lanes, cgutils.false_bit), lanes.type(1))
        return builder.select(cgutils.is_null(builder, lanes), lanes, first)

    return types.uint8(a, a), generate


@intrinsic  # type: ignore[untyped-decorator]
def fill(typing: Any, array: Any, at: Any, count: Any, vector: Any) -> Any:
    """Fill `count` cells, a multiple of LANES, with copies of the vector, from index `at` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, array, values)
        with cgutils.for_range(builder, builder.udiv(values[2], values[2].type(LANES))) as loop:
            builder.store(values[3], builder.gep(first, [loop.index]), align=1)

    return types.none(array, types.int64, types.int64, vector), generate


@intrinsic  # type: ignore[untyped-decorator]
def max_into(typing: Any, array: Any, at: Any, count: Any, source: Any) -> Any:
    """Set `array[at + i]` to the larger of itself and `array[source + i]`, for i below `count`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        firsts = [_address(context, builder, array, (values[0], values[k])) for k in (1, 3)]
        with cgutils.for_range(builder, builder.udiv(values[2], values[2].type(LANES))) as loop:
            cells = [builder.gep(first, [loop.index]) for first in firsts]
            higher = _maximum(builder, *(builder.load(cell, align=1) for cell in cells))
            builder.store(higher, cells[0], align=1)

    return types.none(array, *[types.int64] * 3), generate


@intrinsic  # type: ignore[untyped-decorator]
def running_max(typing: Any, array: Any, at: Any, count: Any, stride: Any, charge: Any) -> Any:
    """Raise each of `count` vectors to at least the vector before it plus `charge`, in turn.

    The vectors are `stride` cells apart. The one at index `at` comes first, and is not changed.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data, at, count, stride, charge = values
        first = builder.load(_address(context, builder, array, values), align=1)
        before = cgutils.alloca_once_value(builder, first)
        with cgutils.for_range(builder, count) as loop:
            index = builder.add(builder.add(at, stride), builder.mul(loop.index, stride))
            cell = _address(context, builder, array, (data, index))
            carried = builder.add(builder.load(before), charge)
            higher = _maximum(builder, builder.load(cell, align=1), carried)
            builder.store(higher, before)
            builder.store(higher, cell, align=1)

    return types.none(array, *[types.int64] * 3, charge), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Ask the processor to cache a cell that will be needed soon. The cell need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cell = builder.bitcast(_address(context, builder, array, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cell.type, *[cgutils.int32_t] * 3])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [cell, *map(cgutils.int32_t, (0, 2, 1))])  # to read, into L2, as data

    return types.none(array, types.int64), generate
