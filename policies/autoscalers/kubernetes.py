"""The Horizontal Pod Autoscaler, and KEDA, which adds a way to zero and back."""

from typing import Any

from policies.autoscalers.parts import (
    Cells,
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
    ticks_per_slot,
    window_ticks,
)
from sim.errors import real
from sim.model import GUARD

# Cells of memory. The HPA leaves KEDA's two at 0.
SYNC_CLOCK, POLL_CLOCK, COOLDOWN, RECOMMENDATIONS = range(4)


def _recommend(n: int, replicas: int, target: float, tolerance: float) -> int:
    if abs(n / (target * replicas) - 1) <= tolerance + GUARD:
        return replicas
    return round_up(n / target)


def _reconcile(
    memory: Cells,
    replicas: int,
    recommended: int,
    minimum: int,
    maximum: int,
    behavior: bool,
    syncs: int,
) -> int:
    """Stabilise a recommendation, and move as far towards it as that many syncs may."""
    recommended = bounded(recommended, minimum, maximum)
    # Stored as the excess over the minimum, so that a quiet window equals an empty one.
    wanted = minimum + recent_maximum(memory, RECOMMENDATIONS, recommended - minimum)
    if behavior:  # the window only holds replicas; it never adds any
        wanted = max(recommended, min(replicas, wanted))
    for _ in range(syncs):
        if replicas >= wanted:
            break
        replicas = max(2 * replicas, replicas + 4 if behavior else 4)
    return min(replicas, wanted)


def _hpa_memory(
    target: float,
    minimum: int,
    maximum: int,
    tolerance: float,
    stabilization: float,
    sync: float,
    slot: float,
) -> list[int]:
    check_positive(target=target)
    check_bounds(minimum, maximum, least=1)
    real("tolerance", tolerance)
    check_durations(slot, stabilization=stabilization)
    check_intervals(slot, sync=sync)
    return blank(RECOMMENDATIONS + window_ticks(stabilization, sync, slot) - 1, "stabilization")


def hpa(
    n: int,
    s: int,
    alpha: float,
    target: float = 1.0,
    minimum: int = 1,
    maximum: int = 0,
    tolerance: float = 0.1,
    stabilization: float = 300,
    sync: float = 15,
    behavior: bool = False,
    slot: float = 15,
    memory: Any = _hpa_memory,
) -> float:
    """Kubernetes HPA: backlog / target, held at its peak of the last 300 s."""
    replicas = bounded(s, minimum, maximum)
    if not tick(memory, SYNC_CLOCK, sync, slot):
        return replicas
    recommended = _recommend(n, replicas, target, tolerance)
    syncs = ticks_per_slot(sync, slot)
    return _reconcile(memory, replicas, recommended, minimum, maximum, behavior, syncs)


def _keda_memory(
    target: float,
    minimum: int,
    maximum: int,
    activation: float,
    polling: float,
    cooldown: float,
    tolerance: float,
    stabilization: float,
    sync: float,
    slot: float,
) -> list[int]:
    check_bounds(minimum, maximum)
    real("activation", activation)
    check_durations(slot, cooldown=cooldown)
    check_intervals(slot, polling=polling)
    return _hpa_memory(target, max(minimum, 1), maximum, tolerance, stabilization, sync, slot)


def keda(
    n: int,
    s: int,
    alpha: float,
    target: float = 1.0,
    minimum: int = 0,
    maximum: int = 100,
    activation: float = 0,
    polling: float = 30,
    cooldown: float = 300,
    tolerance: float = 0.1,
    stabilization: float = 300,
    sync: float = 15,
    behavior: bool = False,
    slot: float = 15,
    memory: Any = _keda_memory,
) -> float:
    """KEDA: an HPA that wakes on a 30 s poll and goes to zero after a 300 s cool-down."""
    replicas = bounded(s, minimum, maximum)
    syncs = ticks_per_slot(sync, slot)
    count_down(memory, COOLDOWN)
    if minimum == 0 and tick(memory, POLL_CLOCK, polling, slot):
        if n > activation:
            memory[COOLDOWN] = slots_in(cooldown, slot)
            if replicas == 0:  # the HPA first sees this replica at its next sync
                replicas, syncs = 1, syncs - 1
        elif memory[COOLDOWN] == 0:
            replicas = 0
    if not tick(memory, SYNC_CLOCK, sync, slot):
        return replicas
    if replicas == 0 or syncs == 0:  # the HPA is off, but its window still ages
        recent_maximum(memory, RECOMMENDATIONS, 0)
        return replicas
    recommended = _recommend(n, replicas, target, tolerance)
    return _reconcile(memory, replicas, recommended, max(minimum, 1), maximum, behavior, syncs)
