"""What an autoscaler sees: its metric, summed over the servers, and how many of them run.

The sum of `cpu` is the busy servers, so that every metric over its target is a server count.
"""

from fractions import Fraction
from typing import NamedTuple

from policies.autoscalers.timers_and_windows import Cells

METRICS = ("backlog", "rate", "cpu", "queue", "concurrency")
OF_LAST_SLOT = ("cpu", "queue", "concurrency")

# In place of the last backlog before a warm start, whose past is taken to be like its first slot.
UNSEEN = -1


class Watch(NamedTuple):
    """How to observe a fleet. If it `remembers`, the last cell of memory is the last backlog."""

    remembers: bool
    capacity: int
    delayed: bool


class Sight(NamedTuple):
    """This slot's backlog and arrivals, and the jobs that the last slot left out and served."""

    backlog: int
    arrived: int
    waiting: int
    served: int


class Gauge(NamedTuple):
    """A metric as whole weights on a Sight, over `scale`. So its sums can be kept in memory."""

    backlog: int = 0
    arrived: int = 0
    waiting: int = 0
    served: int = 0
    scale: float = 1.0


def make_gauge(metric: str, slot: float, job_seconds: float, capacity: int) -> Gauge:
    share = Fraction(job_seconds / slot).limit_denominator(max(capacity, 10**6))
    return {
        "backlog": Gauge(backlog=1),
        "rate": Gauge(arrived=1, scale=float(slot)),
        "cpu": Gauge(served=1, scale=float(capacity)),
        "queue": Gauge(waiting=1),
        "concurrency": Gauge(0, 0, share.denominator, share.numerator, float(share.denominator)),
    }[metric]


def observe(memory: Cells, watch: Watch, n: int, arrived: int, ready: int) -> Sight:
    """Look at a slot. It must be called once in each."""
    if not watch.remembers:
        return Sight(n, arrived, 0, 0)
    before = n if memory[-1] == UNSEEN else memory[-1]
    memory[-1] = n
    served = min(before, min(ready, before // watch.capacity + 1) * watch.capacity)  # no overflow
    return Sight(n, arrived, before - served, served)


def counted(gauge: Gauge, seen: Sight) -> int:
    """The metric, in units of `1 / gauge.scale`."""
    return (
        gauge.backlog * seen.backlog
        + gauge.arrived * seen.arrived
        + gauge.waiting * seen.waiting
        + gauge.served * seen.served
    )


def measured(gauge: Gauge, seen: Sight) -> float:
    return counted(gauge, seen) / gauge.scale


def running_among(replicas: int, ready: int, watch: Watch) -> int:
    """Those of the replicas that are not still starting."""
    return min(ready, replicas) if watch.delayed else replicas
