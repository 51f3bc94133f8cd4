"""The cells of a policy's `memory`, in the one form that states are compared and saved in.

A whole number is an int, and any other is the float itself, so two states are equal only if the
policy cannot tell them apart. JSON has no infinity or NaN, so ints beyond all floats stand in.
"""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from sim.simulate import Memory

_NAN_CODE = 2**1025
_NON_FINITE_BY_CODE: dict[float, float] = {
    2**1024: math.inf,
    -(2**1024): -math.inf,
    _NAN_CODE: math.nan,
}


def pack(cells: Sequence[Any]) -> Memory | None:
    """Return the cells as a Memory, or None if a cell equals no int or float exactly."""
    if set(map(type, cells)) <= {int}:
        return tuple(cells)
    packed = tuple(map(_pack_cell, cells))
    return None if None in packed else packed


def unpack(memory: Memory) -> list[float]:
    """Return a Memory as the list that a policy is given, with infinities and NaN restored."""
    return list(map(_NON_FINITE_BY_CODE.get, memory, memory))


def _pack_cell(cell: Any) -> Any:
    """Return the stored form of one cell, or None if no int or float holds it exactly."""
    number = cell if type(cell) is float else as_real(cell)
    if math.isinf(number):
        return 2**1024 if number > 0 else -(2**1024)
    if math.isnan(number):
        return _NAN_CODE if isinstance(cell, float) else None
    if isinstance(cell, numbers.Integral) or (number.is_integer() and abs(number) <= 2**53):
        return int(cell)
    return number if number == cell else None


def as_real(answer: Any) -> float:
    """Return any real number as a float, and NaN for anything else."""
    if getattr(answer, "shape", None) == ():  # numpy scalars, np.bool_ and 0-d arrays
        answer = answer.item()
    if isinstance(answer, numbers.Number) and not isinstance(answer, complex):
        try:
            return float(answer)  # type: ignore[arg-type]
        except OverflowError:  # a huge fraction
            return math.inf if answer > 0 else -math.inf  # type: ignore[operator]
        except (ValueError, TypeError):  # a signalling NaN, or a library's complex number
            return math.nan
    return math.nan
