"""How long jobs wait: the slots from arrival to first service, first come first served."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from sim.queue import Queue


class Waits(NamedTuple):
    """The distribution of the jobs' waits under one schedule."""

    jobs: dict[int, int]  # for each wait in slots, the number of jobs that waited so long
    longest_from: int  # the first slot, from 0, whose arrivals waited longest

    @property
    def longest(self) -> int:
        return max(self.jobs)

    @property
    def share_waited(self) -> float:
        """The share of the jobs that were not served in the slot of their arrival."""
        total = sum(self.jobs.values())
        return (total - self.jobs[0]) / total

    def percentile(self, per_cent: int) -> int:
        """Return the least wait that at least `per_cent` per cent of the jobs did not exceed."""
        waits = sorted(self.jobs)
        total = sum(self.jobs.values())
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
    """Return the waits under a schedule that can work on `places[t]` jobs in slot t.

    `backlog` and `served` are as in `Schedule`. Without `served`, jobs already begun come first.
    """
    jobs_by_wait = {0: 0}
    longest = 0
    longest_from = 0
    unstarted = 0
    oldest_slot = -1
    oldest_left = 0  # the jobs not yet begun that arrived in `oldest_slot`
    for slot, jobs in enumerate([*arrivals, *[0] * (len(places) - len(arrivals))]):
        unstarted += jobs
        starting = served[slot][-1] if served else places[slot] - backlog[slot] + unstarted
        while starting > 0 and unstarted:
            while not oldest_left:
                oldest_slot += 1
                oldest_left = arrivals[oldest_slot]
            count = starting if starting < oldest_left else oldest_left
            wait = slot - oldest_slot
            jobs_by_wait[wait] = jobs_by_wait.get(wait, 0) + count
            if wait > longest:
                longest, longest_from = wait, oldest_slot
            starting -= count
            unstarted -= count
            oldest_left -= count
    return Waits(jobs_by_wait, longest_from)
