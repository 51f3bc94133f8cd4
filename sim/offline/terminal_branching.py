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
import operator

import numpy as np

from sim.jit import INT_LIMIT
from sim.offline.duals import CHANGE_PRICE, JOB_PRICE, RENT, DualSolution, DualSolver
from sim.offline.relaxation import RelaxedPlan


def branch_and_bound(
    dual_solver: DualSolver, root: DualSolution, solves: int
) -> tuple[int, RelaxedPlan]:
    """Return a bound no lower than the root's, and a plan that a schedule can follow.

    The bound is in the scaled units of `root`. Branching stops after about `solves` relaxations.
    """
    slots = len(dual_solver.arrivals)
    size = dual_solver.model.job_size
    on_time = dual_solver.relaxed_plan(slots + size - 1, horizon=slots + size - 1)
    if size > 1:  # a slot with idle servers can leave jobs, so there is nothing to branch on
        lower_bound = root.bound
        plans = [on_time]
        stop = slots + size if solves > 0 else slots
        for until in range(slots - 1, stop, size):
            plan = dual_solver.relaxed_plan(until)
            lower_bound = max(
                lower_bound,
                _bound_for_sizes(dual_solver.prices_from(plan, until, ends_from=INT_LIMIT)),
            )
            plans.append(_without_idle_waiting(dual_solver, plan))
        return lower_bound, min(plans, key=lambda each: _plan_cost(dual_solver, each))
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
        near = least >= 0.999 * dual_solver.scale * dual_solver.weights.flow * _plan_cost(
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


def _bound_for_sizes(dual: DualSolution) -> int:
    """Return the bound of `dual`, lowered to allow for negative rents at the end of the run.

    Rents can be negative from the last slot of the arrivals on. A slot with an idle server serves
    every job, so at most `size` of those slots have one. In each, the servers earn the rent. They
    are the sum of the changes so far, so that is the same as a higher price for each change, by no
    more than `max_shift` in all. A price's spare is convex, and so lies below its chord.
    """
    prices = dual.prices
    size = dual.plan.late.shape[1]
    earned = [max(-rent, 0) for rent in prices.table[RENT].tolist()]
    max_shift = sum(heapq.nlargest(size, earned)) or 1

    def spare(y: int) -> int:
        d = (y + prices.switch) // (2 * prices.switch)
        return d * (y - prices.switch * d)

    chords = itertools.accumulate(
        spare(y + max_shift) - spare(y) for y in prices.table[CHANGE_PRICE].tolist()
    )
    lost = [
        max(e * (max_shift * prices.initial + c), 0) for e, c in zip(earned, chords, strict=True)
    ]
    return dual.bound - sum(heapq.nlargest(size, lost)) // max_shift - 1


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
    return int(violations[0]) if len(violations) else None


def _plan_cost(dual_solver: DualSolver, plan: RelaxedPlan) -> float:
    """Return the cost of a relaxed plan, with a flow price of 1."""
    flow, switch, energy = dual_solver.weights
    changes = np.abs(np.diff(plan.servers, prepend=dual_solver.model.initial))
    paid = switch * changes @ np.maximum(changes, 1) + energy * plan.servers.sum()
    return float(dual_solver.total + plan.late[:, -1].sum() + paid / flow)
