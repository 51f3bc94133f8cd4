"""The cheapest schedule for known arrivals.

`relaxation` suggests a plan and prices, `prices` turns them into a lower bound, and a DP (`unit`
or `sized`) finds the best schedule near the plan and then shows that none is better. Where that
last pass outgrows its budget, the result is the schedule and the bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sim import queue as queues
from sim.jit import INT_LIMIT
from sim.model import Model, Weights, is_quadratic, weights
from sim.offline import prices, sized, unit
from sim.queue import Queue
from sim.schedule import Schedule, priced

# States that the exact pass may keep: about 400 MB and two seconds.
BUDGET = 50_000_000


@dataclass(frozen=True)
class Offline:
    """A feasible schedule, and a cost that no schedule beats."""

    schedule: Schedule
    lower_bound: Fraction

    @property
    def exact(self) -> bool:
        return self.lower_bound == self.schedule.cost


class _Found(NamedTuple):
    """A solver's schedule, and its lower bound in units of the weights it was given."""

    bound: int
    servers: list[int]
    served: list[Queue] | None = None


def optimum(arrivals: Sequence[int], model: Model, budget: int = BUDGET) -> Offline:
    """Return a cheapest schedule, or a good one and a lower bound beyond `budget` states."""
    size, jobs = model.job_size, sum(arrivals)
    price = _workable_weights(model, jobs)
    # Without idling no server runs outside the busy stretch, and energy is the same for all.
    busy = [slot for slot, count in enumerate(arrivals) if count]
    start, stop = (0, len(arrivals)) if model.idling else (busy[0], busy[-1] + 1)
    core = list(arrivals[start:stop])
    fixed = 0 if model.idling else price.energy * jobs * size
    price = price if model.idling else price._replace(energy=0)

    if price.switch == 0:
        at_once = _released(core, size)
        servers = follow(core, at_once, model)
        found = _Found((price.flow + price.energy) * jobs * size, servers)
    elif size == 1:
        found = _unit_jobs(core, price, model, budget)
    else:
        found = _sized_jobs(core, price, model, budget)

    after = max(0, len(arrivals) - start - len(found.servers))
    idle = [queues.empty(size)]
    served = found.served and idle * start + found.served + idle * after
    schedule = priced(arrivals, [0] * start + found.servers + [0] * after, model, served)
    bound = Fraction(found.bound + fixed, price.flow)
    if bound > schedule.cost:
        raise AssertionError("The lower bound exceeds the cost of a schedule.")
    return Offline(schedule, bound)


def follow(arrivals: Sequence[int], capacity: Sequence[int], model: Model) -> list[int]:
    """The servers of an SRPT run that keeps to `capacity` where it can, then to its last count."""
    servers: list[int] = []
    queue = queues.empty(model.job_size)
    while (slot := len(servers)) < len(arrivals) or any(queue):
        queue = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
        wanted = capacity[slot] if slot < len(capacity) else max(1, capacity[-1])
        servers.append(wanted if model.idling else min(wanted, sum(queue)))
        queue = queues.serve(queue, servers[-1])
    return servers


def _workable_weights(model: Model, jobs: int) -> Weights:
    """The model's weights, or ones rounded down until they fit: cheaper prices still bound it."""
    exact = price = weights(model)
    size = model.job_size
    while price.flow > 1 and not prices.fits(
        _per_unit(price, size), jobs * size, is_quadratic(model)
    ):
        unit_cost = 10 ** (len(str(price.flow - 1)) - 1)
        price = Weights(*(weight * unit_cost // exact.flow for weight in exact))
    return price


def _per_unit(price: Weights, size: int) -> Weights:
    return Weights(price.flow, price.switch * size, price.energy * size)


def _released(arrivals: list[int], size: int) -> list[int]:
    """The units of work in each slot if every job were served from its arrival."""
    return list(np.convolve(arrivals, np.ones(size, np.int64)).tolist())


def _unit_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> _Found:
    quadratic = is_quadratic(model)
    table, scale, bound = prices.price(arrivals, price, quadratic, model.idling)
    # Linear: the first slot above the peak can hand a job to an earlier slot at no cost.
    most = sum(arrivals) if quadratic else max(arrivals)
    slots = table.table.shape[1]
    # Servers end where they began, so the switching units are even.
    grain = scale * math.gcd(price.flow, 2 * price.switch, price.energy)

    slack, servers = INT_LIMIT // 2, arrivals
    # Few jobs and a high alpha put whole servers furthest from the plan.
    narrow = min(3 + math.isqrt(price.switch // price.flow), 12) if slots < 20_000 else 3
    for band, allowed in ((narrow, min(budget, 1000 * slots)), (4 * narrow, budget)):
        band_states = (2 * band + 1) * (band + 5) * slots
        if band == narrow or band_states < budget:
            excess, better = unit.sweep(table, most, slack, band, 2 * band_states + 100_000)
            if excess >= 0:
                slack, servers = excess - grain, better.tolist()
        excess = unit.NONE_BETTER
        if slack >= 0:
            excess, better = unit.sweep(table, most, slack, 0, allowed + 100_000)
        if excess >= 0:
            return _Found((bound + excess) // scale, better.tolist())
        if excess == unit.NONE_BETTER and slack < INT_LIMIT // 2:
            return _Found((bound + slack + grain) // scale, servers)
    return _Found(max(-(-bound // scale), _plain_bound(arrivals, price, 1)), servers)


def _sized_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> _Found:
    size, jobs = model.job_size, np.array(arrivals, np.int64)
    released = _released(arrivals, size)
    table, scale, bound = prices.price(
        released, _per_unit(price, size), is_quadratic(model), model.idling, unit_jobs=False
    )
    scale *= size
    bound += scale * price.flow * (size - 1) * sum(arrivals)
    floor = max(-(-bound // scale), _plain_bound(arrivals, price, size))

    cells = 4 * table.table.shape[1] * (sized.COUNTS + size)
    beam = min(48, max(2, budget // cells))
    excess, path = sized.sweep(table, jobs, size, INT_LIMIT // 2, beam, (beam + 2) * cells * 8)
    lower = unit.GAVE_UP
    if excess >= scale:
        lower, better = sized.sweep(table, jobs, size, excess - scale, 0, budget)
        if lower >= 0:
            excess, path = lower, better
    if excess >= 0 and (excess < scale or lower != unit.GAVE_UP):
        return _Found((bound + excess) // scale, *_read_path(arrivals, path.tolist()))

    # With large counts a beam can lose its way, and SRPT on the planned servers does better.
    planned = np.trim_zeros(table.table[prices.PLAN_SERVERS], "b").tolist() or [1]
    found = [_Found(floor, follow(arrivals, capacity, model)) for capacity in (planned, released)]
    if excess >= 0:
        found.append(_Found(floor, *_read_path(arrivals, path.tolist())))
    return min(found, key=lambda each: priced(arrivals, each.servers, model, each.served).cost)


def _read_path(arrivals: list[int], path: list[list[int]]) -> tuple[list[int], list[Queue]]:
    served = []
    queue = queues.empty(len(path[0]) - sized.COUNTS)
    for slot, state in enumerate(path):
        before = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
        queue = tuple(state[sized.COUNTS :])
        served.append(queues.served_between(before, queue))
    return [state[sized.SERVERS] for state in path], served


def _plain_bound(arrivals: list[int], price: Weights, size: int) -> int:
    """Every unit of work is present and served once, and one server goes on and off."""
    return (price.flow + price.energy) * sum(arrivals) * size + 2 * price.switch
