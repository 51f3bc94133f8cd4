"""The Kubernetes Horizontal Pod Autoscaler.

At each sync its metrics propose a replica count. The stabilisation windows smooth the proposals,
and the scaling policies limit how fast the count changes.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from policies.autoscalers.autoscaler import (
    CPU_TARGET,
    REVISION,
    PlanAndMemory,
    Settings,
    check_metric,
    check_revision,
)
from policies.autoscalers.hpa_proposals import (
    TARGET_TYPES,
    MetricTarget,
    Tolerance,
    propose,
    take_sample,
)
from policies.autoscalers.hpa_rate_limits import (
    Direction,
    RateLimit,
    ScaleEvents,
    make_events,
    record_change,
    scale_towards,
)
from policies.autoscalers.metrics import (
    OF_LAST_SLOT,
    MetricSource,
    Observation,
    observe,
    ready_replicas,
)
from policies.autoscalers.samples import Lag, make_sampler
from policies.autoscalers.timers_and_windows import (
    CellRange,
    Cells,
    add_cells,
    check_bounds,
    check_choice,
    check_durations,
    check_intervals,
    clamp,
    recent_maximum,
    slots_per_tick,
    tick,
    ticks_per_slot,
    tidy_number,
    window_ticks,
)
from policies.policy import FleetSettings
from sim.errors import InputError, check_real, check_whole
from sim.model import ROUNDING_GUARD

# Cells of memory, which the windows follow. The HPA leaves KEDA's two at 0.
SYNC_CLOCK, POLL_CLOCK, COOLDOWN = range(3)

# The window of lowest proposals holds how far each is below this, so that 0 is no proposal.
_ABOVE_ALL = 10**15
_MAX_CPU_LIMIT = 100_000


class ScalingPolicy(NamedTuple):
    """A change of at most `value` pods, or percent, in `period` seconds."""

    value: float
    percent: bool
    period: float

    def __str__(self) -> str:
        return f"{self.value}{'%' if self.percent else ''}/{self.period}"


class HpaPlan(NamedTuple):
    """An HPA's settings as plain numbers. `period` is the slots between ticks."""

    source: MetricSource
    metrics: tuple[MetricTarget, ...]
    minimum: int
    maximum: int
    period: int
    syncs: int  # in a tick
    behavior: bool
    up: Direction
    down: Direction
    highest: CellRange
    lowest: CellRange
    tolerance: Tolerance
    events: ScaleEvents
    # The count at the start, and the cell that is 1 until the first proposal, or 0 for no cell.
    # That count enters each window that is not empty, together with the first proposal.
    initial: int
    unsynced: int
    windows: tuple[bool, bool]  # whether the windows of highest and of lowest are above 0 s


@dataclass(frozen=True, kw_only=True)
class Hpa(Settings):
    target_type: str = "average"
    second_metric: str = "none"
    second_target: float = 1.0
    second_target_type: str = "average"
    minimum: int = 1
    maximum: int = 0
    tolerance: float = 0.1
    stabilization: float = 300
    sync: float = 15
    behavior: bool = False
    up_window: float = 0
    up_tolerance: float = 0.1
    up_pods: int = 4
    up_pods_period: float = 15
    up_percent: int = 100
    up_percent_period: float = 15
    up_more: str = ""
    up_select: str = "max"
    down_tolerance: float = 0.1
    down_pods: int = 0
    down_pods_period: float = 15
    down_percent: int = 100
    down_percent_period: float = 15
    down_more: str = ""
    down_select: str = "max"
    metric_window: float = 0
    metric_period: float = 0
    metric_delay: float = 0
    second_metric_window: float = 0
    second_metric_period: float = 0
    second_metric_delay: float = 0
    cpu_limit: float = 1.0
    whole_percent: bool = True
    revision: int = REVISION

    def implied(self, given: Collection[str]) -> dict[str, Any]:
        values = super().implied(given)
        if self.metric == "cpu":
            values["target_type"] = "pods"
        if self.second_metric == "cpu":
            values |= {"second_target": CPU_TARGET, "second_target_type": "pods"}
        window = "stabilization" in given and self.revision > 1
        values["behavior"] = window or any(name.startswith(("up_", "down_")) for name in given)
        for side in ("up", "down"):
            values[f"{side}_tolerance"] = self.tolerance
            if any(f"{side}_{kind}" in given for kind in ("pods", "percent", "more")):
                values |= {f"{side}_pods": 0, f"{side}_percent": 0}  # a list replaces the default
            if self.revision == 1:
                values |= {f"{side}_pods_period": self.sync, f"{side}_percent_period": self.sync}
        return values

    @property
    def metrics(self) -> tuple[str, ...]:
        return (self.metric,) if self.second_metric == "none" else (self.metric, self.second_metric)

    @property
    def reads_ready(self) -> bool:
        return super().reads_ready or {self.target_type, self.second_target_type} != {"average"}

    @property
    def decision_seconds(self) -> float:
        return self.sync

    @property
    def lags(self) -> tuple[float, ...]:
        found = []
        for prefix, metric in zip(("", "second_"), self.metrics, strict=False):
            lag = Lag(*(getattr(self, f"{prefix}metric_{name}") for name in Lag._fields))
            found += [lag.period, 0 if lag.window or metric == "cpu" else lag.delay]
        return tuple(filter(None, found))

    @property
    def burst(self) -> float:
        if not 1 <= check_real("cpu_limit", self.cpu_limit) <= _MAX_CPU_LIMIT:
            raise InputError(
                f"cpu_limit is a pod's CPU limit over its request, from 1 to {_MAX_CPU_LIMIT:,}, "
                f"not {self.cpu_limit}."
            )
        return float(self.cpu_limit) if "cpu" in self.metrics else 1.0

    def growth_obstacle(self) -> str | None:
        needed = self.target * (1 + self.up_tolerance)
        if self.metrics != ("cpu",) or needed < self.cpu_limit - ROUNDING_GUARD:
            return None
        return (
            f"grows only above {needed:.0%} CPU, and no pod passes {self.cpu_limit:.0%}. Lower "
            "target=, or set cpu_limit= if a pod can use more."
        )

    def policies(self, side: str) -> list[ScalingPolicy]:
        """Return the scaling policies of the side "up" or "down"."""
        found = []
        for kind in ("pods", "percent"):
            if value := check_whole(f"{side}_{kind}", getattr(self, f"{side}_{kind}")):
                period = getattr(self, f"{side}_{kind}_period")
                check_intervals(self.slot, **{f"{side}_{kind}_period": period})
                found.append(ScalingPolicy(value, kind == "percent", period))
        for text in filter(None, getattr(self, f"{side}_more").split("+")):
            if not (match := re.fullmatch(r"([1-9]\d{0,9})(%?)/([1-9]\d{0,8})", text)):
                raise InputError(
                    f"write {side}_more as PODS/SECONDS or PERCENT%/SECONDS, joined by +, such as "
                    f"10/60+50%/300, not {text!r}."
                )
            found.append(ScalingPolicy(int(match[1]), bool(match[2]), int(match[3])))
        return found

    def plan(self, fleet: FleetSettings, source: MetricSource) -> PlanAndMemory:
        check_bounds(self.minimum, self.maximum, least=1)
        return PlanAndMemory(*self._plan_from(int(self.minimum), fleet, source))

    def _plan_from(
        self, minimum: int, fleet: FleetSettings, source: MetricSource
    ) -> tuple[HpaPlan, list[int]]:
        """Return the plan and first memory of an HPA with this minimum, which KEDA may raise."""
        check_revision(self.revision)
        check_real("tolerance", self.tolerance)
        check_durations(self.slot, stabilization=self.stabilization, up_window=self.up_window)
        check_intervals(self.slot, sync=self.sync)
        up, down = self._direction("up", 1), self._direction("down", -1)
        tolerance = Tolerance(
            check_real("down_tolerance", self.down_tolerance),
            check_real("up_tolerance", self.up_tolerance),
        )
        is_plain = (up, down) == self._default_directions() and {*tolerance} == {self.tolerance}
        if not self.behavior and (self.up_window or not is_plain):
            raise InputError("up_... and down_... are part of behavior. Leave out behavior=false.")

        # The controller begins with the count that it finds as a proposal.
        found = clamp(fleet.initial, minimum, int(self.maximum))
        memory = [0, 0, 0]
        cells = self._window_ticks(self.stabilization) - 1
        highest = add_cells(memory, cells, "stabilization", found - minimum)
        cells = self._window_ticks(self.up_window) - 1
        lowest = add_cells(memory, cells, "up_window", _ABOVE_ALL - found)
        events = ScaleEvents(CellRange(0, 0), CellRange(0, 0), 0)
        if self.behavior:
            events = make_events(memory, up, down, forgets=self.revision > 2)
        # In a slot of several syncs, a window that is shorter than the slot has no effect.
        windows = tuple(
            2 * seconds >= self.slot or (seconds > 0 and self.slot <= self.sync)
            for seconds in (self.stabilization, self.up_window)
        )
        holds = self.revision > 2 and ((windows[0] and found > minimum) or windows[1])
        unsynced = add_cells(memory, 1, "stabilization", 1).start if holds else 0
        prefixes = ("", "second_")[: len(self.metrics)]
        plan = HpaPlan(
            source=source,
            metrics=tuple(self._metric_target(prefix, fleet, memory) for prefix in prefixes),
            minimum=minimum,
            maximum=int(self.maximum),
            period=slots_per_tick(self.sync, self.slot),
            syncs=ticks_per_slot(self.sync, self.slot),
            behavior=bool(self.behavior),
            up=up,
            down=down,
            highest=highest,
            lowest=lowest,
            tolerance=tolerance,
            events=events,
            initial=found,
            unsynced=unsynced,
            windows=(windows[0], windows[1]),
        )
        return plan, memory

    def _window_ticks(self, seconds: float) -> int:
        """Return how many ticks' proposals a stabilisation window holds, with the present one."""
        if self.revision < 3 or self.slot > self.sync:
            return window_ticks(seconds, self.sync, self.slot)
        between = slots_per_tick(self.sync, self.slot) * self.slot
        return max(1, math.ceil(seconds / between - ROUNDING_GUARD))

    def _metric_target(self, prefix: str, fleet: FleetSettings, memory: list[int]) -> MetricTarget:
        """Return one metric with its target, and append the cells of its samples to the memory."""
        metric, target, kind = (
            getattr(self, prefix + name) for name in ("metric", "target", "target_type")
        )
        check_metric(prefix, metric, target, self.cpu_limit)
        check_choice(f"{prefix}target_type", kind, TARGET_TYPES)
        lags = {
            f"{prefix}metric_{name}": getattr(self, f"{prefix}metric_{name}")
            for name in Lag._fields
        }
        check_durations(self.slot, **lags)
        is_cpu, lag = metric == "cpu", Lag(*lags.values())
        is_cut = is_cpu and kind == "pods" and self.whole_percent and self.revision > 2
        return MetricTarget(
            weights=self.weights(metric, fleet.capacity),
            target=float(target),
            kind=TARGET_TYPES.index(kind),
            percent=float(tidy_number(100 * target)) if is_cut else 0.0,
            sampler=make_sampler(memory, lag, self.slot, metric in OF_LAST_SLOT, is_cpu, fleet),
        )

    def _direction(self, side: str, sign: int) -> Direction:
        select = getattr(self, f"{side}_select").lower()
        check_choice(f"{side}_select", select, ("max", "min", "disabled"))
        limits = tuple(
            RateLimit(float(value), percent, max(1, math.ceil(period / self.sync - ROUNDING_GUARD)))
            for value, percent, period in self.policies(side)
        )
        if select == "disabled":
            limits = (RateLimit(0.0, False, 1),)
        elif not limits:
            raise InputError(
                f"{side}_pods and {side}_percent are both 0. Set one, or {side}_select=disabled."
            )
        return Direction(sign, limits, select != "min")

    def _default_directions(self) -> tuple[Direction, Direction]:
        """Return the rules for growing and shrinking that hold without a `behavior` block."""
        kept = {name: getattr(self, name) for name in ("tolerance", "sync", "slot", "revision")}
        plain = Hpa(**(Hpa(**kept).implied(kept) | kept))
        return plain._direction("up", 1), plain._direction("down", -1)


def hpa(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: HpaPlan, memory: Cells
) -> int:
    """Kubernetes HPA: backlog / target, held at its peak of the last 300 s."""
    observed = observe_and_sample(memory, plan, n, s, arrived, ready)
    replicas = clamp(s, plan.minimum, plan.maximum)
    if not tick(memory, SYNC_CLOCK, plan.period):
        return replicas
    return reconcile(memory, plan, observed, replicas, ready, plan.syncs)


def observe_and_sample(
    memory: Cells, plan: HpaPlan, n: int, s: int, arrived: int, ready: int
) -> Observation:
    """Return what can be seen in this slot, and record it for the metrics that are seen late."""
    observed = observe(memory, plan.source, n, arrived, ready)
    for metric in plan.metrics:
        take_sample(memory, metric, observed, s, ready)
    return observed


def reconcile(
    memory: Cells, plan: HpaPlan, observed: Observation, replicas: int, ready: int, syncs: int
) -> int:
    """Return the replica count after so many syncs, all of which see the same observation."""
    running, proposal = ready_replicas(replicas, ready, plan.source), 0
    for metric in plan.metrics:
        wanted = propose(memory, metric, plan.tolerance, observed, replicas, running)
        proposal = max(proposal, wanted)
    high = low = clamp(proposal, plan.minimum, plan.maximum)
    if plan.unsynced and memory[plan.unsynced]:
        memory[plan.unsynced] = 0
        high = max(high, plan.initial) if plan.windows[0] else high
        low = min(low, plan.initial) if plan.windows[1] else low
    # Stored as the excess over the minimum, so that a quiet window equals an empty one.
    highest = plan.minimum + recent_maximum(memory, plan.highest, high - plan.minimum)
    if not plan.behavior:
        for _ in range(syncs):
            if replicas >= highest:
                break
            replicas = max(2 * replicas, 4)
        return min(replicas, highest)

    lowest = _ABOVE_ALL - recent_maximum(memory, plan.lowest, _ABOVE_ALL - low)
    wanted = min(max(replicas, lowest), highest)
    if wanted > replicas:
        return scale_towards(memory, plan.events, plan.up, replicas, wanted, syncs)
    return scale_towards(memory, plan.events, plan.down, replicas, wanted, syncs)


def age_windows(memory: Cells, plan: HpaPlan) -> None:
    """Let a tick pass without a proposal, so that old entries leave the windows."""
    recent_maximum(memory, plan.highest, 0)
    recent_maximum(memory, plan.lowest, 0)
    if plan.unsynced:
        memory[plan.unsynced] = 0
    for _ in range(min(plan.syncs, plan.events.changes.stop - plan.events.changes.start)):
        record_change(memory, plan.events, 0)
