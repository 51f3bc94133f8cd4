"""What the autoscalers share: seconds as slots, clocks, windows, and checks of parameters.

An autoscaler looks at its metric once in `interval` seconds. Each such look is a tick.
"""

import math
from collections.abc import Collection, MutableSequence
from typing import NamedTuple

from policies.policy import MAX_MEMORY
from sim.errors import InputError, real, suggestion, whole
from sim.model import GUARD, MAX_SERVERS

Cells = MutableSequence[int]

MAX_DURATION = 10**9  # in slots
# More servers than any policy may have, yet far inside an int64.
COUNT_CAP = 10.0 * MAX_SERVERS


class CellRange(NamedTuple):
    """The cells `memory[start:stop]`."""

    start: int
    stop: int


def slots_in(seconds: float, slot: float) -> int:
    """To the nearest slot, so that a delay of seconds does not cost a slot of an hour."""
    return int(seconds / slot + 0.5 + GUARD)


def slots_per_tick(interval: float, slot: float) -> int:
    return max(1, slots_in(interval, slot))


def ticks_per_slot(interval: float, slot: float) -> int:
    """How many real ticks the one tick of a long slot stands for."""
    return max(1, slots_in(slot, interval))


def ticks_in(seconds: float, interval: float, slot: float) -> int:
    """How many ticks later a duration is first seen to be over."""
    return -(-slots_in(seconds, slot) // slots_per_tick(interval, slot))


def window_ticks(seconds: float, interval: float, slot: float) -> int:
    """The ticks in a window. It always holds the present one."""
    return max(1, ticks_in(seconds, interval, slot))


def round_up(count: float) -> int:
    # The guard is relative: 21 / 0.7 is 30 servers, and any load at all is at least 1.
    return math.ceil(min(count, COUNT_CAP) * (1 - 1e-15))


def clamp(count: int, minimum: int, maximum: int) -> int:
    """A maximum of 0 is no maximum."""
    return int(max(minimum, min(count, maximum) if maximum else count))


def count_down(memory: Cells, timer: int) -> None:
    memory[timer] = max(memory[timer] - 1, 0)


def tick(memory: Cells, clock: int, period: int) -> bool:
    """Advance a clock by one slot, and say whether it ticks. A clock at 0 does."""
    due = memory[clock] == 0
    memory[clock] = period - 1 if due else memory[clock] - 1
    return due


def recent_maximum(memory: Cells, window: CellRange, value: int) -> int:
    """Record a value in a window, and return the largest of it and those before.

    Cell i of the window is the largest of the last `i + 1` values.
    """
    start, stop = window
    if start == stop:
        return value
    largest = max(value, memory[stop - 1])
    for cell in range(stop - 1, start, -1):
        memory[cell] = max(value, memory[cell - 1])
    memory[start] = value
    return largest


def sum_cells(memory: Cells, start: int, cells: int) -> int:
    found = 0
    for cell in range(start, start + cells):
        found += memory[cell]
    return found


def push(memory: Cells, window: CellRange, value: int) -> None:
    """Put a value first in a window, and drop the last."""
    for cell in range(window.stop - 1, window.start, -1):
        memory[cell] = memory[cell - 1]
    memory[window.start] = value


def tidy_number(number: float) -> float:
    """A derived number as one would type it: an int if it is whole, and without float noise."""
    number = float(f"{number:.12g}")
    return int(number) if number.is_integer() else number


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"there is no {name} {value!r}. {suggestion(str(value), choices)}")


def check_positive(**values: float) -> None:
    for name, value in values.items():
        real(name, value, positive=True)


def check_durations(slot: float, **durations: float) -> None:
    check_positive(slot=slot)
    for name, seconds in durations.items():
        if real(name, seconds) > MAX_DURATION * slot:
            raise InputError(
                f"{name}={seconds:g} is over {MAX_DURATION:,} slots of {slot:g} s. Shorten it, or "
                "use longer slots."
            )


def check_intervals(slot: float, **intervals: float) -> None:
    check_positive(**intervals)
    check_durations(slot, **intervals)
    for name, seconds in intervals.items():
        if slot > MAX_DURATION * seconds:
            raise InputError(
                f"{name}={seconds:g} ticks over {MAX_DURATION:,} times in a slot of {slot:g} s. "
                "Lengthen it, or use shorter slots."
            )


def check_bounds(minimum: int, maximum: int, least: int = 0) -> None:
    if max(whole("minimum", minimum, least), whole("maximum", maximum)) > MAX_SERVERS:
        raise InputError(f"minimum and maximum must be at most {MAX_SERVERS:.0e}.")
    if 0 < maximum < minimum:
        raise InputError(
            f"maximum={maximum} is below minimum={minimum}. Raise it, or set it to 0 for no limit."
        )


def add_cells(memory: list[int], cells: int, cause: str, value: int = 0) -> CellRange:
    """Add cells to a memory. `cause` names the parameters that make them many."""
    start = len(memory)
    if start + cells > MAX_MEMORY:
        raise InputError(
            f"it needs {start + cells:,} integers, and the limit is {MAX_MEMORY:,}. Lower {cause}."
        )
    memory += [value] * cells
    return CellRange(start, start + cells)
