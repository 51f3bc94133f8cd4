"""Ray Serve, which follows a mean of samples once it has pointed one way for long enough.

Its samples, reports and delays do not line up with slots, and a burst that lasts one wide slot can
outlast a delay. So each slot is played in steps of about a second, with the metric held.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from policies.autoscalers.autoscaler import REVISION, PlanAndMemory, Settings, check_revision
from policies.autoscalers.metrics import (
    MetricSource,
    MetricWeights,
    observe,
    ready_replicas,
    scaled_value,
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
    push,
    round_up,
    slots_per_tick,
    sum_cells,
    tick,
    ticks_in,
    window_ticks,
)
from policies.policy import FleetSettings
from sim.model import ROUNDING_GUARD

# Cells of memory, which the samples follow. Revision 1 has only the first two.
# STREAK counts the decisions in a row that wanted more (above 0) or fewer (below 0).
# A report is its newest sample and the sum of the others. LATE is 1 + the count that a slot ended
# with, if that is not the one it answered.
REPORT_CLOCK, STREAK, SAMPLE_CLOCK, NEWEST, OLDER, LATE = range(6)

MAX_STEPS = 60
_INSTANT = 1e-6  # the steps by which a decision follows a sample


class RayPlan(NamedTuple):
    """Durations are in steps. Revision 1 has none, and counts delays and samples in reports."""

    source: MetricSource
    weights: MetricWeights
    target: float
    minimum: int
    maximum: int
    up_factor: float
    down_factor: float
    up_delay: int
    down_delay: int
    zero_delay: int
    steps: int
    answered: int  # the step whose count is the slot's
    report_period: int
    sample_period: int
    look_back: int
    samples: CellRange


@dataclass(frozen=True, kw_only=True)
class RayServe(Settings):
    target: float = 2.0
    minimum: int = 1
    maximum: int = 100
    look_back: float = 30
    interval: float = 10
    up_delay: float = 30
    down_delay: float = 600
    zero_delay: float = 600
    up_factor: float = 1.0
    down_factor: float = 1.0
    revision: int = REVISION

    def implied(self, given: Collection[str]) -> dict[str, Any]:
        return super().implied(given) | {"zero_delay": self.down_delay}

    @property
    def decision_seconds(self) -> float | None:
        # It is played in steps of a second, but these two metrics move only once in a slot.
        return self.interval if self.metric in ("queue", "concurrency") else None

    @property
    def reads_ready(self) -> bool:
        return True

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        check_revision(self.revision)
        check_bounds(self.minimum, self.maximum)
        check_positive(up_factor=self.up_factor, down_factor=self.down_factor)
        durations = ("look_back", "up_delay", "down_delay", "zero_delay")
        check_durations(self.slot, **{name: getattr(self, name) for name in durations})
        check_intervals(self.slot, interval=self.interval)
        if self.revision == 1:
            steps, step, decisions, memory = 0, self.slot, self.interval, [0, 0]
            sample_period, look_back = 1, window_ticks(self.look_back, self.interval, step)
        else:
            steps = min(math.ceil(self.slot), MAX_STEPS)
            step = decisions = self.slot / steps
            memory = [0] * (LATE + 1)
            sample_period = slots_per_tick(min(self.look_back / 5, self.interval), step)
            look_back = slots_per_tick(self.look_back, step)
        plan = RayPlan(
            source=source,
            weights=self.weights(self.metric, fleet.capacity),
            target=float(self.target),
            minimum=int(self.minimum),
            maximum=int(self.maximum),
            up_factor=float(self.up_factor),
            down_factor=float(self.down_factor),
            up_delay=ticks_in(self.up_delay, decisions, step),
            down_delay=ticks_in(self.down_delay, decisions, step),
            zero_delay=ticks_in(self.zero_delay, decisions, step),
            steps=steps,
            # In a slot of minutes, a delay of seconds must not cost all of it.
            answered=steps // 2 if self.slot > MAX_STEPS else 0,
            report_period=slots_per_tick(self.interval, step),
            sample_period=sample_period,
            look_back=look_back,
            samples=add_cells(memory, -(-look_back // sample_period), "look_back"),
        )
        return PlanAndMemory(plan, memory)


def ray_serve(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: RayPlan, memory: Cells
) -> int:
    """Ray Serve: the 30 s mean / target, once it has been higher for 30 s or lower for 600 s."""
    load = scaled_value(plan.weights, observe(memory, plan.source, n, arrived, ready))
    if plan.steps and memory[LATE]:
        s = memory[LATE] - 1
    replicas = clamp(s, plan.minimum, plan.maximum)
    first = clamp(round_up(plan.up_factor), plan.minimum, plan.maximum) if n else 0
    if ready_replicas(replicas, ready, plan.source) == 0:  # the first ones have no delay
        replicas = max(replicas, first)
    if not plan.steps:
        return _decide_by_slots(memory, plan, load, replicas, ready)

    answer = replicas
    for step in range(plan.steps):
        replicas = _decide(memory, plan, _reported_mean(memory, plan, load), replicas, ready)
        replicas = replicas or first  # a job that no report shows yet still wakes it
        if step == plan.answered:
            answer = replicas
    memory[LATE] = 0 if replicas == answer else replicas + 1
    if memory[REPORT_CLOCK] == 0:  # the next step replaces the report
        memory[NEWEST] = memory[OLDER] = 0
    return answer


def _reported_mean(memory: Cells, plan: RayPlan, load: int) -> float:
    """Advance by one step, and return the time average of the samples last reported.

    The newest sample counts until the next report.
    """
    if tick(memory, SAMPLE_CLOCK, plan.sample_period):
        push(memory, plan.samples, load)
    reports = tick(memory, REPORT_CLOCK, plan.report_period)
    since_report = plan.report_period - 1 - memory[REPORT_CLOCK]
    age_then = (-1 - memory[SAMPLE_CLOCK] - since_report) % plan.sample_period
    older = max(plan.look_back - age_then - 1, 0) // plan.sample_period
    if reports:
        memory[NEWEST] = memory[plan.samples.start]
        memory[OLDER] = sum_cells(memory, plan.samples.start + 1, older)
    span = older * plan.sample_period + age_then + since_report + _INSTANT
    return memory[NEWEST] + (memory[OLDER] - older * memory[NEWEST]) / span * plan.sample_period


def _decide_by_slots(memory: Cells, plan: RayPlan, load: int, replicas: int, ready: int) -> int:
    """Return the count under revision 1, which decides only at a report, on whole slots' means."""
    memory[plan.samples.start] += load
    if not tick(memory, REPORT_CLOCK, plan.report_period):
        return replicas
    mean = sum_cells(memory, plan.samples.start, plan.look_back) / (
        plan.look_back * plan.report_period
    )
    push(memory, plan.samples, 0)
    return _decide(memory, plan, mean, replicas, ready)


def _decide(memory: Cells, plan: RayPlan, mean: float, replicas: int, ready: int) -> int:
    """Return the count after one decision, which moves only once its delay has passed."""
    running = ready_replicas(replicas, ready, plan.source)
    if plan.source.delayed and running == 0:
        return replicas
    wish = mean / plan.weights.scale / plan.target
    wanted, factor = round_up(wish), plan.up_factor if wish > running else plan.down_factor
    if factor != 1:
        scaled = round_up(max(running + factor * (wish - running) - ROUNDING_GUARD, 0.0))
        wanted = running - 1 if wanted < running == scaled else scaled
    # Zero is reached only from one replica.
    wanted = clamp(max(wanted, int(replicas > 1)), plan.minimum, plan.maximum)

    if wanted > replicas:
        streak, delay = max(memory[STREAK], 0) + 1, plan.up_delay
    else:
        streak, delay = min(memory[STREAK], 0) - 1, plan.down_delay if wanted else plan.zero_delay
    if wanted == replicas or abs(streak) > delay:
        memory[STREAK] = 0
        return wanted
    memory[STREAK] = streak
    return replicas
