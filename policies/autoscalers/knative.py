"""The Knative Pod Autoscaler, which follows a long mean, and a short one in a panic."""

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
    COUNT_CAP,
    CellRange,
    Cells,
    add_cells,
    check_bounds,
    check_durations,
    check_intervals,
    check_positive,
    clamp,
    count_down,
    push,
    recent_maximum,
    round_up,
    slots_per_tick,
    sum_cells,
    tick,
    ticks_in,
    ticks_per_slot,
    tidy_number,
    window_ticks,
)
from policies.policy import FleetSettings
from sim.errors import InputError, check_real, check_whole
from sim.model import MAX_SERVERS, ROUNDING_GUARD

# Cells of memory, which the windows follow. LAST_POD is the ticks that it has yet to stay.
CLOCK, PANIC, LAST_POD = range(3)

TICK = 2.0  # seconds; not a setting in Knative
ALWAYS_BUFFERED = -1


class KnativePlan(NamedTuple):
    """Durations are in ticks, and the two rates are for one tick."""

    source: MetricSource
    weights: MetricWeights
    target: float
    utilization: float
    minimum: int
    maximum: int
    activation_scale: int
    period: int
    stable: int
    short: int
    panic: int
    panic_threshold: float
    up_rate: float
    down_rate: float
    grace: int
    retention: int
    burst_capacity: float
    sums: CellRange  # cell i sums the slots of i ticks ago
    delay: CellRange
    peak: int  # the cell of a panic's highest count, or 0 if the pods tell it


@dataclass(frozen=True, kw_only=True)
class Knative(Settings):
    utilization: float = 0.7
    minimum: int = 0
    maximum: int = 0
    activation_scale: int = 1
    stable_window: float = 60
    panic_share: float = 0.1
    panic_window: float = 6
    panic_threshold: float = 2.0
    up_rate: float = 1000.0
    down_rate: float = 2.0
    down_delay: float = 0
    grace: float = 30
    retention: float = 0
    burst_capacity: float = 211
    revision: int = REVISION

    def implied(self, given: Collection[str]) -> dict[str, Any]:
        if self.revision == 1:
            return {"burst_capacity": 0}
        return {"panic_window": tidy_number(self.panic_share * self.stable_window)}

    @property
    def reads_ready(self) -> bool:
        return True

    @property
    def decision_seconds(self) -> float:
        return 1  # it decides every TICK, on a sample of each second

    def growth_obstacle(self) -> str | None:
        if self.metric != "cpu" or (needed := self.target * self.utilization) < 1:
            return None
        return f"grows only above {needed:.0%} CPU, which no server passes here. Lower target=."

    def _check(self) -> None:
        check_revision(self.revision)
        check_positive(utilization=self.utilization, panic_threshold=self.panic_threshold)
        for name, example in (("utilization", 0.7), ("panic_share", 0.1)):
            if (share := check_real(name, getattr(self, name))) > 1:
                raise InputError(
                    f"{name} is a share of at most 1, such as {example}, not {share:g}."
                )
        check_positive(up_rate=self.up_rate, down_rate=self.down_rate)
        if (rate := min(self.up_rate, self.down_rate)) <= 1:
            raise InputError(f"up_rate and down_rate must be above 1, not {rate:g}.")
        check_bounds(self.minimum, self.maximum)
        if self.burst_capacity != ALWAYS_BUFFERED:
            check_real("burst_capacity, unless -1,", self.burst_capacity)
        durations = ("stable_window", "panic_window", "down_delay", "grace", "retention")
        check_durations(self.slot, **{name: getattr(self, name) for name in durations})
        check_intervals(self.slot, tick=TICK)
        if self.panic_window > self.stable_window:
            raise InputError(
                f"panic_window={self.panic_window:g} must not exceed "
                f"stable_window={self.stable_window:g}."
            )

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        self._check()
        slot, corrected = self.slot, self.revision > 1
        period, ticks = slots_per_tick(TICK, slot), ticks_per_slot(TICK, slot)
        stable = window_ticks(self.stable_window, TICK, slot)
        # A panic ends only when more than the stable window has passed.
        panic = (
            int(self.stable_window / (period * slot) + ROUNDING_GUARD) + 1 if corrected else stable
        )

        # An autoscaler that finds several pods begins in a panic, for want of a history.
        found = clamp(fleet.initial, 0, int(self.maximum)) if fleet.initial > 1 else 0
        memory = [0, panic + 1 if found else 0, 0]
        sums = add_cells(memory, stable, "stable_window")
        delay = add_cells(memory, window_ticks(self.down_delay, TICK, slot) - 1, "down_delay")
        apart = corrected and (source.delayed or delay.stop > delay.start)
        plan = KnativePlan(
            source=source,
            weights=self.weights(self.metric, fleet.capacity),
            target=float(self.target),
            utilization=float(self.utilization),
            minimum=int(self.minimum),
            maximum=int(self.maximum),
            activation_scale=min(
                check_whole("activation_scale", self.activation_scale, 1), MAX_SERVERS
            ),
            period=period,
            stable=stable,
            short=window_ticks(self.panic_window, TICK, slot),
            panic=panic,
            panic_threshold=float(self.panic_threshold),
            # The limit is on ready pods, so growth compounds within a slot only without a delay.
            up_rate=_compounded(self.up_rate, 1 if source.delayed else ticks),
            down_rate=_compounded(self.down_rate, ticks),
            grace=ticks_in(self.grace, TICK, slot),
            retention=ticks_in(self.retention, TICK, slot),
            burst_capacity=float(self.burst_capacity),
            sums=sums,
            delay=delay,
            peak=add_cells(memory, 1, "down_delay", found).start if apart else 0,
        )
        return PlanAndMemory(plan, memory)


def _compounded(rate: float, ticks: int) -> float:
    """Return `rate ** ticks`, cut so that it cannot overflow."""
    return math.pow(rate, min(ticks, math.log(COUNT_CAP) / math.log(rate)))


def knative(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: KnativePlan, memory: Cells
) -> int:
    """Knative KPA: follows the 60 s mean, or in a panic the 6 s mean, upwards only."""
    memory[plan.sums.start] += scaled_value(
        plan.weights, observe(memory, plan.source, n, arrived, ready)
    )
    pods = clamp(s, plan.minimum, plan.maximum)
    woken = pods == 0 and n > 0
    if woken:  # a request that finds no pod brings the tick forward
        memory[CLOCK] = 0
    if not tick(memory, CLOCK, plan.period):
        return pods

    steady, recent = _mean(memory, plan, plan.stable), _mean(memory, plan, plan.short)
    push(memory, plan.sums, 0)
    running = ready_replicas(pods, ready, plan.source)
    wanted = max(round_up(steady / plan.target / plan.utilization), int(woken))
    urgent = round_up(recent / plan.target / plan.utilization)
    wanted = _panic_or_follow(memory, plan, wanted, urgent, pods, max(running, 1))
    wanted = recent_maximum(memory, plan.delay, wanted)

    # The grace period runs from when the activator entered the request path to buffer bursts.
    spare = running * plan.target - recent - plan.burst_capacity
    buffered = plan.burst_capacity == ALWAYS_BUFFERED or (plan.burst_capacity > 0 and spare < 0)
    stays = memory[LAST_POD] > 0
    count_down(memory, LAST_POD)
    if wanted:
        memory[LAST_POD] = max(memory[LAST_POD], plan.retention, 0 if buffered else plan.grace)
    if pods and not running:  # it is still activating, and is then active for a stable window
        memory[LAST_POD] = max(memory[LAST_POD], plan.stable)
        return wanted or pods
    return wanted or min(pods, int(stays))


def _mean(memory: Cells, plan: KnativePlan, ticks: int) -> float:
    """Return the metric's mean over the last so many ticks."""
    return sum_cells(memory, plan.sums.start, ticks) / (ticks * plan.period) / plan.weights.scale


def _panic_or_follow(
    memory: Cells, plan: KnativePlan, wanted: int, urgent: int, pods: int, running: int
) -> int:
    """Return the pod count for this tick, and start or end a panic.

    `wanted` is the count that the stable window asks for, and `urgent` that of the panic window.
    """
    count_down(memory, PANIC)
    if urgent / running >= plan.panic_threshold:
        memory[PANIC] = plan.panic
    if memory[PANIC]:
        wanted = max(wanted, urgent)
    least = max(
        int(running / plan.down_rate + ROUNDING_GUARD), plan.activation_scale if wanted else 0
    )
    wanted = max(min(wanted, round_up(running * plan.up_rate)), least)
    if memory[PANIC]:
        wanted = max(wanted, memory[plan.peak] if plan.peak else pods)
    wanted = clamp(wanted, plan.minimum, plan.maximum)
    if plan.peak:
        memory[plan.peak] = wanted if memory[PANIC] else 0
    return wanted
