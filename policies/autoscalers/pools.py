"""Worker pools, which grow at once and differ in when they let an idle worker go."""

from typing import Any

from policies.autoscalers.parts import (
    blank,
    bounded,
    check_bounds,
    check_durations,
    check_intervals,
    check_positive,
    count_down,
    recent_maximum,
    round_up,
    slots_in,
    tick,
    ticks_in,
)
from sim.errors import whole

# Cells of memory: Celery's, then Dask's.
KEEPALIVE = 0
CLOCK, BUSY = range(2)


def _celery_memory(minimum: int, maximum: int, keepalive: float, slot: float) -> list[int]:
    check_bounds(minimum, maximum)
    check_durations(slot, keepalive=keepalive)
    return [0]


def celery(
    n: int,
    s: int,
    alpha: float,
    minimum: int = 0,
    maximum: int = 0,
    keepalive: float = 30,
    slot: float = 15,
    memory: Any = _celery_memory,
) -> float:
    """Celery: a process for every job, but no fewer until 30 s after the last scale-up."""
    processes, wanted = bounded(s, minimum, maximum), bounded(n, minimum, maximum)
    count_down(memory, KEEPALIVE)
    if wanted > processes:
        memory[KEEPALIVE] = slots_in(keepalive, slot)
    return max(wanted, processes) if memory[KEEPALIVE] else wanted


def _dask_memory(
    minimum: int,
    maximum: int,
    target_duration: float,
    wait_count: int,
    interval: float,
    job_size: float,
    slot: float,
) -> list[int]:
    check_bounds(minimum, maximum)
    check_positive(target_duration=target_duration, job_size=job_size)
    check_intervals(slot, interval=interval)
    spared = whole("wait_count", wait_count, least=1) - 1
    # A long slot holds several real ticks, so the wait then takes fewer of ours.
    return blank(BUSY + min(spared, ticks_in(spared * interval, interval, slot)), "wait_count")


def dask(
    n: int,
    s: int,
    alpha: float,
    minimum: int = 0,
    maximum: int = 0,
    target_duration: float = 5,
    wait_count: int = 3,
    interval: float = 1,
    job_size: float = 1,
    slot: float = 15,
    memory: Any = _dask_memory,
) -> float:
    """Dask Adaptive: enough workers to finish in 5 s; closes one found idle 3 times in a row."""
    workers = bounded(s, minimum, maximum)
    if not tick(memory, CLOCK, interval, slot):
        return workers
    needed = round_up(n * float(job_size) * slot / target_duration)
    workers = bounded(max(workers, min(n, needed)), minimum, maximum)
    # Only idle workers close, so one with a job stays even when fewer are needed.
    kept = recent_maximum(memory, BUSY, min(workers, max(n, minimum)))
    return min(workers, kept)


def _delayed_off_memory(wait: int) -> list[int]:
    return blank(whole("wait", wait), "wait")


def delayed_off(
    n: int, s: int, alpha: float, wait: int = 4, memory: Any = _delayed_off_memory
) -> float:
    """A server for every job; each stays on until it has been idle for `wait` slots."""
    # Jobs go to the most recently busy servers, so server k is idle whenever n < k.
    return recent_maximum(memory, 0, n)
