"""Autoscalers of request servers, which scale on a moving average: Knative and Ray Serve."""

import math
from typing import Any

from policies.autoscalers.parts import (
    COUNT_CAP,
    age_sums,
    blank,
    bounded,
    check_bounds,
    check_durations,
    check_intervals,
    check_positive,
    count_down,
    mean_backlog,
    recent_maximum,
    round_up,
    slots_per_tick,
    tick,
    ticks_in,
    ticks_per_slot,
    window_ticks,
)
from sim.errors import InputError
from sim.model import GUARD

# Cells of memory. Knative's scale-down window follows its sums.
CLOCK, PANIC, GRACE, KNATIVE_SUMS = range(4)
STREAK, RAY_SUMS = 1, 2

KNATIVE_TICK = 2.0  # seconds; not a setting in Knative


def _compounded(rate: float, ticks: int) -> float:
    """rate ** ticks, without overflow."""
    return math.pow(rate, min(ticks, math.log(COUNT_CAP) / math.log(rate)))


def _knative_memory(
    target: float,
    utilization: float,
    minimum: int,
    maximum: int,
    stable_window: float,
    panic_window: float,
    panic_threshold: float,
    up_rate: float,
    down_rate: float,
    down_delay: float,
    grace: float,
    slot: float,
) -> list[int]:
    check_positive(target=target, utilization=utilization, panic_threshold=panic_threshold)
    if utilization > 1:
        raise InputError(f"utilization is a share of at most 1, such as 0.7, not {utilization:g}.")
    check_positive(up_rate=up_rate, down_rate=down_rate)
    if min(up_rate, down_rate) <= 1:
        raise InputError(f"up_rate and down_rate must be above 1, not {min(up_rate, down_rate):g}.")
    check_bounds(minimum, maximum)
    check_durations(slot, stable_window=stable_window, panic_window=panic_window)
    check_durations(slot, down_delay=down_delay, grace=grace)
    check_intervals(slot, tick=KNATIVE_TICK)
    if panic_window > stable_window:
        raise InputError(
            f"panic_window={panic_window:g} must not exceed stable_window={stable_window:g}."
        )
    sums = window_ticks(stable_window, KNATIVE_TICK, slot)
    delayed = window_ticks(down_delay, KNATIVE_TICK, slot) - 1
    return blank(KNATIVE_SUMS + sums + delayed, "stable_window or down_delay")


def knative(
    n: int,
    s: int,
    alpha: float,
    target: float = 1.0,
    utilization: float = 0.7,
    minimum: int = 0,
    maximum: int = 0,
    stable_window: float = 60,
    panic_window: float = 6,
    panic_threshold: float = 2.0,
    up_rate: float = 1000.0,
    down_rate: float = 2.0,
    down_delay: float = 0,
    grace: float = 30,
    slot: float = 15,
    memory: Any = _knative_memory,
) -> float:
    """Knative KPA: follows the 60 s mean, or in a panic the 6 s mean, upwards only."""
    pods = bounded(s, minimum, maximum)
    memory[KNATIVE_SUMS] += n
    if pods == 0 and n > 0:  # a request that finds no pod brings the tick forward
        memory[CLOCK] = 0
    if not tick(memory, CLOCK, KNATIVE_TICK, slot):
        return pods

    period = slots_per_tick(KNATIVE_TICK, slot)
    long = window_ticks(stable_window, KNATIVE_TICK, slot)
    short = window_ticks(panic_window, KNATIVE_TICK, slot)
    wanted = round_up(mean_backlog(memory, KNATIVE_SUMS, long, period) / target / utilization)
    urgent = round_up(mean_backlog(memory, KNATIVE_SUMS, short, period) / target / utilization)
    age_sums(memory, KNATIVE_SUMS, long)

    ready = max(pods, 1)
    count_down(memory, PANIC)
    if urgent / ready >= panic_threshold:
        memory[PANIC] = long
    if memory[PANIC]:
        wanted = max(wanted, urgent, pods)

    ticks = ticks_per_slot(KNATIVE_TICK, slot)
    wanted = max(wanted, int(ready / _compounded(down_rate, ticks) + GUARD))
    wanted = min(wanted, round_up(ready * _compounded(up_rate, ticks)))
    wanted = recent_maximum(memory, KNATIVE_SUMS + long, bounded(wanted, minimum, maximum))

    if wanted:
        memory[GRACE] = ticks_in(grace, KNATIVE_TICK, slot)
    elif memory[GRACE]:
        count_down(memory, GRACE)
        return min(pods, 1)
    return wanted


def _ray_serve_memory(
    target: float,
    minimum: int,
    maximum: int,
    look_back: float,
    up_delay: float,
    down_delay: float,
    interval: float,
    slot: float,
) -> list[int]:
    check_positive(target=target)
    check_bounds(minimum, maximum)
    check_durations(slot, look_back=look_back, up_delay=up_delay, down_delay=down_delay)
    check_intervals(slot, interval=interval)
    return blank(RAY_SUMS + window_ticks(look_back, interval, slot), "look_back")


def ray_serve(
    n: int,
    s: int,
    alpha: float,
    target: float = 2.0,
    minimum: int = 1,
    maximum: int = 100,
    look_back: float = 30,
    up_delay: float = 30,
    down_delay: float = 600,
    interval: float = 10,
    slot: float = 15,
    memory: Any = _ray_serve_memory,
) -> float:
    """Ray Serve: the 30 s mean / target, once it has been higher for 30 s or lower for 600 s."""
    replicas = bounded(max(s, min(n, 1)), minimum, maximum)  # the first replica has no delay
    memory[RAY_SUMS] += n
    if not tick(memory, CLOCK, interval, slot):
        return replicas

    ticks = window_ticks(look_back, interval, slot)
    mean = mean_backlog(memory, RAY_SUMS, ticks, slots_per_tick(interval, slot))
    age_sums(memory, RAY_SUMS, ticks)
    wanted = bounded(round_up(mean / target), minimum, maximum)
    if replicas > 1:  # zero is reached only from one replica
        wanted = max(wanted, 1)

    # The streak counts the ticks in a row that wanted more (above 0) or fewer (below 0).
    if wanted > replicas:
        streak, delay = max(memory[STREAK], 0) + 1, up_delay
    else:
        streak, delay = min(memory[STREAK], 0) - 1, down_delay
    if wanted == replicas or abs(streak) > ticks_in(delay, interval, slot):
        memory[STREAK] = 0
        return wanted
    memory[STREAK] = streak
    return replicas
