"""The errors a user can cause, and the checks of single values that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """An argument, a file or a setting cannot be used.

    The message names the cause and, where there is one, the remedy. This is a `ValueError`, and the
    base class of `PolicyError` and `TooLarge`.
    """


class PolicyError(InputError):
    """A policy raised an exception, gave no usable answer, or does not suit the method.

    This is an `InputError`.
    """


class TooLarge(InputError):
    """The problem exceeds the time, memory or integer range of the method.

    This is an `InputError`. A smaller problem, or another method, may succeed.
    """


def check_whole(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int. Raise InputError unless it is a whole number >= `least`.

    `name` is the subject of the error message.
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral) and int(value) >= least:
            return int(value)
        if not isinstance(value, numbers.Integral) and float(value).is_integer():
            return check_whole(name, int(float(value)), least)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_real(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float. Raise InputError unless it is finite and at least 0.

    With `positive`, 0 is refused too. `name` is the subject of the error message.
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 if positive else number >= 0):
            return number + 0.0  # turns -0.0 into 0.0
    wanted = "above 0" if positive else "of at least 0"
    raise InputError(f"{name} must be a finite number {wanted}, not {value!r}.")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the choice nearest to `word`, or else lists all choices."""
    names = list(choices)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
