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
from policies.autoscalers.metrics import (
    MetricSource,
    MetricWeights,
    Observation,
    metric_value,
    observe,
    ready_replicas,
)
from policies.autoscalers.timers_and_windows import (
    COUNT_CAP,
    CellRange,
    Cells,
    add_cells,
    check_bounds,
    check_choice,
    check_durations,
    check_intervals,
    clamp,
    recent_maximum,
    round_up,
    slots_per_tick,
    tick,
    ticks_per_slot,
    window_ticks,
)
from policies.policy import FleetSettings
from sim.errors import InputError, check_real, check_whole
from sim.model import ROUNDING_GUARD

# Cells of memory, which the windows follow. The HPA leaves KEDA's two at 0.
SYNC_CLOCK, POLL_CLOCK, COOLDOWN = range(3)

TARGET_TYPES = ("average", "value", "pods")
AVERAGE, VALUE, PODS = range(3)

# The window of lowest proposals holds how far each is below this, so that 0 is no proposal.
_ABOVE_ALL = 10**15


class ScalingPolicy(NamedTuple):
    """A change of at most `value` pods, or percent, in `period` seconds."""

    value: float
    percent: bool
    period: float

    def __str__(self) -> str:
        return f"{self.value}{'%' if self.percent else ''}/{self.period}"


class MetricTarget(NamedTuple):
    """One metric of an HPA with its target. `kind` is an index into TARGET_TYPES."""

    weights: MetricWeights
    target: float
    kind: int


class RateLimit(NamedTuple):
    """A scaling policy, with its period in syncs."""

    value: float
    percent: bool
    syncs: int


class Direction(NamedTuple):
    """The rules of growing (`sign` 1) or shrinking (-1). `widest` selects the largest change."""

    sign: int
    limits: tuple[RateLimit, ...]
    widest: bool
    tolerance: float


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
    changes: CellRange  # cell i is the net change of the last i + 1 syncs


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
        if not self.behavior and (self.up_window or (up, down) != self._default_directions()):
            raise InputError("up_... and down_... are part of behavior. Leave out behavior=false.")

        # The controller begins with the count that it finds as a proposal.
        found = clamp(fleet.initial, minimum, int(self.maximum))
        memory = [0, 0, 0]
        cells = window_ticks(self.stabilization, self.sync, self.slot) - 1
        highest = add_cells(memory, cells, "stabilization", found - minimum)
        cells = window_ticks(self.up_window, self.sync, self.slot) - 1
        lowest = add_cells(memory, cells, "up_window", _ABOVE_ALL - found)
        cells = max(limit.syncs for limit in up.limits + down.limits) - 1 if self.behavior else 0
        changes = add_cells(memory, cells, "the periods")
        prefixes = ("", "second_")[: len(self.metrics)]
        plan = HpaPlan(
            source=source,
            metrics=tuple(self._metric_target(prefix, fleet.capacity) for prefix in prefixes),
            minimum=minimum,
            maximum=int(self.maximum),
            period=slots_per_tick(self.sync, self.slot),
            syncs=ticks_per_slot(self.sync, self.slot),
            behavior=bool(self.behavior),
            up=up,
            down=down,
            highest=highest,
            lowest=lowest,
            changes=changes,
        )
        return plan, memory

    def _metric_target(self, prefix: str, capacity: int) -> MetricTarget:
        metric, target, kind = (
            getattr(self, prefix + name) for name in ("metric", "target", "target_type")
        )
        check_metric(prefix, metric, target)
        check_choice(f"{prefix}target_type", kind, TARGET_TYPES)
        return MetricTarget(self.weights(metric, capacity), float(target), TARGET_TYPES.index(kind))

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
        tolerance = check_real(f"{side}_tolerance", getattr(self, f"{side}_tolerance"))
        return Direction(sign, limits, select != "min", tolerance)

    def _default_directions(self) -> tuple[Direction, Direction]:
        """Return the rules for growing and shrinking that hold without a `behavior` block."""
        kept = {name: getattr(self, name) for name in ("tolerance", "sync", "slot", "revision")}
        plain = Hpa(**(Hpa(**kept).implied(kept) | kept))
        return plain._direction("up", 1), plain._direction("down", -1)


def hpa(
    n: int, s: int, alpha: float, arrived: int, ready: int, plan: HpaPlan, memory: Cells
) -> int:
    """Kubernetes HPA: backlog / target, held at its peak of the last 300 s."""
    observed = observe(memory, plan.source, n, arrived, ready)
    replicas = clamp(s, plan.minimum, plan.maximum)
    if not tick(memory, SYNC_CLOCK, plan.period):
        return replicas
    return reconcile(memory, plan, observed, replicas, ready, plan.syncs)


def reconcile(
    memory: Cells, plan: HpaPlan, observed: Observation, replicas: int, ready: int, syncs: int
) -> int:
    """Return the replica count after so many syncs, all of which see the same observation."""
    running, proposal = ready_replicas(replicas, ready, plan.source), 0
    for metric in plan.metrics:
        load = metric_value(metric.weights, observed)
        proposal = max(proposal, _propose(plan, metric, load, replicas, running))
    proposal = clamp(proposal, plan.minimum, plan.maximum)
    # Stored as the excess over the minimum, so that a quiet window equals an empty one.
    highest = plan.minimum + recent_maximum(memory, plan.highest, proposal - plan.minimum)
    if not plan.behavior:
        for _ in range(syncs):
            if replicas >= highest:
                break
            replicas = max(2 * replicas, 4)
        return min(replicas, highest)

    lowest = _ABOVE_ALL - recent_maximum(memory, plan.lowest, _ABOVE_ALL - proposal)
    wanted = min(max(replicas, lowest), highest)
    if wanted > replicas:
        return _scale_towards(memory, plan.changes, plan.up, replicas, wanted, syncs)
    return _scale_towards(memory, plan.changes, plan.down, replicas, wanted, syncs)


def age_windows(memory: Cells, plan: HpaPlan) -> None:
    """Let a tick pass without a proposal, so that old entries leave the windows."""
    recent_maximum(memory, plan.highest, 0)
    recent_maximum(memory, plan.lowest, 0)
    for _ in range(min(plan.syncs, plan.changes.stop - plan.changes.start)):
        _record_change(memory, plan.changes, 0)


def _propose(plan: HpaPlan, metric: MetricTarget, load: float, replicas: int, running: int) -> int:
    """Return the replica count that one metric asks for, given its sum over all pods."""
    wanted, sharing = round_up(load / metric.target), replicas
    if metric.kind == VALUE:
        wanted, sharing = round_up(load / metric.target * running), 1
    elif metric.kind == PODS:
        if running == 0:
            return replicas
        if load > metric.target * running:  # the starting pods count as idle, but undo no growth
            wanted = max(wanted, replicas)
        else:
            sharing = running
    excess = load / (metric.target * sharing) - 1
    tolerated = (
        -plan.down.tolerance - ROUNDING_GUARD <= excess <= plan.up.tolerance + ROUNDING_GUARD
    )
    return replicas if tolerated else wanted


def _scale_towards(
    memory: Cells, changes: CellRange, side: Direction, replicas: int, wanted: int, syncs: int
) -> int:
    """Return the count after moving towards `wanted` for so many syncs, within the rate limits."""
    still = 0
    for _ in range(syncs):
        gap = abs(wanted - replicas)
        step = min(gap, _allowed_change(memory, changes, side, replicas)) if gap else 0
        _record_change(memory, changes, side.sign * step)
        replicas += side.sign * step
        still = 0 if step else still + 1
        if still > changes.stop - changes.start:  # every period is over: no later sync can differ
            break
    return replicas


def _allowed_change(memory: Cells, changes: CellRange, side: Direction, replicas: int) -> int:
    """Return how many pods the scaling policies let this sync add or remove."""
    chosen = -1
    for limit in side.limits:
        # The count at the start of the period.
        base = replicas - (memory[changes.start + limit.syncs - 2] if limit.syncs > 1 else 0)
        change = side.sign * limit.value
        # In floats, as in the controller, where 10% more than 50 pods rounds up to 56.
        edge = base * (1 + change / 100) if limit.percent else base + change
        room = max(math.ceil(min(side.sign * edge, COUNT_CAP)) - side.sign * replicas, 0)
        if chosen < 0 or (room > chosen) == side.widest:
            chosen = room
    return chosen


def _record_change(memory: Cells, changes: CellRange, change: int) -> None:
    """Add one sync's change of the count to the window of net changes."""
    for cell in range(changes.stop - 1, changes.start - 1, -1):
        memory[cell] = change + (memory[cell - 1] if cell > changes.start else 0)
