"""The cheapest schedule for known arrivals.

`grid` solves unit jobs with small counts. For the rest, `relaxation` suggests a plan and prices,
`prices` turns them into a lower bound, and a DP (`unit` or `sized`) finds the best schedule near
the plan and then shows that none is better. Where that last pass outgrows its budget, the result
is the schedule and the bound. `pooled` does the same for few servers of a large capacity, with a
bound of its own.

The solvers choose ready servers. A server that becomes ready was requested `startup` slots before,
so a rise costs `alpha + energy * startup` and a fall `alpha`. There are `initial` more falls than
rises, so up to a constant both cost the mean. All that is left of the delay is that at most
`initial` servers are ready in the first `startup` slots.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sim import queue as queues
from sim.fleet import ready_servers, servers_for
from sim.jit import INT_LIMIT
from sim.model import Model, Weights, is_quadratic, weights
from sim.offline import grid, pooled, prices, sized, unit
from sim.offline.plans import follow, realise
from sim.queue import Queue
from sim.schedule import Schedule

__all__ = ["BUDGET", "Offline", "follow", "optimum"]

# States that the exact pass may keep: about 400 MB and two seconds.
BUDGET = 50_000_000
# Cell updates of the grid that take as long as a state, and as the relaxation of a slot.
_CELLS_PER_STATE, _QUICK_CELLS = 300, 60_000


@dataclass(frozen=True)
class Offline:
    """A feasible schedule, and a cost that no schedule beats."""

    schedule: Schedule
    lower_bound: Fraction

    @property
    def exact(self) -> bool:
        return self.lower_bound == self.schedule.cost


class _Found(NamedTuple):
    """A solver's ready servers, and its lower bound in units of the weights it was given."""

    bound: int
    servers: list[int]
    served: list[Queue] | None = None
    exact: bool = False


def optimum(arrivals: Sequence[int], model: Model, budget: int = BUDGET) -> Offline:
    """Return a cheapest schedule, or a good one and a lower bound beyond `budget` states."""
    size, jobs = model.job_size, sum(arrivals)
    price = _workable_weights(model, jobs)
    fixed = -(price.energy * model.startup * model.initial // 2)
    # Without idling no server runs outside the busy stretch.
    busy = [slot for slot, count in enumerate(arrivals) if count]
    start, stop = (0, len(arrivals)) if model.idling else (busy[0], busy[-1] + 1)
    # Empty slots after the end are free under linear cost, and keep the start-up within the run.
    core = [*arrivals[start:stop], *[0] * (model.startup + 1 - stop)]
    rules = model if price.switch else replace(model, switching="linear")
    if start:
        fixed += price.switch * model.initial ** (1 + is_quadratic(model))
        rules = replace(rules, initial=0)
    if not model.idling and model.capacity == 1:  # energy is the same for all
        fixed += price.energy * jobs * size
        price = price._replace(energy=0)

    if price.switch == 0 and model.capacity == 1 and not model.startup:
        servers = follow(core, _released(core, size), rules)
        found = _Found((price.flow + price.energy) * jobs * size, servers)
    elif size > 1:
        found = _sized_jobs(core, price, rules, budget)
    else:
        found = _unit_jobs(core, price, rules, budget)

    after = max(0, len(arrivals) - start - len(found.servers))
    idle = [queues.empty(size)]
    served = found.served and idle * start + found.served + idle * after
    schedule = realise(arrivals, [0] * start + found.servers + [0] * after, model, served)
    bound = Fraction(found.bound + fixed, price.flow)
    if bound > schedule.cost:
        raise AssertionError("The lower bound exceeds the cost of a schedule.")
    return Offline(schedule, bound)


def _workable_weights(model: Model, jobs: int) -> Weights:
    """The weights of ready servers, rounded down until they fit: cheaper prices still bound it."""
    exact = price = weights(model)
    size = model.job_size
    while price.flow > 1 and not prices.fits(
        _per_unit(_on_ready(price, model), size), jobs * size, model
    ):
        unit_cost = 10 ** (len(str(price.flow - 1)) - 1)
        price = Weights(*(weight * unit_cost // exact.flow for weight in exact))
    return _on_ready(price, model)


def _on_ready(price: Weights, model: Model) -> Weights:
    """Each switch bears half of the energy of a start-up."""
    if not model.startup:
        return price
    return Weights(
        2 * price.flow, 2 * price.switch + price.energy * model.startup, 2 * price.energy
    )


def _per_unit(price: Weights, size: int) -> Weights:
    return Weights(price.flow, price.switch * size, price.energy * size)


def _released(arrivals: list[int], size: int) -> list[int]:
    """The units of work in each slot if every job were served from its arrival."""
    return list(np.convolve(arrivals, np.ones(size, np.int64)).tolist())


def _unit_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> _Found:
    """The grid where it is the quickest way, and again where the others leave a range."""
    most, quick = _enough(arrivals, model), _QUICK_CELLS * (len(arrivals) + 500)
    bound, servers = grid.solve(arrivals, price, model, most, quick)
    if servers:
        return _Found(bound, servers)
    found = (_pooled_jobs if model.capacity > 1 else _priced_jobs)(arrivals, price, model, budget)
    if not found.exact and _CELLS_PER_STATE * budget > quick:
        bound, servers = grid.solve(arrivals, price, model, most, _CELLS_PER_STATE * budget)
        if servers:
            return _Found(bound, servers)
    return found._replace(bound=max(bound, found.bound))


def _priced_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> _Found:
    quadratic = is_quadratic(model)
    table, scale, bound = prices.price(arrivals, price, model)
    most = max(sum(arrivals), model.initial) if quadratic else _enough(arrivals, model)
    slots = table.table.shape[1]
    # Servers begin and end alike in every schedule, so switching units differ by even numbers.
    grain = scale * math.gcd(price.flow, 2 * price.switch, price.energy)

    slack, servers = INT_LIMIT // 2, None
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
            return _Found((bound + excess) // scale, better.tolist(), exact=True)
        if excess == unit.NONE_BETTER and servers:
            return _Found((bound + slack + grain) // scale, servers, exact=True)
    floor = max(-(-bound // scale), _plain_bound(arrivals, price, model))
    return _Found(floor, servers or _ready(arrivals, arrivals, model))


def _sized_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> _Found:
    size, jobs = model.job_size, np.array(arrivals, np.int64)
    released = _released(arrivals, size)
    table, scale, bound = prices.price(released, _per_unit(price, size), model)
    scale *= size
    bound += scale * price.flow * (size - 1) * sum(arrivals)
    floor = max(-(-bound // scale), _plain_bound(arrivals, price, model))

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
    at_once = [servers_for(units, model) for units in released]
    found = [_Found(floor, _ready(arrivals, plan, model)) for plan in (planned, at_once)]
    if excess >= 0:
        found.append(_Found(floor, *_read_path(arrivals, path.tolist())))
    return _best(arrivals, found, model)


def _pooled_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> _Found:
    """Unit jobs with a capacity: `pooled` suits few servers, and the relaxation many."""
    found = []
    if solved := pooled.solve(arrivals, price, model, _enough(arrivals, model), budget):
        bound, cost, servers = solved
        found.append(_Found(bound, servers, exact=cost == bound))
        if cost == bound or (not is_quadratic(model) and (not budget or cost < 1.002 * bound)):
            return found[0]
    return _best(arrivals, [*found, _sized_jobs(arrivals, price, model, budget)], model)


def _best(arrivals: list[int], found: list[_Found], model: Model) -> _Found:
    """The cheapest schedule, with the highest bound."""
    best = min(found, key=lambda each: realise(arrivals, each.servers, model, each.served).cost)
    return best._replace(bound=max(each.bound for each in found))


def _ready(arrivals: list[int], plan: list[int], model: Model) -> list[int]:
    return ready_servers(follow(arrivals, plan, model), model)


def _enough(arrivals: list[int], model: Model) -> int:
    """Servers that some optimum for unit jobs and linear cost never exceeds.

    The first slot above the peak can hand a server to an earlier slot at no cost. All the jobs
    that wait out the start-up count as one slot's.
    """
    peak = max(*arrivals, sum(arrivals[: model.startup + 1]))
    return max(servers_for(peak, model), model.initial)


def _read_path(arrivals: list[int], path: list[list[int]]) -> tuple[list[int], list[Queue]]:
    served = []
    queue = queues.empty(len(path[0]) - sized.COUNTS)
    for slot, state in enumerate(path):
        before = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
        queue = tuple(state[sized.COUNTS :])
        served.append(queues.served_between(before, queue))
    return [state[sized.SERVERS] for state in path], served


def _plain_bound(arrivals: list[int], price: Weights, model: Model) -> int:
    """Every unit of work is present and served once, and some server is on and goes off."""
    units = sum(arrivals) * model.job_size
    switches = model.initial or 2
    return price.flow * units + price.energy * servers_for(units, model) + price.switch * switches
