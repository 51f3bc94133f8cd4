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
from sim.offline.plans import follow, schedule_from_ready
from sim.queue import Queue
from sim.schedule import backlogs

_CELLS_PER_STATE = 300  # cell updates of `dense_dp` that take as long as a state of the budget
_QUICK_CELLS = 60_000  # cell updates that take as long as one slot of the relaxation
_MAX_STAGES = 50  # beyond which the relaxation's time grows with their cube
_NARROW_RATIO = 1.002  # a cost within this ratio of the bound is not worth a longer search


class Solution(NamedTuple):
    """A solver's ready servers, and its lower bound in units of the weights it was given.

    `served` is as in `Schedule`. `exact` is set by a solver that has proved its schedule optimal,
    so that no further solver runs.
    """

    bound: int
    servers: list[int]
    served: list[Queue] | None = None
    exact: bool = False


def solve(arrivals: list[int], weights: Weights, model: Model, budget: int) -> Solution:
    """Return the best schedule and lower bound that the solvers find within `budget` states."""
    size = model.job_size
    if weights.switch == 0 and model.capacity == 1 and not model.startup:
        servers = follow(arrivals, _released_work(arrivals, size), model)
        return Solution((weights.flow + weights.energy) * sum(arrivals) * size, servers)
    solver = _solve_sized_jobs if size > 1 else _solve_unit_jobs
    return solver(arrivals, weights, model, budget)


def _solve_unit_jobs(arrivals: list[int], weights: Weights, model: Model, budget: int) -> Solution:
    """Try `dense_dp` briefly, then the other solvers, then `dense_dp` again if a gap remains."""
    max_servers = _max_servers(arrivals, model)
    quick = _QUICK_CELLS * (len(arrivals) + 500)
    bound, servers = dense_dp.solve(arrivals, weights, model, max_servers, quick)
    if servers:
        return Solution(bound, servers)
    solver = _solve_batch_service if model.capacity > 1 else _solve_by_reduced_costs
    found = solver(arrivals, weights, model, budget)
    if not found.exact and _CELLS_PER_STATE * budget > quick:
        bound, servers = dense_dp.solve(
            arrivals, weights, model, max_servers, _CELLS_PER_STATE * budget
        )
        if servers:
            return Solution(bound, servers)
    return found._replace(bound=max(bound, found.bound))


def _solve_by_reduced_costs(
    arrivals: list[int], weights: Weights, model: Model, budget: int
) -> Solution:
    """Solve for unit jobs, one to a server, with the DP of `unit_jobs`.

    A band pass finds a schedule, whose reduced cost then prunes the exact pass. If the exact pass
    gives up, both are tried again with a wider band and the whole budget.
    """
    quadratic = is_quadratic(model)
    (prices, bound, _), scale, lower_bound = _solve_dual(arrivals, weights, model, budget)
    max_servers = max(sum(arrivals), model.initial) if quadratic else _max_servers(arrivals, model)
    slots = prices.table.shape[1]
    # Servers begin and end alike in every schedule, so switching units differ by even numbers.
    cost_step = scale * math.gcd(weights.flow, 2 * weights.switch, weights.energy)

    cutoff = INT_LIMIT // 2
    servers = None
    # Few jobs and a high alpha put whole servers furthest from the plan.
    narrow = min(3 + math.isqrt(weights.switch // weights.flow), 12) if slots < 20_000 else 3
    for band, allowed in ((narrow, min(budget, 1000 * slots)), (4 * narrow, budget)):
        band_states = (2 * band + 1) * (band + 5) * slots
        if band == narrow or band_states < budget:
            reduced_cost, better = unit_jobs.sweep(
                prices, max_servers, cutoff, band, 2 * band_states + 100_000
            )
            if reduced_cost >= 0:
                cutoff = reduced_cost - cost_step
                servers = better.tolist()
        reduced_cost = unit_jobs.NONE_BETTER
        if cutoff >= 0:
            reduced_cost, better = unit_jobs.sweep(
                prices, max_servers, cutoff, 0, allowed + 100_000
            )
        if reduced_cost >= 0:
            return Solution((bound + reduced_cost) // scale, better.tolist(), exact=True)
        if reduced_cost == unit_jobs.NONE_BETTER and servers:
            return Solution((bound + cutoff + cost_step) // scale, servers, exact=True)
    return Solution(lower_bound, servers or _feasible_ready_servers(arrivals, arrivals, model))


def _solve_dual(
    arrivals: list[int], weights: Weights, model: Model, budget: int
) -> tuple[duals.DualSolution, int, int]:
    """Solve the relaxation, and return the dual solution, its scale, and a lower bound.

    The dual solution is in units of the weights times the scale. The lower bound is in units of the
    weights, and may be higher than the dual solution's own.
    """
    size = model.job_size
    slots = len(arrivals) + model.job_size
    work = max(budget // 30, 10 * slots + 2000)  # a slot's work is its stages squared
    stages = max(min(size, _MAX_STAGES, int((work * size / slots) ** (1 / 3))), 1)
    dual_solver = duals.DualSolver(arrivals, weights, model, stages)
    dual = dual_solver.best_prices()
    bound = dual.bound
    if model.idling and is_quadratic(model):
        bound, plan = terminal_branching.branch_and_bound(
            dual_solver, dual, min(budget // (200 * slots), 200)
        )
        dual = dual_solver.with_plan(dual, plan)
    lower_bound = max(-(-bound // dual_solver.scale), _trivial_bound(arrivals, weights, model))
    return dual, dual_solver.scale, lower_bound


def _solve_sized_jobs(arrivals: list[int], weights: Weights, model: Model, budget: int) -> Solution:
    """Solve for jobs of any size: a beam search near the relaxed plan, then the exact pass.

    If the exact pass gives up, more beam searches try to narrow the gap.
    """
    (prices, bound, plan), scale, lower_bound = _solve_dual(arrivals, weights, model, budget)
    per_state = len(prices.job) * (model.job_size + 8)  # of a beam, in states of the budget
    states = max(budget // 2, 200 * len(prices.job) + 100_000) // per_state
    cells = beam_search.cells_for(states)
    best = beam_search.near_plan(prices, plan.servers, plan.late, cells._replace(jobs=0))
    if best.reduced_cost == INT_LIMIT:
        at_once = [servers_for(units, model) for units in _released_work(arrivals, model.job_size)]
        return Solution(lower_bound, _feasible_ready_servers(arrivals, at_once, model))

    # No schedule gains from more servers than there are jobs.
    max_servers = max(servers_for(sum(arrivals), model), model.initial)
    cutoff = best.reduced_cost - scale
    reduced_cost, path = sized_jobs.sweep(prices, max_servers, cutoff, budget)
    if reduced_cost >= 0:
        return Solution(
            (bound + reduced_cost) // scale, *_read_path(arrivals, path.tolist()), exact=True
        )
    if reduced_cost == unit_jobs.NONE_BETTER:
        lower_bound = (bound + best.reduced_cost) // scale

    def is_wide() -> bool:
        return budget > 0 and bound + best.reduced_cost > _NARROW_RATIO * scale * lower_bound

    if is_wide() and model.job_size > 1:
        unit_bound, whole_server_plan = _unit_job_bound(arrivals, weights, model, budget)
        if unit_bound > lower_bound and whole_server_plan:
            other = beam_search.near_plan(prices, *whole_server_plan, cells._replace(jobs=0))
            best = min(best, other, key=lambda each: each.reduced_cost)
        lower_bound = max(lower_bound, unit_bound)
    for work_width in (0.3, 0.1, 0.6, 0.2, 0.3, 0.1)[: 2 * states // cells.states]:
        if is_wide():
            other = beam_search.near_path(prices, best, cells._replace(work_width=work_width))
            best = min(best, other, key=lambda each: each.reduced_cost)
    served = list(map(tuple, best.served.tolist()))
    exact = (bound + best.reduced_cost) // scale == lower_bound
    return Solution(lower_bound, best.servers.tolist(), served, exact)


def _unit_job_bound(
    arrivals: list[int], weights: Weights, model: Model, budget: int
) -> tuple[int, tuple[Floats, Floats] | None]:
    """Return a lower bound with whole servers for jobs of size W, and a plan to search near.

    The plan is the servers and the late jobs that `beam_search.near_plan` takes, or None if
    `dense_dp` finds no optimum for the unit jobs below.

    Let each job release a unit job in each of its first W slots. A job that ends d slots late has
    kept each of those waiting for at most d, so they may be charged 1 / W a slot. The servers of
    any schedule serve them no later, but then run out of work sooner. So where places can be empty,
    servers must be free to idle, and to go off early as they are under linear cost.
    """
    size = model.job_size
    released = _released_work(arrivals, size)
    unit_model = replace(model, job_size=1)
    if model.idling or model.capacity > 1:
        unit_model = replace(unit_model, idling=True, switching="linear")
    per_unit = Weights(weights.flow, weights.switch * size, weights.energy * size)
    work = _CELLS_PER_STATE * budget
    bound, servers = dense_dp.solve(
        released, per_unit, unit_model, _max_servers(released, unit_model), work
    )
    bound = -(-bound // size) + weights.flow * (size - 1) * sum(arrivals)
    if not servers:
        return bound, None
    room = [model.capacity * count for count in servers]
    left = np.maximum(np.subtract(backlogs(released, room, 1, None)[0], room), 0)
    return bound, (np.array(servers, float), (left / size)[:, None].repeat(size, axis=1))


def _solve_batch_service(
    arrivals: list[int], weights: Weights, model: Model, budget: int
) -> Solution:
    """Solve for unit jobs with a capacity above 1.

    `batch_service` suits few servers, and runs first. If it leaves a gap, the solvers for sized
    jobs run too, since their relaxation suits many servers.
    """
    found = []
    if solved := batch_service.solve(
        arrivals, weights, model, _max_servers(arrivals, model), budget
    ):
        bound, cost, servers = solved
        found.append(Solution(bound, servers, exact=cost == bound))
        if cost == bound or (
            not is_quadratic(model) and (not budget or cost < _NARROW_RATIO * bound)
        ):
            return found[0]
    return _combine(arrivals, [*found, _solve_sized_jobs(arrivals, weights, model, budget)], model)


def _combine(arrivals: list[int], found: list[Solution], model: Model) -> Solution:
    """Return the cheapest of the solutions, with the highest of their lower bounds."""
    best = min(
        found, key=lambda each: schedule_from_ready(arrivals, each.servers, model, each.served).cost
    )
    return best._replace(bound=max(each.bound for each in found))


def _feasible_ready_servers(arrivals: list[int], plan: list[int], model: Model) -> list[int]:
    """Return the ready servers of a run that follows `plan` as far as the rules allow."""
    return ready_servers(follow(arrivals, plan, model), model)


def _max_servers(arrivals: list[int], model: Model) -> int:
    """Return a count of servers that some optimum for unit jobs and linear cost never exceeds.

    The first slot above the peak can hand a server to an earlier slot at no cost. All the jobs that
    wait out the start-up count as one slot's.
    """
    peak = max(*arrivals, sum(arrivals[: model.startup + 1]))
    return max(servers_for(peak, model), model.initial)


def _read_path(arrivals: list[int], path: list[list[int]]) -> tuple[list[int], list[Queue]]:
    """Return the servers and the served jobs of each slot, from a path of `sized_jobs.sweep`."""
    served = []
    queue = queues.empty(len(path[0]) - sized_jobs.COUNTS)
    for slot, state in enumerate(path):
        before = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
        queue = tuple(state[sized_jobs.COUNTS :])
        served.append(queues.served_between(before, queue))
    return [state[sized_jobs.SERVERS] for state in path], served


def _trivial_bound(arrivals: list[int], weights: Weights, model: Model) -> int:
    """Return a lower bound that needs no solver.

    Every unit of work is present and served once, and some server is on and goes off.
    """
    units = sum(arrivals) * model.job_size
    switches = model.initial or 2
    return (
        weights.flow * units
        + weights.energy * servers_for(units, model)
        + weights.switch * switches
    )


def _released_work(arrivals: list[int], size: int) -> list[int]:
    """Return the units of work in each slot if every job were served from its arrival."""
    return list(np.convolve(arrivals, np.ones(size, np.int64)).tolist())
