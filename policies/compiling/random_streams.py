"""The `rng` of a policy inside the kernels, where a slot's draws follow from one number.

That number, the slot seed, is a cell of the state and goes up by 1 in each slot. So a changed
sequence gets the same draws as before, and its run can rejoin the one that it is compared with.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_SPREAD = 0xD1342543DE82EF95  # odd, so that neighbouring seeds start far apart
_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_BITS = types.NumPyRandomBitGeneratorType("bit_generator")


def seed_for_slot(rng: np.random.Generator, slot_seed: int) -> None:
    """Seed an interpreted policy's generator, which must be a PCG64, for one slot."""
    state = {"state": (slot_seed * _SPREAD) ** 2 % 2**128, "inc": _SPREAD}
    rng.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": state,
        "has_uint32": 0,
        "uinteger": 0,
    }


@functools.cache
def _splitmix_functions() -> dict[str, Any]:
    """Return SplitMix64 as the three C functions that numba's Generator calls, by field name."""
    word = np.uint64

    @numba.njit  # type: ignore[untyped-decorator]
    def bits(state: Any) -> Any:
        state[0] += word(0x9E3779B97F4A7C15)
        mixed = (state[0] ^ state[0] >> word(30)) * word(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> word(27)) * word(0x94D049BB133111EB)
        return mixed ^ mixed >> word(31)

    forms = {
        types.uint64: lambda state: bits(state),
        types.uint32: lambda state: bits(state) >> word(32),
        types.double: lambda state: (bits(state) >> word(11)) / 2.0**53,
    }
    pointer = types.CPointer(types.uint64)
    return {
        f"fnptr_next_{name}": numba.cfunc(kind(pointer))(form)
        for name, (kind, form) in zip(("uint64", "uint32", "double"), forms.items(), strict=True)
    }


@intrinsic  # type: ignore[untyped-decorator]
def generator(typing: Any, slot_seed: Any) -> Any:
    """Return a compiled policy's generator for one slot. Its state is on the caller's stack."""
    functions = _splitmix_functions()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        seed = builder.mul(arguments[0], context.get_constant(types.uint64, _SPREAD))
        bits = cgutils.create_struct_proxy(_BITS)(context, builder)
        bits.state = builder.ptrtoint(cgutils.alloca_once_value(builder, seed), cgutils.intp_t)
        for name, function in functions.items():
            setattr(bits, name, context.get_constant(types.uintp, function.address))
        result = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        result.bit_generator = bits._getvalue()
        return result._getvalue()

    return _GENERATOR(types.int64), generate
