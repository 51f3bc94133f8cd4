"""The timers and sliding windows that the autoscalers share, and checks of their parameters.

An autoscaler looks at its metric once in `interval` seconds. Each such look is a tick.
"""

import math
from collections.abc import Collection, MutableSequence
from typing import NamedTuple

from policies.policy import MAX_MEMORY
from sim.errors import InputError, check_real, check_whole, suggestion
from sim.model import MAX_SERVERS, ROUNDING_GUARD

Cells = MutableSequence[int]

MAX_DURATION = 10**9  # in slots
# More servers than any policy may have, yet far inside an int64.
COUNT_CAP = 10.0 * MAX_SERVERS


class CellRange(NamedTuple):
    """The cells `memory[start:stop]`."""

    start: int
    stop: int


def slots_in(seconds: float, slot: float) -> int:
    """Return a duration in slots, to the nearest, so that a short delay costs no long slot."""
    return int(seconds / slot + 0.5 + ROUNDING_GUARD)


def slots_per_tick(interval: float, slot: float) -> int:
    """Return the slots from one tick to the next, which are at least 1."""
    return max(1, slots_in(interval, slot))


def ticks_per_slot(interval: float, slot: float) -> int:
    """Return how many real ticks the one tick of a long slot stands for."""
    return max(1, slots_in(slot, interval))


def ticks_in(seconds: float, interval: float, slot: float) -> int:
    """Return after how many ticks a duration is first seen to be over."""
    return -(-slots_in(seconds, slot) // slots_per_tick(interval, slot))


def window_ticks(seconds: float, interval: float, slot: float) -> int:
    """Return the ticks in a window, which always holds the present tick."""
    return max(1, ticks_in(seconds, interval, slot))


def round_up(count: float) -> int:
    """Return a count of servers rounded up, but for float error, and cut to COUNT_CAP."""
    # The guard is relative: 21 / 0.7 is 30 servers, and any load at all is at least 1.
    return math.ceil(min(count, COUNT_CAP) * (1 - 1e-15))


def clamp(count: int, minimum: int, maximum: int) -> int:
    """Return the count within the minimum and the maximum. A maximum of 0 is no maximum."""
    if maximum and count > maximum:
        count = maximum
    return int(minimum if count < minimum else count)


def count_down(memory: Cells, timer: int) -> None:
    """Lower the timer in this cell by 1, but not below 0."""
    memory[timer] = max(memory[timer] - 1, 0)


def tick(memory: Cells, clock: int, period: int) -> bool:
    """Advance the clock in this cell by one slot, and return True if it ticks, as it does at 0."""
    due = memory[clock] == 0
    memory[clock] = period - 1 if due else memory[clock] - 1
    return due


def recent_maximum(memory: Cells, window: CellRange, value: int) -> int:
    """Add a value to a sliding window, and return the window's maximum.

    Cell i of the window is the largest of the last `i + 1` values.
    """
    start, stop = window
    if start == stop:
        return value
    largest = max(value, memory[stop - 1])
    for cell in range(stop - 1, start, -1):
        older = memory[cell - 1]
        memory[cell] = older if older > value else value  # in Python, quicker than a call to `max`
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
    """Return a computed number as typed: without float noise, and as an int if whole."""
    number = float(f"{number:.12g}")
    return int(number) if number.is_integer() else number


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"there is no {name} {value!r}. {suggestion(str(value), choices)}")


def check_positive(**values: float) -> None:
    for name, value in values.items():
        check_real(name, value, positive=True)


def check_durations(slot: float, **durations: float) -> None:
    """Raise InputError unless each duration is at least 0, and not too many slots long."""
    check_positive(slot=slot)
    for name, seconds in durations.items():
        if check_real(name, seconds) > MAX_DURATION * slot:
            raise InputError(
                f"{name}={seconds:g} is over {MAX_DURATION:,} slots of {slot:g} s. Shorten it, or "
                "use longer slots."
            )


def check_intervals(slot: float, **intervals: float) -> None:
    """Raise InputError unless each interval is above 0, and neither too long nor too short."""
    check_positive(**intervals)
    check_durations(slot, **intervals)
    for name, seconds in intervals.items():
        if slot > MAX_DURATION * seconds:
            raise InputError(
                f"{name}={seconds:g} ticks over {MAX_DURATION:,} times in a slot of {slot:g} s. "
                "Lengthen it, or use shorter slots."
            )


def check_bounds(minimum: int, maximum: int, least: int = 0) -> None:
    """Raise InputError unless `least <= minimum <= maximum`. A maximum of 0 is no maximum."""
    if max(check_whole("minimum", minimum, least), check_whole("maximum", maximum)) > MAX_SERVERS:
        raise InputError(f"minimum and maximum must be at most {MAX_SERVERS:.0e}.")
    if 0 < maximum < minimum:
        raise InputError(
            f"maximum={maximum} is below minimum={minimum}. Raise it, or set it to 0 for no limit."
        )


def add_cells(memory: list[int], cells: int, cause: str, value: int = 0) -> CellRange:
    """Append cells with this value to a memory, and return their range.

    Raises InputError if the memory gets too long, and advises lowering the parameter `cause`.
    """
    start = len(memory)
    if start + cells > MAX_MEMORY:
        raise InputError(
            f"it needs {start + cells:,} integers, and the limit is {MAX_MEMORY:,}. Lower {cause}."
        )
    memory += [value] * cells
    return CellRange(start, start + cells)
