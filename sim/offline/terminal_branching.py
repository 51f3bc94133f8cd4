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
from sim.offline.duals import CHANGE, JOB, RENT, Priced, Pricer
from sim.offline.relaxation import Plan


def settle(pricer: Pricer, root: Priced, solves: int) -> tuple[int, Plan]:
    """A bound no lower than the root's and a plan that a schedule can follow, in so many solves."""
    slots, size = len(pricer.arrivals), pricer.model.job_size
    on_time = pricer.plan(slots + size - 1, horizon=slots + size - 1)
    if size > 1:  # a slot with idle servers can leave jobs, so there is nothing to branch on
        floor, plans = root.bound, [on_time]
        for until in range(slots - 1, slots + size * (solves > 0), size):
            plan = pricer.plan(until)
            floor = max(floor, _bound_for_sizes(pricer.price(plan, until, ends_from=INT_LIMIT)))
            plans.append(_honest(pricer, plan))
        return floor, min(plans, key=lambda each: _cost(pricer, each))
    plans = [on_time, _honest(pricer, root.plan)]
    if not solves:
        return root.bound, min(plans, key=lambda each: _cost(pricer, each))

    ended = pricer.price(on_time, slots, ends_from=slots + 2)
    ranges = [(_bound(pricer, ended, slots - 1, slots - 1), slots - 1, slots - 1, on_time)]
    waiting = [(-1, slots - 2, root.bound)]
    for done in itertools.count(0, 2):
        for first, last, least in waiting:
            plan = pricer.plan(last + 1, kept=sum(pricer.arrivals[first + 1 : last + 1]))
            bound = _bound(pricer, pricer.price(plan, last + 1, slots), first, last)
            heapq.heappush(ranges, (max(bound, least), first, last, plan))
            if _first_cheat(pricer, plan) is None:
                plans.append(plan)
        plans = [min(plans, key=lambda each: _cost(pricer, each))]
        least, first, last, plan = heapq.heappop(ranges)
        cheating = _first_cheat(pricer, plan)
        near = least >= 0.999 * pricer.scale * pricer.weights.flow * _cost(pricer, plans[0])
        if cheating is None or first == last or near or done >= solves:
            break
        middle = cheating - 1 if first < 0 < cheating <= last else (first + last) // 2
        waiting = [(first, middle, least), (middle + 1, last, least)]
    return max(least, root.bound), plans[0]


def _bound(pricer: Pricer, priced: Priced, first: int, last: int) -> int:
    """The bound when the jobs that came up to `first` must be served by `last`."""
    table, flow = priced.prices.table, priced.prices.flow
    shares = (table[RENT, : last + 1] // priced.prices.capacity).tolist()
    due = [*itertools.accumulate(shares[::-1], lambda later, share: min(share, later + flow))]
    dearer = map(operator.sub, due[::-1], (table[JOB, : first + 1] - flow).tolist())
    return priced.bound + sum(map(operator.mul, pricer.arrivals, dearer))


def _bound_for_sizes(priced: Priced) -> int:
    """Lower the bound of prices whose rents can be negative from the last slot of the arrivals on.

    A slot with an idle server serves every job, so at most `size` of those slots have one. In each,
    the servers earn the rent. They are the sum of the changes so far, so that is the same as a
    higher price for each change, by no more than `most` in all. A price's spare is convex, and so
    lies below its chord.
    """
    prices, size = priced.prices, priced.plan.late.shape[1]
    earned = [max(-rent, 0) for rent in prices.table[RENT].tolist()]
    most = sum(heapq.nlargest(size, earned)) or 1

    def spare(y: int) -> int:
        d = (y + prices.switch) // (2 * prices.switch)
        return d * (y - prices.switch * d)

    chords = itertools.accumulate(spare(y + most) - spare(y) for y in prices.table[CHANGE].tolist())
    lost = [max(e * (most * prices.initial + c), 0) for e, c in zip(earned, chords, strict=True)]
    return priced.bound - sum(heapq.nlargest(size, lost)) // most - 1


def _honest(pricer: Pricer, plan: Plan) -> Plan:
    """Forbid idling from where the plan first keeps jobs waiting too, a few times over."""
    for _ in range(6):
        if (cheating := _first_cheat(pricer, plan)) is None:
            break
        plan = pricer.plan(cheating)
    return plan


def _first_cheat(pricer: Pricer, plan: Plan) -> int | None:
    """The first slot in which the plan has idle servers and waiting jobs."""
    size = pricer.model.job_size
    released = np.zeros(len(plan.servers))
    released[: len(pricer.arrivals) + size - 1] = np.convolve(pricer.arrivals, np.ones(size))
    busy = released - np.diff(plan.late.sum(axis=1), prepend=0.0)
    waiting = released + np.append(0.0, plan.late[:-1, -1]) - busy
    capacity = pricer.model.capacity
    cheats = np.flatnonzero(np.minimum(capacity * plan.servers - busy, waiting) > capacity)
    return int(cheats[0]) if len(cheats) else None


def _cost(pricer: Pricer, plan: Plan) -> float:
    flow, switch, energy = pricer.weights
    changes = np.abs(np.diff(plan.servers, prepend=pricer.model.initial))
    paid = switch * changes @ np.maximum(changes, 1) + energy * plan.servers.sum()
    return float(pricer.total + plan.late[:, -1].sum() + paid / flow)
