"""Where a sequence repeats itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adversary.problem.sequence_text import compress


class Stretch(NamedTuple):
    """The slots from `start` up to `stop`, in which the values repeat every `period`."""

    start: int
    stop: int
    period: int

    @property
    def length(self) -> int:
        return self.stop - self.start


def main_pattern(arrivals: Sequence[int]) -> Stretch | None:
    """Return the longest stretch in which a block with a job comes at least three times in a row.

    Return None if that stretch covers less than two fifths of the sequence.
    """
    start = 0
    best = Stretch(0, 0, 1)
    for segment in compress(arrivals):
        if segment.repeats > 2 and any(segment.block) and segment.length >= best.length:
            best = Stretch(start, start + segment.length, len(segment.block))
        start += segment.length
    return best if 5 * best.length >= 2 * len(arrivals) else None


def steady_stretch(values: Sequence[int], within: Stretch) -> Stretch | None:
    """Return the longest periodic stretch of `values` found inside `within`, or None.

    The stretch must hold two periods and cover half of `within`. It need not cover all, since a
    policy takes a while to settle, and an offline schedule also prepares for the end.
    """
    part = np.array(values[within.start : within.stop], np.int64)
    size = len(part)
    found = []
    # Guess the period from the middle half, the second half and the whole.
    for first, last in ((size // 4, size - size // 4), (size // 2, size), (0, size)):
        period = _period(part[first:last])
        breaks = np.flatnonzero(part[period:] != part[:-period]) if period else np.arange(size)
        edges = np.concatenate([[-1], breaks, [size - period]])
        widest = int(np.diff(edges).argmax())
        start, stop = within.start + edges[widest] + 1, within.start + edges[widest + 1] + period
        if period and stop - start >= max(2 * period, size / 2):
            found.append(Stretch(int(start), int(stop), period))
    return max(found, key=lambda stretch: (stretch.length, -stretch.period), default=None)


def _period(values: np.ndarray) -> int:
    """Return the least shift at which the first half of `values` occurs again, or 0 if none."""
    whole, half = values.tobytes(), values[: len(values) // 2].tobytes()
    at = whole.find(half, values.itemsize)
    while at > 0 and at % values.itemsize:
        at = whole.find(half, at + 1)
    return max(at, 0) // values.itemsize
