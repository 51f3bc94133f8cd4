"""Which solvers run on a problem, and how they share a budget.

A budget counts states of the exact pass, at about 40 ns each. The other solvers turn it into their
own work at about that rate, so a result depends on the budget and never on the clock.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim import queue as queues
from sim.costs import servers_for
from sim.fleet import ready_servers
from sim.jit import INT_LIMIT, Floats
from sim.model import Model, Weights, is_quadratic
from sim.offline import (
    batch_service,
    beam_search,
    dense_dp,
    duals,
    sized_jobs,
    terminal_branching,
    unit_jobs,
)
from sim.offline.plans import follow, realise
from sim.queue import Queue
from sim.schedule import backlogs

# Cell updates of the grid that take as long as a state, and as the relaxation of a slot.
_CELLS_PER_STATE, _QUICK_CELLS = 300, 60_000
_MOST_STAGES = 50  # beyond which the relaxation's time grows with their cube
_NARROW = 1.002  # a range that is not worth a longer search for a schedule


class Solution(NamedTuple):
    """A solver's ready servers, and its lower bound in units of the weights it was given."""

    bound: int
    servers: list[int]
    served: list[Queue] | None = None
    exact: bool = False


def solve(arrivals: list[int], price: Weights, model: Model, budget: int) -> Solution:
    size = model.job_size
    if price.switch == 0 and model.capacity == 1 and not model.startup:
        servers = follow(arrivals, _released(arrivals, size), model)
        return Solution((price.flow + price.energy) * sum(arrivals) * size, servers)
    return (_sized_jobs if size > 1 else _unit_jobs)(arrivals, price, model, budget)


def _unit_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> Solution:
    """The grid where it is the quickest way, and again where the others leave a range."""
    most, quick = _enough(arrivals, model), _QUICK_CELLS * (len(arrivals) + 500)
    bound, servers = dense_dp.solve(arrivals, price, model, most, quick)
    if servers:
        return Solution(bound, servers)
    found = (_pooled_jobs if model.capacity > 1 else _priced_jobs)(arrivals, price, model, budget)
    if not found.exact and _CELLS_PER_STATE * budget > quick:
        bound, servers = dense_dp.solve(arrivals, price, model, most, _CELLS_PER_STATE * budget)
        if servers:
            return Solution(bound, servers)
    return found._replace(bound=max(bound, found.bound))


def _priced_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> Solution:
    quadratic = is_quadratic(model)
    (table, bound, _), scale, floor = _priced(arrivals, price, model, budget)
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
            excess, better = unit_jobs.sweep(table, most, slack, band, 2 * band_states + 100_000)
            if excess >= 0:
                slack, servers = excess - grain, better.tolist()
        excess = unit_jobs.NONE_BETTER
        if slack >= 0:
            excess, better = unit_jobs.sweep(table, most, slack, 0, allowed + 100_000)
        if excess >= 0:
            return Solution((bound + excess) // scale, better.tolist(), exact=True)
        if excess == unit_jobs.NONE_BETTER and servers:
            return Solution((bound + slack + grain) // scale, servers, exact=True)
    return Solution(floor, servers or _ready(arrivals, arrivals, model))


def _priced(
    arrivals: list[int], price: Weights, model: Model, budget: int
) -> tuple[duals.Priced, int, int]:
    """Prices with a plan, their scale, and the best bound that the relaxation gives."""
    size, slots = model.job_size, len(arrivals) + model.job_size
    work = max(budget // 30, 10 * slots + 2000)  # a slot takes the square of its stages
    stages = max(min(size, _MOST_STAGES, int((work * size / slots) ** (1 / 3))), 1)
    pricer = duals.Pricer(arrivals, price, model, stages)
    priced = pricer.best()
    bound = priced.bound
    if model.idling and is_quadratic(model):
        bound, plan = terminal_branching.settle(pricer, priced, min(budget // (200 * slots), 200))
        priced = pricer.aimed(priced, plan)
    floor = max(-(-bound // pricer.scale), _plain_bound(arrivals, price, model))
    return priced, pricer.scale, floor


def _sized_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> Solution:
    """A beam near the relaxed plan, the exact pass, and if that gives up, more beams."""
    (table, bound, plan), scale, floor = _priced(arrivals, price, model, budget)
    per_state = len(table.job) * (model.job_size + 8)  # of a beam, in states of the budget
    states = max(budget // 2, 200 * len(table.job) + 100_000) // per_state
    cells = beam_search.cells_for(states)
    best = beam_search.near_plan(table, plan.servers, plan.late, cells._replace(jobs=0))
    if best.excess == INT_LIMIT:
        at_once = [servers_for(units, model) for units in _released(arrivals, model.job_size)]
        return Solution(floor, _ready(arrivals, at_once, model))

    # No schedule gains from more servers than there are jobs.
    most, slack = max(servers_for(sum(arrivals), model), model.initial), best.excess - scale
    excess, path = sized_jobs.sweep(table, most, slack, budget)
    if excess >= 0:
        return Solution((bound + excess) // scale, *_read_path(arrivals, path.tolist()), exact=True)
    if excess == unit_jobs.NONE_BETTER:
        floor = (bound + best.excess) // scale

    def is_wide() -> bool:
        return budget > 0 and bound + best.excess > _NARROW * scale * floor

    if is_wide() and model.job_size > 1:
        least, whole = _as_unit_jobs(arrivals, price, model, budget)
        if least > floor and whole:
            other = beam_search.near_plan(table, *whole, cells._replace(jobs=0))
            best = min(best, other, key=lambda each: each.excess)
        floor = max(floor, least)
    for grain in (0.3, 0.1, 0.6, 0.2, 0.3, 0.1)[: 2 * states // cells.states]:
        if is_wide():
            other = beam_search.near_path(table, best, cells._replace(grain=grain))
            best = min(best, other, key=lambda each: each.excess)
    served = list(map(tuple, best.served.tolist()))
    return Solution(floor, best.servers.tolist(), served, (bound + best.excess) // scale == floor)


def _as_unit_jobs(
    arrivals: list[int], price: Weights, model: Model, budget: int
) -> tuple[int, tuple[Floats, Floats] | None]:
    """A bound with whole servers for jobs of size W, and its plan if the grid finds one.

    Let each job release a unit job in each of its first W slots. A job that ends d slots late has
    kept each of those waiting for at most d, so they may be charged 1 / W a slot. The servers of
    any schedule serve them no later, but then run out of work sooner. So where places can be
    empty, servers must be free to idle, and to go off early as they are under linear cost.
    """
    size = model.job_size
    released, rules = _released(arrivals, size), replace(model, job_size=1)
    if model.idling or model.capacity > 1:
        rules = replace(rules, idling=True, switching="linear")
    per_unit = Weights(price.flow, price.switch * size, price.energy * size)
    work = _CELLS_PER_STATE * budget
    bound, servers = dense_dp.solve(released, per_unit, rules, _enough(released, rules), work)
    bound = -(-bound // size) + price.flow * (size - 1) * sum(arrivals)
    if not servers:
        return bound, None
    room = [model.capacity * count for count in servers]
    left = np.maximum(np.subtract(backlogs(released, room, 1, None)[0], room), 0)
    return bound, (np.array(servers, float), (left / size)[:, None].repeat(size, axis=1))


def _pooled_jobs(arrivals: list[int], price: Weights, model: Model, budget: int) -> Solution:
    """Unit jobs with a capacity: `pooled` suits few servers, and the relaxation many."""
    found = []
    if solved := batch_service.solve(arrivals, price, model, _enough(arrivals, model), budget):
        bound, cost, servers = solved
        found.append(Solution(bound, servers, exact=cost == bound))
        if cost == bound or (not is_quadratic(model) and (not budget or cost < _NARROW * bound)):
            return found[0]
    return _best(arrivals, [*found, _sized_jobs(arrivals, price, model, budget)], model)


def _best(arrivals: list[int], found: list[Solution], model: Model) -> Solution:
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
    queue = queues.empty(len(path[0]) - sized_jobs.COUNTS)
    for slot, state in enumerate(path):
        before = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
        queue = tuple(state[sized_jobs.COUNTS :])
        served.append(queues.served_between(before, queue))
    return [state[sized_jobs.SERVERS] for state in path], served


def _plain_bound(arrivals: list[int], price: Weights, model: Model) -> int:
    """Every unit of work is present and served once, and some server is on and goes off."""
    units = sum(arrivals) * model.job_size
    switches = model.initial or 2
    return price.flow * units + price.energy * servers_for(units, model) + price.switch * switches


def _released(arrivals: list[int], size: int) -> list[int]:
    """The units of work in each slot if every job were served from its arrival."""
    return list(np.convolve(arrivals, np.ones(size, np.int64)).tolist())
