"""How long jobs wait: the slots from arrival to first service, first come first served."""

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from sim.queue import Queue


class Waits(NamedTuple):
    jobs: dict[int, int]  # how many waited for each number of slots
    longest_from: int  # the first slot, from 0, whose arrivals waited longest

    @property
    def longest(self) -> int:
        return max(self.jobs)

    @property
    def share_waited(self) -> float:
        total = sum(self.jobs.values())
        return (total - self.jobs[0]) / total

    def percentile(self, per_cent: int) -> int:
        """The least wait that at least this share of the jobs did not exceed."""
        waits, total = sorted(self.jobs), sum(self.jobs.values())
        counts = itertools.accumulate(self.jobs[wait] for wait in waits)
        return next(
            w for w, count in zip(waits, counts, strict=True) if 100 * count >= per_cent * total
        )


def waits(
    arrivals: Sequence[int],
    places: Sequence[int],
    backlog: Sequence[int],
    served: Sequence[Queue] | None,
) -> Waits:
    """Return the waits under a schedule. Without `served`, jobs already begun come first."""
    found, longest, longest_from, fresh = collections.Counter({0: 0}), 0, 0, 0
    line: collections.deque[list[int]] = collections.deque()  # the slot, and its jobs not yet begun
    for slot, jobs in enumerate([*arrivals, *[0] * (len(places) - len(arrivals))]):
        fresh += jobs
        begun = served[slot][-1] if served else min(fresh, places[slot] - backlog[slot] + fresh)
        if jobs:
            line.append([slot, jobs])
        while begun > 0:
            since, left = line[0]
            count = min(begun, left)
            found[slot - since] += count
            if slot - since > longest:
                longest, longest_from = slot - since, since
            begun, fresh, line[0][1] = begun - count, fresh - count, left - count
            if count == left:
                line.popleft()
    return Waits(found, longest_from)
