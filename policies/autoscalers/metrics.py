"""What an autoscaler sees: its metric, summed over the servers, and how many of them run.

The sum of `cpu` is the busy servers, so that every metric over its target is a server count.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from policies.autoscalers.timers_and_windows import Cells
from sim.model import as_fraction

METRICS = ("backlog", "rate", "cpu", "queue", "concurrency", "running")
OF_LAST_SLOT = ("cpu", "queue", "concurrency", "running")

# In place of the last backlog before a warm start, whose past is taken to be like its first slot.
UNSEEN = -1
_SLACK = Fraction(1, 1000)  # jobs, for a limit such as 10/3 that was rounded to a decimal


class MetricSource(NamedTuple):
    """What is needed to observe a fleet.

    If it `remembers`, the last cell of memory is the last slot's backlog. `delayed` is true if
    servers take time to start.
    """

    remembers: bool
    capacity: int
    delayed: bool


class Observation(NamedTuple):
    """This slot's backlog and arrivals, and the jobs that the last slot left waiting and served."""

    backlog: int
    arrived: int
    waiting: int
    served: int


class MetricWeights(NamedTuple):
    """A metric as a weighted sum of an Observation's fields, divided by `scale`.

    The weights are whole numbers, so that sums of the metric can be kept in integer memory.
    """

    backlog: int = 0
    arrived: int = 0
    waiting: int = 0
    served: int = 0
    scale: float = 1.0


def at_limit(capacity: int, burst: float) -> int:
    """Return the jobs that a server works on at its CPU limit. `at_request` is the inverse."""
    return math.floor(capacity * as_fraction(burst) + _SLACK)


def at_request(capacity: int, burst: float) -> int:
    """Return the jobs that a server works on at 100% of its CPU request."""
    return math.ceil((capacity - _SLACK) / as_fraction(burst))


def metric_weights(
    metric: str, slot: float, job_seconds: float, capacity: int, burst: float
) -> MetricWeights:
    """Return a metric's weights. A server's capacity is `burst` times that of its CPU request."""
    share = Fraction(job_seconds / slot).limit_denominator(max(capacity, 10**6))
    return {
        "backlog": MetricWeights(backlog=1),
        "rate": MetricWeights(arrived=1, scale=float(slot)),
        "cpu": MetricWeights(served=1, scale=float(at_request(capacity, burst))),
        "queue": MetricWeights(waiting=1),
        "concurrency": MetricWeights(
            0, 0, share.denominator, share.numerator, float(share.denominator)
        ),
        "running": MetricWeights(served=share.numerator, scale=float(share.denominator)),
    }[metric]


def observe(memory: Cells, source: MetricSource, n: int, arrived: int, ready: int) -> Observation:
    """Return what can be seen in this slot. Call it once in each slot, as it updates the memory."""
    if not source.remembers:
        return Observation(n, arrived, 0, 0)
    before = n if memory[-1] == UNSEEN else memory[-1]
    memory[-1] = n
    served = min(before, min(ready, before // source.capacity + 1) * source.capacity)  # no overflow
    return Observation(n, arrived, before - served, served)


def scaled_value(weights: MetricWeights, observed: Observation) -> int:
    """Return the metric times `weights.scale`, which is a whole number."""
    return (
        weights.backlog * observed.backlog
        + weights.arrived * observed.arrived
        + weights.waiting * observed.waiting
        + weights.served * observed.served
    )


def metric_value(weights: MetricWeights, observed: Observation) -> float:
    return scaled_value(weights, observed) / weights.scale


def ready_replicas(replicas: int, ready: int, source: MetricSource) -> int:
    """Return how many of the replicas have finished starting."""
    return min(ready, replicas) if source.delayed else replicas
