"""Vectors of LANES integers, for kernels.

numba vectorises only long loops, and the rows of a block are short. These compile to the widest
instructions that the machine has. No index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.llvm = ir.VectorType(ir.IntType(dtype.bitwidth), LANES)
        super().__init__(f"{LANES} x {dtype}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")  # unrolling would only lengthen the compilation
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _Vector(array.dtype).llvm.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, array: Any, at: Any) -> Any:
    """The vector that starts at a flat index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values), align=1)

    return _Vector(array.dtype)(array, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values), align=1)

    return types.none(array, types.int64, _Vector(array.dtype)), generate


@intrinsic  # type: ignore[untyped-decorator]
def spread(typing: Any, array: Any, value: Any) -> Any:
    """A value in every lane, in the array's type."""
    kind = _Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(kind.llvm(None), values[1], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return kind(array, array.dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def plus(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, values: builder.add(*values)


@intrinsic  # type: ignore[untyped-decorator]
def larger(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *values), *values)

    return a(a, a), generate


@intrinsic  # type: ignore[untyped-decorator]
def exceeds(typing: Any, a: Any, b: Any) -> Any:
    """Whether any lane of `a` is above that of `b`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.bitcast(builder.icmp_signed(">", *values), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", lanes, lanes.type(0))

    return types.boolean(a, a), generate
