"""The replica count that one metric of an HPA asks for, as the controller's calculator finds it."""

import math
from typing import NamedTuple

from policies.autoscalers.metrics import (
    MetricWeights,
    Observation,
    metric_value,
    scaled_value,
)
from policies.autoscalers.samples import (
    COUNTED,
    PRECISION,
    SAMPLED,
    VALUE,
    Sampler,
    is_late,
    is_per_pod,
    record,
)
from policies.autoscalers.timers_and_windows import COUNT_CAP, Cells, round_up
from sim.model import ROUNDING_GUARD

# With "mean", the metric that the HPA gets is already divided by the ready pods.
TARGET_TYPES = ("average", "value", "pods", "mean-average", "mean-value")
AVERAGE, TOTAL, PODS, MEAN_AVERAGE, MEAN_TOTAL = range(5)


class MetricTarget(NamedTuple):
    """One metric of an HPA with its target. `kind` is an index into TARGET_TYPES."""

    weights: MetricWeights
    target: float
    kind: int
    percent: float  # the target in per cent, if the pods' mean is cut to a whole one; or else 0
    sampler: Sampler


class Tolerance(NamedTuple):
    """How far the metric may be below and above its target, as shares, before the count moves."""

    down: float
    up: float


def take_sample(
    memory: Cells, metric: MetricTarget, observed: Observation, requested: int, ready: int
) -> None:
    """Record this slot for a metric that is seen late. Call it once in each slot."""
    if is_late(metric.sampler):
        value = scaled_value(metric.weights, observed)
        if is_per_pod(metric.sampler):
            value = int(value / metric.weights.scale / max(ready, 1) * PRECISION + 0.5)
        record(memory, metric.sampler, value, requested, ready)


def seen_value(memory: Cells, metric: MetricTarget, observed: Observation, running: int) -> float:
    """Return the value that the HPA gets: a sum over the pods, or for some kinds their mean."""
    sampler = metric.sampler
    if not is_late(sampler):
        value = metric_value(metric.weights, observed)
    elif is_per_pod(sampler):
        value = memory[sampler.cells + VALUE] / PRECISION * running
    else:
        value = memory[sampler.cells + VALUE] / PRECISION / metric.weights.scale
    if metric.kind >= MEAN_AVERAGE:
        return value / running if running else 0.0
    return value


def propose(
    memory: Cells,
    metric: MetricTarget,
    tolerance: Tolerance,
    observed: Observation,
    replicas: int,
    running: int,
) -> int:
    """Return the count that a metric asks for, when `running` of the replicas are ready."""
    missing = 0
    if is_per_pod(metric.sampler):
        running = min(running, memory[metric.sampler.cells + COUNTED])
        missing = replicas - max(min(memory[metric.sampler.cells + SAMPLED], replicas), running)
    value = seen_value(memory, metric, observed, running)
    if metric.kind == PODS:
        return _propose_for_pods(metric, tolerance, value, replicas, running, missing)
    if metric.kind == TOTAL or metric.kind == MEAN_TOTAL:
        ratio, wanted = value / metric.target, round_up(value / metric.target * running)
    else:
        ratio, wanted = value / (metric.target * replicas), round_up(value / metric.target)
    return replicas if _is_within(tolerance, ratio) else wanted


def _propose_for_pods(
    metric: MetricTarget,
    tolerance: Tolerance,
    total: float,
    replicas: int,
    counted: int,
    missing: int,
) -> int:
    """Return the count for a metric that sums to `total` over the `counted` pods.

    The other pods are assumed to speak against the change: all of them as idle before growing, and
    the `missing` ones as fully used before shrinking. They never turn the change round.
    """
    if counted == 0:
        return replicas
    pods, first = counted, _ratio(metric, total, counted)
    if first > 1:
        pods = replicas
    elif first < 1:
        pods, total = counted + missing, total + missing * max(1.0, metric.target)
    ratio = _ratio(metric, total, pods)
    if _is_within(tolerance, ratio) or (first > 1) != (ratio > 1):
        return replicas
    if metric.percent:  # in floats, as in the controller, where 55 / 50 * 10 rounds up to 12
        return math.ceil(min(ratio * pods, COUNT_CAP))
    return round_up(total / metric.target)


def _ratio(metric: MetricTarget, total: float, pods: int) -> float:
    """Return the pods' mean over the target."""
    if metric.percent:
        return math.floor(100 * total / pods + ROUNDING_GUARD) / metric.percent
    return total / (metric.target * pods)


def _is_within(tolerance: Tolerance, ratio: float) -> bool:
    return -tolerance.down - ROUNDING_GUARD <= ratio - 1 <= tolerance.up + ROUNDING_GUARD
