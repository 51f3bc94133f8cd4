"""KEDA, which gives an HPA a way to zero and back."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from policies.autoscalers.autoscaler import PlanAndMemory
from policies.autoscalers.hpa import (
    COOLDOWN,
    POLL_CLOCK,
    SYNC_CLOCK,
    Hpa,
    HpaPlan,
    age_windows,
    observe_and_sample,
    reconcile,
)
from policies.autoscalers.hpa_proposals import seen_value
from policies.autoscalers.metrics import MetricSource, Observation
from policies.autoscalers.timers_and_windows import (
    Cells,
    add_cells,
    check_bounds,
    check_durations,
    check_intervals,
    clamp,
    count_down,
    slots_in,
    slots_per_tick,
    tick,
)
from policies.policy import FleetSettings
from sim.errors import InputError, check_real, check_whole

NO_IDLE_COUNT = -1


class KedaPlan(NamedTuple):
    """KEDA's settings as plain numbers, with durations in slots. It `sleeps` if it can go idle."""

    hpa: HpaPlan
    sleeps: bool
    idle: int
    activations: tuple[float, ...]  # one for each of the HPA's metrics
    polling: int
    busy: int  # the cell that says whether a rate was active since the last poll, or 0
    cooldown: int
    wakes_on_backlog: bool


@dataclass(frozen=True, kw_only=True)
class Keda(Hpa):
    minimum: int = 0
    maximum: int = 100
    idle: int = NO_IDLE_COUNT
    activation: float = 0
    second_activation: float = 0
    polling: float = 30
    cooldown: float = 300
    initial_cooldown: float = 0
    wakes_on_backlog: bool = False

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        check_bounds(self.minimum, self.maximum)
        check_durations(self.slot, cooldown=self.cooldown, initial_cooldown=self.initial_cooldown)
        check_intervals(self.slot, polling=self.polling)
        idle = check_whole("idle", self.idle, least=NO_IDLE_COUNT)
        if idle >= self.minimum:
            raise InputError(f"idle={idle} must be below minimum={self.minimum}.")
        # CPU wakes nothing, since it cannot be read without pods.
        activations = tuple(
            math.inf if metric == "cpu" else check_real(name, getattr(self, name))
            for metric, name in zip(self.metrics, ("activation", "second_activation"), strict=False)
        )
        sleeps = (self.minimum == 0 or idle != NO_IDLE_COUNT) and min(activations) < math.inf
        hpa, memory = self._plan_from(max(int(self.minimum), 1), fleet, source)
        if self.initial_cooldown:
            memory[COOLDOWN] = slots_in(self.initial_cooldown, self.slot) + 1
        polling = slots_per_tick(self.polling, self.slot)
        cooldown = slots_in(self.cooldown, self.slot)
        busy = add_cells(memory, 1, "stabilization").start if sleeps and self.reads_arrivals else 0
        plan = KedaPlan(
            hpa,
            sleeps,
            max(idle, 0),
            activations,
            polling,
            busy,
            cooldown,
            bool(self.wakes_on_backlog),
        )
        return PlanAndMemory(plan, memory)


def keda(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: KedaPlan, memory: Cells
) -> int:
    """KEDA: an HPA that wakes on a 30 s poll and goes to zero after a 300 s cool-down."""
    hpa = plan.hpa
    observed = observe_and_sample(memory, hpa, n, s, arrived, ready)
    replicas = found = clamp(s, 0 if plan.sleeps else hpa.minimum, hpa.maximum)
    count_down(memory, COOLDOWN)
    if plan.sleeps:
        polls = tick(memory, POLL_CLOCK, plan.polling)
        if _is_found_active(memory, plan, observed, ready, polls):
            memory[COOLDOWN] = plan.cooldown
            replicas = max(replicas, hpa.minimum)
        elif polls and memory[COOLDOWN] == 0:
            replicas = min(replicas, plan.idle)
    if not tick(memory, SYNC_CLOCK, hpa.period):
        return replicas
    syncs = hpa.syncs - (replicas != found)  # the HPA first sees KEDA's change at its next sync
    if syncs and replicas >= hpa.minimum:
        return reconcile(memory, hpa, observed, replicas, ready, syncs)
    age_windows(memory, hpa)
    # At 0 the HPA is off, but it lifts any other idle count to its minimum.
    return hpa.minimum if syncs and replicas else replicas


def _is_found_active(
    memory: Cells, plan: KedaPlan, observed: Observation, ready: int, polls: bool
) -> bool:
    """Return True if this slot has a poll that finds a trigger active.

    A real rate is a mean over time, so under `rate` the slots since the last poll count too.
    """
    active = polls and plan.wakes_on_backlog and observed.backlog > plan.activations[0]
    for k, metric in enumerate(plan.hpa.metrics):
        if polls or metric.weights.arrived:
            active = active or seen_value(memory, metric, observed, ready) > plan.activations[k]
    if plan.busy:
        active = active or memory[plan.busy] > 0
        memory[plan.busy] = int(active and not polls)
    return active and polls
