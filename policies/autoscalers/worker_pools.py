"""Worker pools, which grow at once and differ in when they let an idle worker go."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from policies.autoscalers.autoscaler import REVISION, PlanAndMemory, Settings, check_revision
from policies.autoscalers.metrics import (
    MetricSource,
    MetricWeights,
    metric_value,
    observe,
    ready_replicas,
)
from policies.autoscalers.timers_and_windows import (
    CellRange,
    Cells,
    add_cells,
    check_bounds,
    check_durations,
    check_intervals,
    check_positive,
    clamp,
    count_down,
    recent_maximum,
    round_up,
    slots_in,
    slots_per_tick,
    tick,
    ticks_in,
)
from policies.policy import FleetSettings
from sim.errors import InputError, check_whole

# Cells of memory: Celery's, Dask's, and that of the random switch-off.
KEEPALIVE = CLOCK = DELAY = 0
UNDRAWN = -1


class WorkerDemand(NamedTuple):
    """How a pool turns its metric into a number of workers."""

    source: MetricSource
    weights: MetricWeights
    target: float


def _demand(settings: Settings, source: MetricSource) -> WorkerDemand:
    return WorkerDemand(
        source, settings.weights(settings.metric, source.capacity), float(settings.target)
    )


def _workers_for(memory: Cells, demand: WorkerDemand, n: int, arrived: int, ready: int) -> int:
    """Return the workers that the metric asks for, and at least 1 while there is a job."""
    load = metric_value(demand.weights, observe(memory, demand.source, n, arrived, ready))
    return max(round_up(load / demand.target), min(n, 1))


class CeleryPlan(NamedTuple):
    """Celery's settings as plain numbers. `keepalive` is in slots."""

    demand: WorkerDemand
    minimum: int
    maximum: int
    keepalive: int
    renewed_by_tasks: bool


@dataclass(frozen=True, kw_only=True)
class Celery(Settings):
    minimum: int = 0
    maximum: int = 0
    keepalive: float = 30
    version: str = "5.6.3"

    @property
    def _renewed_by_tasks(self) -> bool:
        return [int(part) for part in re.findall(r"\d{1,9}", self.version)] >= [5, 7]

    @property
    def reads_arrivals(self) -> bool:
        return super().reads_arrivals or self._renewed_by_tasks

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        check_bounds(self.minimum, self.maximum)
        check_durations(self.slot, keepalive=self.keepalive)
        if not re.fullmatch(r"v?\d+(\.\d+){0,2}", self.version):
            raise InputError(f"version is Celery's, such as 5.7 or 5.6.3, not {self.version!r}.")
        bounds = int(self.minimum), int(self.maximum)
        keepalive = slots_in(self.keepalive, self.slot)
        plan = CeleryPlan(_demand(self, source), *bounds, keepalive, self._renewed_by_tasks)
        return PlanAndMemory(plan, [0])


def celery(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: CeleryPlan, memory: Cells
) -> int:
    """Celery: a process for every job, but no fewer until 30 s after the last scale-up."""
    jobs = _workers_for(memory, plan.demand, n, arrived, ready)
    processes = clamp(s, plan.minimum, plan.maximum)
    wanted = clamp(jobs, plan.minimum, plan.maximum)
    count_down(memory, KEEPALIVE)
    if wanted > processes or (plan.renewed_by_tasks and arrived > 0):
        memory[KEEPALIVE] = plan.keepalive
    return max(wanted, processes) if memory[KEEPALIVE] else wanted


class DaskPlan(NamedTuple):
    """Dask's settings as plain numbers. `kept` is the window of recently wanted workers."""

    demand: WorkerDemand
    minimum: int
    maximum: int
    period: int
    job_size: float
    job_seconds: float
    target_duration: float
    kept: CellRange
    pauses: bool  # whether it makes no decision while workers start


@dataclass(frozen=True, kw_only=True)
class Dask(Settings):
    minimum: int = 0
    maximum: int = 0
    target_duration: float = 5
    wait_count: int = 3
    interval: float = 1
    job_size: float = 1
    revision: int = REVISION

    @property
    def reads_ready(self) -> bool:
        return True

    @property
    def decision_seconds(self) -> float:
        return self.interval

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        check_bounds(self.minimum, self.maximum)
        check_revision(self.revision)
        check_positive(target_duration=self.target_duration, job_size=self.job_size)
        check_intervals(self.slot, interval=self.interval)
        spared = check_whole("wait_count", self.wait_count, least=1) - 1
        # A long slot holds several real ticks, so the wait then takes fewer of ours.
        cells = min(spared, ticks_in(spared * self.interval, self.interval, self.slot))
        # A rate or a CPU share is no stock of jobs to finish in time.
        counts_jobs = self.metric not in ("rate", "cpu")
        memory = [0]
        plan = DaskPlan(
            demand=_demand(self, source),
            minimum=int(self.minimum),
            maximum=int(self.maximum),
            period=slots_per_tick(self.interval, self.slot),
            job_size=float(self.job_size if counts_jobs else 1),
            job_seconds=float(self.job_time(fleet.capacity) if counts_jobs else 1),
            target_duration=float(self.target_duration if counts_jobs else 1),
            kept=add_cells(memory, cells, "wait_count", fleet.initial),
            pauses=source.delayed and self.revision > 2,
        )
        return PlanAndMemory(plan, memory)


def dask(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: DaskPlan, memory: Cells
) -> int:
    """Dask Adaptive: enough workers to finish in 5 s; closes one found idle 3 times in a row."""
    jobs = _workers_for(memory, plan.demand, n, arrived, ready)
    workers = clamp(s, plan.minimum, plan.maximum)
    if not tick(memory, CLOCK, plan.period) or (plan.pauses and ready < s):
        return workers
    needed = min(jobs, round_up(jobs * plan.job_size * plan.job_seconds / plan.target_duration))
    # A worker with a job stays even when fewer are needed. One that is still starting does not.
    busy = min(jobs, ready_replicas(workers, ready, plan.demand.source))
    wanted = clamp(max(needed, busy), plan.minimum, plan.maximum)
    return min(max(workers, wanted), recent_maximum(memory, plan.kept, wanted))


class DelayedOffPlan(NamedTuple):
    """`busy` is the window of the servers that recent slots needed."""

    demand: WorkerDemand
    busy: CellRange


@dataclass(frozen=True, kw_only=True)
class DelayedOff(Settings):
    wait: int = 4

    @property
    def reads_slot(self) -> bool:
        return self.metric in ("rate", "concurrency")

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        memory: list[int] = []
        busy = add_cells(memory, check_whole("wait", self.wait), "wait", fleet.initial)
        return PlanAndMemory(DelayedOffPlan(_demand(self, source), busy), memory)


def delayed_off(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: DelayedOffPlan, memory: Cells
) -> int:
    """A server for every job; each stays on until it has been idle for `wait` slots."""
    # Jobs go to the most recently busy servers, so server k is idle whenever n < k.
    return recent_maximum(memory, plan.busy, _workers_for(memory, plan.demand, n, arrived, ready))


@dataclass(frozen=True, kw_only=True)
class RandomDelayedOff(DelayedOff):
    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        memory = [UNDRAWN]
        busy = add_cells(memory, check_whole("wait", self.wait, least=1) - 1, "wait", fleet.initial)
        return PlanAndMemory(DelayedOffPlan(_demand(self, source), busy), memory)


def random_delayed_off(
    n: int,
    s: int,
    alpha: float,
    arrived: int,
    ready: int,
    plan: DelayedOffPlan,
    memory: Cells,
    rng: Any,
) -> int:
    """As delayed-off, but idle for a random time below `wait` slots, as in ski rental."""
    jobs = _workers_for(memory, plan.demand, n, arrived, ready)
    start, stop = plan.busy
    if start == stop:
        return jobs
    # Drawing only when no delay could keep a server idle leaves each idle spell an unbiased draw.
    if memory[DELAY] == UNDRAWN or jobs >= memory[stop - 1]:
        wait = stop - start + 1
        growth = wait / (wait - 1)  # each delay is so many times as likely as the one before
        delay = math.log(1 + rng.random() * (growth**wait - 1)) / math.log(growth)
        memory[DELAY] = min(int(delay), wait - 1)
    servers = max(jobs, memory[start + memory[DELAY] - 1]) if memory[DELAY] else jobs
    recent_maximum(memory, plan.busy, jobs)
    return servers
