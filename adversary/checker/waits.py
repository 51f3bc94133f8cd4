"""The check of a schedule's waits, from running totals of the jobs that arrived and started."""

import bisect
from fractions import Fraction
from itertools import accumulate, repeat
from operator import sub

from adversary.checker.model import Jobs, require, require_equal
from adversary.saved.documents import Service


def check_service(
    saved: Service | None, side: str, arrivals: list[int], servers: list[int], left: list[Jobs]
) -> None:
    """Raise Discrepancy unless one side's saved `service` figures fit its schedule.

    `servers` is the initial count followed by each slot's request. `left` holds the jobs left after
    each slot.
    """
    require(saved, f"The {side} service is missing.")
    arrived = list(accumulate(arrivals + [0] * (len(left) - len(arrivals))))
    started = [total - jobs[-1] for total, jobs in zip(arrived, left, strict=True)]

    def waiting_over(slots: int) -> int:
        """Return the number of jobs that wait more than `slots` slots."""
        later = zip(arrivals, map(sub, arrived, started[slots:]), strict=False)
        return sum([jobs if jobs < late else late for jobs, late in later if late > 0])

    # A slot's last job waits until as many jobs have started as had arrived by that slot.
    longest = max(
        0, *map(sub, map(bisect.bisect_left, repeat(started), arrived), range(len(arrived)))
    )
    p99 = bisect.bisect_left(
        range(longest), True, key=lambda w: 100 * waiting_over(w) <= arrived[-1]
    )
    figures: dict[str, Fraction | int] = {
        "server_slots": sum(servers[1:]),
        "starts": sum([rise for rise in map(sub, servers[1:], servers) if rise > 0]),
        "share_waited": Fraction(waiting_over(0), arrived[-1]),
        "p99_wait": p99,
        "longest_wait": longest,
    }
    for key, value in figures.items():
        require_equal(saved.get(key) if saved else None, value, f"The {side} {key}")
