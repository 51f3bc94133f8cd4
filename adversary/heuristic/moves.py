"""Local changes to a plan: `plan[ARRIVALS]`, and `plan[SERVERS]`, the ready servers offline.

The offline side uses them as far as the rules let it, so any plan is feasible and its
ratio is a valid one. Moving both rows together keeps that schedule near the optimum without
solving for it. The servers run on past the arrivals, for the end of the run.
"""

from typing import NamedTuple

import numpy as np

from sim.jit import Ints, inner

ARRIVALS, SERVERS = 0, 1


class MoveLimits(NamedTuple):
    low: Ints
    high: Ints
    step: int
    capacity: int


@inner
def below(rng: Ints, limit: int) -> int:
    """A random integer from 0 to limit - 1."""
    return int(uniform(rng) * limit)


@inner
def uniform(rng: Ints) -> float:
    """The top bits of a 64-bit linear congruential generator."""
    rng[0] = rng[0] * 6364136223846793005 + 1442695040888963407
    return float(np.uint64(rng[0]) >> np.uint64(11)) / 2.0**53


@inner
def any_scale(rng: Ints, limit: int) -> int:
    """From 1 to limit, with every order of magnitude about equally likely."""
    return min(limit, int(float(limit + 1) ** uniform(rng)))


@inner
def mutate(plan: Ints, bounds: MoveLimits, rng: Ints, first: int, span: int) -> tuple[int, int]:
    """Apply one random move, mostly within `span` slots from `first`.

    Returns the range of slots that it may have changed.
    """
    slots, length = len(bounds.low), plan.shape[1]
    kind = uniform(rng)
    start = first + below(rng, span)
    stop = min(slots, start + any_scale(rng, span))
    if uniform(rng) < 0.05:
        start, stop = first, first + span
    sign = 2 * below(rng, 2) - 1
    period = any_scale(rng, min(slots, 64))
    other = min(slots - 1, start + any_scale(rng, min(slots, 12)))
    nudge = sign * any_scale(rng, max(1, (bounds.high[start] - bounds.low[start]) // 2))
    matching = nudge  # in servers
    if bounds.capacity > 1:
        matching = sign * ((abs(nudge) + bounds.capacity // 2) // bounds.capacity)

    if kind < 0.22:  # change a slot, and perhaps make up for it nearby
        stop = other + 1
        plan[ARRIVALS, start] += nudge
        if kind < 0.10:
            plan[ARRIVALS, other] -= nudge
        elif kind < 0.14:
            plan[SERVERS, start + below(rng, stop - start)] += matching
    elif kind < 0.27:  # swap two slots
        stop = other + 1
        for row in range(1 + below(rng, 2)):
            plan[row, start], plan[row, other] = plan[row, other], plan[row, start]
    elif kind < 0.42:  # the same change in every period
        offset, balance = below(rng, period), below(rng, 3)
        for t in range(start, stop, period):
            plan[ARRIVALS, t] += nudge
            if t + offset < stop and balance < 2:
                plan[balance, t + offset] += matching if balance else -nudge
    elif kind < 0.54:  # repeat a block, forwards or backwards
        for k in range(period, stop - start):
            t = start + k if sign > 0 else stop - 1 - k
            for row in range(2):
                plan[row, t] = plan[row, t - sign * period]
    elif kind < 0.60:  # copy a block from elsewhere
        source = below(rng, slots - (stop - start) + 1)
        for k in range(stop - start):
            k = k if source > start else stop - start - 1 - k
            for row in range(1 + (sign > 0)):
                plan[row, start + k] = plan[row, source + k]
    elif kind < 0.70:  # shift, which repeats or drops the slots at one end
        distance = any_scale(rng, min(slots, 16))
        if kind < 0.65:
            start, stop = (0, start + 1) if below(rng, 2) else (start, slots)
        for k in range(stop - start - distance):
            t = start + k if sign > 0 else stop - 1 - k
            for row in range(2):
                plan[row, t] = plan[row, t + sign * distance]
    elif kind < 0.75:  # scale
        factor = 2.0 ** (sign * uniform(rng) ** 2)
        for row in range(2):
            for t in range(start, length if stop == slots and row else stop):
                plan[row, t] = int(plan[row, t] * factor + 0.5)
        stop = length if stop == slots else stop
    elif kind < 0.80:  # more or less load, with the servers for it
        for t in range(start, stop):
            if kind < 0.78 or plan[ARRIVALS, t]:
                plan[ARRIVALS, t] += sign * bounds.capacity
            plan[SERVERS, t] += sign
    elif kind < 0.83:  # a stretch at a limit, or flat
        for t in range(start, stop):
            level = bounds.high[t] if sign > 0 else bounds.low[t]
            plan[ARRIVALS, t] = level if kind < 0.82 else plan[ARRIVALS, start]
    else:  # the offline side alone
        start = below(rng, min(length, slots + 2 + slots // 4))
        stop = min(length, start + any_scale(rng, length))
        level = plan[SERVERS, max(start - 1, 0) if sign > 0 else min(stop, length - 1)]
        for t in range(start, stop, period if kind < 0.85 else 1):
            plan[SERVERS, t] = plan[SERVERS, t] + sign if kind < 0.94 else level
    return start, _repair(plan, bounds, start, stop)


@inner
def _repair(plan: Ints, bounds: MoveLimits, start: int, stop: int) -> int:
    """Pull the changed slots, and any after them that must follow, back within the limits."""
    for t in range(start, stop):
        plan[SERVERS, t] = min(max(plan[SERVERS, t], 0), 2**50)
    for t in range(start, len(bounds.low)):
        low, high = bounds.low[t], bounds.high[t]
        if t:
            low = max(low, plan[ARRIVALS, t - 1] - bounds.step)
            high = min(high, plan[ARRIVALS, t - 1] + bounds.step)
        if t >= stop and low <= plan[ARRIVALS, t] <= high:
            break
        plan[ARRIVALS, t] = min(max(plan[ARRIVALS, t], low), high)
        stop = max(stop, t + 1)
    return stop
