"""The errors a user can cause, and the checks of single values that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class PolicyError(InputError):
    """A policy raised, gave no usable answer, or does not suit the method."""


class TooLarge(InputError):
    """The problem exceeds the time, memory or integer range of the method."""


def whole(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral) and int(value) >= least:
            return int(value)
        if not isinstance(value, numbers.Integral) and float(value).is_integer():
            return whole(name, int(float(value)), least)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def real(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, if it is finite and not negative (or positive)."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 if positive else number >= 0):
            return number + 0.0  # turns -0.0 into 0.0
    wanted = "above 0" if positive else "of at least 0"
    raise InputError(f"{name} must be a finite number {wanted}, not {value!r}.")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    names = list(choices)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
