"""How a run ends under quadratic cost with idling.

Servers go off most cheaply in a slow ramp, but the run lasts only while it has jobs, and no job
waits while a server is idle. So the optimum idles up to some slot, and from there keeps jobs for
the ramp. The relaxation does both at once, which can make it several times too cheap.

Take the last slot of the arrivals that leaves no job. Where it lies in `first..last`, no server
idles after `last` (but in the run's last slot), and the jobs that came up to `first` are done by
then. That is a convex problem with prices of its own, and tight if the range is short. So ranges
are split, the one with the lowest bound first, until that one's plan keeps no job while idling.
"""

import heapq
import itertools
import math
import operator

import numpy as np

from sim.jit import INT_LIMIT, Floats
from sim.offline.duals import CHANGE_PRICE, JOB_PRICE, RENT, DualPrices, DualSolution, DualSolver
from sim.offline.relaxation import RelaxedPlan

_NEAR = 0.999  # a bound this near to the cost of a plan is not worth more solves
_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.1, 0.03)


def branch_and_bound(
    dual_solver: DualSolver, root: DualSolution, solves: int
) -> tuple[int, RelaxedPlan]:
    """Return a bound no lower than the root's, and a plan that a schedule can follow.

    The bound is in the scaled units of `root`. Branching stops after about `solves` relaxations.
    """
    slots = len(dual_solver.arrivals)
    if dual_solver.model.job_size > 1:
        return _ending_for_sizes(dual_solver, root, solves)
    on_time = dual_solver.relaxed_plan(slots, horizon=slots)
    plans = [on_time, _without_idle_waiting(dual_solver, root.plan)]
    if not solves:
        return root.bound, min(plans, key=lambda each: _plan_cost(dual_solver, each))

    ended = dual_solver.prices_from(on_time, slots, ends_from=slots + 2)
    ranges = [
        (_range_bound(dual_solver, ended, slots - 1, slots - 1), slots - 1, slots - 1, on_time)
    ]
    unsolved = [(-1, slots - 2, root.bound)]
    for done in itertools.count(0, 2):
        for first, last, least in unsolved:
            plan = dual_solver.relaxed_plan(
                last + 1, max_late=sum(dual_solver.arrivals[first + 1 : last + 1])
            )
            bound = _range_bound(
                dual_solver, dual_solver.prices_from(plan, last + 1, slots), first, last
            )
            heapq.heappush(ranges, (max(bound, least), first, last, plan))
            if _first_idle_waiting(dual_solver, plan) is None:
                plans.append(plan)
        plans = [min(plans, key=lambda each: _plan_cost(dual_solver, each))]
        least, first, last, plan = heapq.heappop(ranges)
        violation = _first_idle_waiting(dual_solver, plan)
        near = least >= _NEAR * dual_solver.scale * dual_solver.weights.flow * _plan_cost(
            dual_solver, plans[0]
        )
        if violation is None or first == last or near or done >= solves:
            break
        middle = violation - 1 if first < 0 < violation <= last else (first + last) // 2
        unsolved = [(first, middle, least), (middle + 1, last, least)]
    return max(least, root.bound), plans[0]


def _range_bound(dual_solver: DualSolver, dual: DualSolution, first: int, last: int) -> int:
    """Return the bound of `dual` when the jobs that came up to `first` must be served by `last`."""
    table = dual.prices.table
    flow = dual.prices.flow
    shares = (table[RENT, : last + 1] // dual.prices.capacity).tolist()
    due = [*itertools.accumulate(shares[::-1], lambda later, share: min(share, later + flow))]
    increases = map(operator.sub, due[::-1], (table[JOB_PRICE, : first + 1] - flow).tolist())
    return dual.bound + sum(map(operator.mul, dual_solver.arrivals, increases))


def _ending_for_sizes(
    dual_solver: DualSolver, root: DualSolution, solves: int
) -> tuple[int, RelaxedPlan]:
    """Return what `branch_and_bound` does, for jobs of several units.

    A slot with an idle server may then leave jobs, so there are only two cases. Either the jobs are
    done before the sequence is over, or from the last arrival on at most `size` slots serve all.
    """
    slots, size = len(dual_solver.arrivals), dual_solver.model.job_size
    last = int(np.flatnonzero(dual_solver.arrivals)[-1])
    end = max(slots, last + size)
    plans = [dual_solver.relaxed_plan(end, horizon=end)]

    def bound_with(change: Floats) -> int:
        dual = dual_solver.prices_from(root.plan._replace(change=change), last, INT_LIMIT)
        return dual.bound - _idle_earnings(dual.prices, last, size)

    best, bound = root.plan.change, root.bound
    unit = dual_solver.scale * dual_solver.weights.flow
    for until in (last, last + size, 0)[: 1 + solves]:
        if bound >= _NEAR * unit * min(_plan_cost(dual_solver, each) for each in plans):
            break
        plan = dual_solver.relaxed_plan(until)
        plans.append(_without_idle_waiting(dual_solver, plan))
        # The bound is concave in the prices, and often highest between those of two plans.
        mixtures = [best + share * (plan.change - best) for share in _SHARES]
        bound, best = max(
            [(bound, best), *((bound_with(each), each) for each in mixtures)],
            key=operator.itemgetter(0),
        )
    if last + size < slots:
        # An abrupt end can need higher prices than fit, and clipping only some spoils the rents.
        shrunk = plans[0].change / max(1.0, np.abs(plans[0].change).max() / dual_solver.max_change)
        early = dual_solver.prices_from(plans[0]._replace(change=shrunk), end, INT_LIMIT, end).bound
        bound = max(min(bound, early), root.bound)
    return bound, min(plans, key=lambda each: _plan_cost(dual_solver, each))


def _idle_earnings(prices: DualPrices, last: int, size: int) -> int:
    """Return the most that negative rents take off the bound, in `size` slots from `last` on.

    Those are the slots that serve every job. No job comes later, so the next other slot has fewer
    servers than are busy in any of them. The idle servers are thus at most the falls up to that
    slot, and their rent acts as a lower price for those changes, which raises their spare.
    """
    rent, y = (np.pad(prices.table[row, last:], (0, size), "edge") for row in (RENT, CHANGE_PRICE))
    starts, switch = len(y) - size, float(prices.switch)

    def spare(price: Floats) -> Floats:
        d = np.floor((price + switch) / (2 * switch))
        return np.asarray(d * (price - switch * d))

    usual, per_slot = spare(y.astype(float)), 0.0
    earned, lost = np.zeros((2, starts))
    for length in range(1, size + 1):
        earned += np.maximum(-rent[length - 1 :][:starts], 0)
        lost += spare(y[length:][:starts] - earned) - usual[length:][:starts]
        per_slot = max(per_slot, lost.max() / length)
    rounding = 1e-9 * (per_slot + usual.max() + switch)
    return math.ceil(size * float(per_slot + rounding))


def _without_idle_waiting(dual_solver: DualSolver, plan: RelaxedPlan) -> RelaxedPlan:
    """Return a plan in which no job waits while a server is idle, if a few solves find one.

    Each solve forbids idling from the first slot in which the last plan did both.
    """
    for _ in range(6):
        if (violation := _first_idle_waiting(dual_solver, plan)) is None:
            break
        plan = dual_solver.relaxed_plan(violation)
    return plan


def _first_idle_waiting(dual_solver: DualSolver, plan: RelaxedPlan) -> int | None:
    """Return the first slot in which the plan has both idle servers and waiting jobs, or None."""
    size = dual_solver.model.job_size
    released = np.zeros(len(plan.servers))
    released[: len(dual_solver.arrivals) + size - 1] = np.convolve(
        dual_solver.arrivals, np.ones(size)
    )
    busy = released - np.diff(plan.late.sum(axis=1), prepend=0.0)
    waiting = released + np.append(0.0, plan.late[:-1, -1]) - busy
    capacity = dual_solver.model.capacity
    violations = np.flatnonzero(np.minimum(capacity * plan.servers - busy, waiting) > capacity)
    if size > 1:  # before the plan last catches up, no job is kept for the ramp
        last = np.flatnonzero(dual_solver.arrivals)[-1]
        calm = np.flatnonzero((plan.late.sum(axis=1) <= capacity * (1 + plan.servers / 10))[:last])
        violations = violations[violations > calm.max(initial=-1)]
    return int(violations[0]) if len(violations) else None


def _plan_cost(dual_solver: DualSolver, plan: RelaxedPlan) -> float:
    """Return the cost of a relaxed plan, with a flow price of 1."""
    flow, switch, energy = dual_solver.weights
    changes = np.abs(np.diff(plan.servers, prepend=dual_solver.model.initial))
    paid = switch * changes @ np.maximum(changes, 1) + energy * plan.servers.sum()
    return float(dual_solver.total + plan.late[:, -1].sum() + paid / flow)
