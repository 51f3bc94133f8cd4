"""The same arrivals in slots of another width."""

import itertools
from typing import NamedTuple

from adversary.traces.options import format_duration
from sim.errors import TooLarge
from sim.schedule import MAX_SLOTS, Arrivals


class Bins(NamedTuple):
    """Arrivals in intervals of `width` nanoseconds. If they `can_split`, slots may be narrower."""

    arrivals: Arrivals
    width: int
    can_split: bool = False

    def allows(self, width: int) -> bool:
        return width % self.width == 0 or (self.can_split and width < self.width)

    def slots(self, width: int) -> int:
        """Return how many slots of this width cover the intervals."""
        return -(-len(self.arrivals) * self.width // width)

    def in_slots(self, width: int, notices: list[str]) -> Arrivals:
        """Return the arrivals in slots of this width, with each count spread evenly in time."""
        if width == self.width:
            return self.arrivals
        if self.slots(width) > MAX_SLOTS:
            raise TooLarge(
                f"That is {self.slots(width):,} slots of {format_duration(width)} (limit "
                f"{MAX_SLOTS:,}). Use a wider --slot."
            )
        if width < self.width:
            notices.append(
                f"The rows are {format_duration(self.width)} apart, so each count was spread "
                f"evenly over slots of {format_duration(width)}. Real bursts within a row would "
                "make waits longer."
            )
        counts = (*self.arrivals, 0)
        before = [0, *itertools.accumulate(self.arrivals)]
        totals = []
        for slot in range(self.slots(width) + 1):
            row, into = divmod(min(slot * width, len(self.arrivals) * self.width), self.width)
            totals.append(before[row] + (2 * counts[row] * into + self.width) // (2 * self.width))
        return tuple(later - earlier for earlier, later in itertools.pairwise(totals))
