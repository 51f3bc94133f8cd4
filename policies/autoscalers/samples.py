"""Late metrics: what an HPA sees through metrics-server or Prometheus.

A sample is the metric's mean over a window. It is renewed once in a period, and is `delay` old when
it is first seen. The memory holds the last slots' values, newest first, and the present sample.

CPU is sampled for each pod. The controller counts a pod only if it was ready for the whole window.
It takes a newer pod as unready, and one that is too new to have any sample as missing.
"""

import math
from typing import NamedTuple

from policies.autoscalers.metrics import UNSEEN
from policies.autoscalers.timers_and_windows import (
    CellRange,
    Cells,
    add_cells,
    push,
    slots_in,
    slots_per_tick,
    tick,
)
from policies.policy import FleetSettings
from sim.model import ROUNDING_GUARD

# The cells of a sample, from `Sampler.cells` on. The last two are only for CPU.
CLOCK, VALUE, COUNTED, SAMPLED = range(4)
# A sample is kept in whole millionths.
PRECISION = 10**6
_FIRST_SAMPLE = 10.0  # the seconds for which a new pod has none
_NO_CELLS = CellRange(0, 0)


class Sampler(NamedTuple):
    """One metric's sampling, in slots. With no `values`, the true value is seen at once.

    The window covers the entries `first` to `last` of the values, the two ends only in part.
    """

    values: CellRange = _NO_CELLS
    first: int = 0
    last: int = 0
    first_share: float = 1.0
    last_share: float = 1.0
    period: int = 1
    cells: int = 0
    ready: CellRange = _NO_CELLS  # for CPU, the ready pods of the last slots
    requested: CellRange = _NO_CELLS  # and the requested ones, back to when a pod has a sample


class Lag(NamedTuple):
    """The parameters `metric_window`, `metric_period` and `metric_delay`, in seconds."""

    window: float
    period: float
    delay: float


def make_sampler(
    memory: list[int],
    lag: Lag,
    slot: float,
    of_last_slot: bool,
    per_pod: bool,
    fleet: FleetSettings,
) -> Sampler:
    """Return the sampler for a lag, and append its cells to the memory.

    `of_last_slot` is true of a metric whose newest value already describes the slot before.
    After a warm start, the past is taken to be like the first slot.
    """
    if not any(lag):
        return Sampler()
    window = (lag.window or lag.period or slot) if per_pod else lag.window
    first = last = slots_in(lag.delay, slot)
    first_share = last_share = 1.0
    if window:
        # In slots before now. Entry k of the values covers the time from k to k + 1.
        offset = 0 if of_last_slot else 1
        near, far = lag.delay / slot + offset, (lag.delay + window) / slot + offset
        first = math.floor(near + ROUNDING_GUARD)
        last = max(math.ceil(far - ROUNDING_GUARD) - 1, first)
        first_share, last_share = first + 1 - near, far - last
    cause = "metric_window or metric_delay, or use longer slots"
    sampler = Sampler(
        values=add_cells(memory, last + 1, cause, UNSEEN if fleet.initial else 0),
        first=first,
        last=last,
        first_share=first_share,
        last_share=last_share,
        period=slots_per_tick(lag.period, slot),
        cells=add_cells(memory, 4 if per_pod else 2, cause).start,
    )
    if not per_pod:
        return sampler
    young = math.ceil((lag.delay + _FIRST_SAMPLE) / slot - ROUNDING_GUARD)
    # A new pod's first window begins when it does, so one that is ready at once is never unready.
    ready = add_cells(memory, last + 1 if fleet.startup else young, cause)
    requested = add_cells(memory, young, cause)
    return sampler._replace(ready=ready, requested=requested)


def is_late(sampler: Sampler) -> bool:
    return sampler.values.stop > sampler.values.start


def is_per_pod(sampler: Sampler) -> bool:
    return sampler.ready.stop > sampler.ready.start


def record(memory: Cells, sampler: Sampler, value: int, requested: int, ready: int) -> None:
    """Add a slot's value and the last slot's pods, and renew the sample if that is due."""
    is_first = memory[sampler.values.start] == UNSEEN
    _add(memory, sampler.values, value, is_first)
    if is_per_pod(sampler):
        _add(memory, sampler.ready, ready, is_first)
        _add(memory, sampler.requested, requested, is_first)
    counted, sampled = sampler.cells + COUNTED, sampler.cells + SAMPLED
    if tick(memory, sampler.cells + CLOCK, sampler.period):
        precision = 1 if is_per_pod(sampler) else PRECISION  # a pod's CPU is in millionths already
        memory[sampler.cells + VALUE] = int(_mean(memory, sampler) * precision + 0.5)
        if is_per_pod(sampler):
            memory[counted] = _least(memory, sampler.ready)
            memory[sampled] = _least(memory, sampler.requested)
    elif is_per_pod(sampler):  # the newest pods are removed first
        memory[counted] = min(memory[counted], requested)
        memory[sampled] = min(memory[sampled], requested)


def _add(memory: Cells, history: CellRange, value: int, fill: bool) -> None:
    push(memory, history, value)
    for cell in range(history.start, history.stop if fill else history.start):
        memory[cell] = value


def _mean(memory: Cells, sampler: Sampler) -> float:
    """Return the mean of the values in the window."""
    first, last = sampler.values.start + sampler.first, sampler.values.start + sampler.last
    if first == last:
        return float(memory[first])
    total = sampler.first_share * memory[first] + sampler.last_share * memory[last]
    for cell in range(first + 1, last):
        total += memory[cell]
    return total / (sampler.first_share + sampler.last_share + last - first - 1)


def _least(memory: Cells, history: CellRange) -> int:
    least = memory[history.start]
    for cell in range(history.start + 1, history.stop):
        least = min(least, memory[cell])
    return least
