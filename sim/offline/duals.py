"""Dual prices: a lower bound on the offline cost, and the reduced cost of each decision.

Take any dual prices y[t] for a change of servers in slot t, and let spare[t] be the least number
with `switch * c(d) >= y[t] * d - spare[t]` for every integer d. Summing by parts then turns the
changes into a rent on each server:

    rent[t]   = energy + y[t] - y[t + 1]
    job[t, k] = flow + min(rent[t] + job[t + 1, k - 1], job[t + 1, k])
    bound     = sum(arrivals[t] * job[t, size]) - sum(spare[t])

Here job[t, k] is the least that a job with k units left in slot t must still pay.

A schedule costs exactly `bound` plus its reduced cost, a sum of terms that are never negative: each
change beyond its price, each job served or kept at the wrong time, each idle server. All of it is
integer arithmetic, so the bound holds however inaccurate the multipliers that suggested y were.

With idling the rent must not be negative, or idle servers would earn money. The exception is for
unit jobs from the last slot of the arrivals on, where a slot with an idle server ends the run: the
most that one such slot can earn, `refund`, comes off the bound and is added to each closing switch.

In a fleet a job pays `rent / capacity`, and the bound gains `-y[0] * initial`. Without idling, a
server can still have places to spare, and what they can earn from a negative rent is part of
`spare`. In the first `startup` slots at most `initial` servers are ready: any `surcharge` there is
added to the rent, and `surcharge * initial` to `spare`.
"""

import math
import operator
from typing import NamedTuple

import numpy as np

from sim.errors import TooLarge
from sim.jit import INT_LIMIT, Floats, Ints, bare_kernel, inlined, inner
from sim.model import Model, Weights, is_quadratic
from sim.offline.relaxation import RelaxedPlan, RelaxedProblem, relax

# The rows of `DualPrices.table`, which has a column for each slot. The last column holds for all
# later slots. CHANGE_PRICE is y[t], JOB_PRICE is job[t, size], and SPARE_AFTER is the sum of spare
# from slot t on. The PLAN rows hold the rounded plan that a band pass stays near.
ARRIVALS, CHANGE_PRICE, RENT, JOB_PRICE, SPARE_AFTER, PLAN_BACKLOG, PLAN_SERVERS, SURCHARGE = range(
    8
)

_MAX_SCALED_FLOW = 2**24


class DualPrices(NamedTuple):
    """The dual prices of every slot and the model's rules, in a form that kernels can take.

    Costs here are the model's weights times `DualSolver.scale`, so that integers can stand for
    fractional prices.
    """

    table: Ints
    job: Ints  # [slot, units left]
    slots: int
    flow: int
    switch: int
    quadratic: bool
    idling: bool
    capacity: int
    startup: int
    initial: int
    refund: int = 0


def fits_int64(weights: Weights, total: int, model: Model) -> bool:
    """Return True if the dual prices for `total` units of work cannot overflow 64 bits."""
    return _max_scale(weights, total, model) >= 1


def _max_scale(weights: Weights, total: int, model: Model) -> int:
    """Return the largest scale of the weights at which no price times a count can overflow."""
    per_server = _largest_change_price(weights, total, model) + weights.energy
    per_job = weights.flow * (model.startup + 1)
    servers = total // model.capacity + model.initial * (model.startup + 1) + 1
    return INT_LIMIT // (8 * (per_server * servers + per_job * model.capacity * servers))


def _largest_change_price(weights: Weights, total: int, model: Model) -> int:
    """Return the limit to which |y| is clipped, in units of the weights."""
    if not is_quadratic(model):
        return weights.switch
    # One burst of all the jobs is the steepest case. Clipping y there only weakens the bound.
    burst = 4 * math.isqrt(weights.switch * weights.flow * total) + weights.flow * model.capacity
    return weights.switch * (1 + 2 * model.initial) + burst


class DualSolution(NamedTuple):
    """Dual prices, their lower bound in the same scaled units, and a relaxed plan, in jobs."""

    prices: DualPrices
    bound: int
    plan: RelaxedPlan


class DualSolver:
    """Solves relaxations of one problem, and rounds their multipliers to integer dual prices.

    `stages` is the largest job size that the relaxation takes without lengthening its slots.
    """

    def __init__(
        self, arrivals: list[int], weights: Weights, model: Model, stages: int = 1
    ) -> None:
        self.arrivals, self.weights, self.model, self.stages = arrivals, weights, model, stages
        size = model.job_size
        capacity = model.capacity
        self.total = total = sum(arrivals) * size
        self.scale = min(
            _max_scale(weights, total, model), max(1, _MAX_SCALED_FLOW // weights.flow)
        )
        if self.scale < 1:
            raise TooLarge(
                f"The costs of {total:,} units of work at these prices do not fit 64-bit integers. "
                "Use fewer jobs or a smaller alpha."
            )
        self.max_change = _largest_change_price(weights, total, model) / weights.flow
        # The relaxation counts jobs in units of `capacity`. It needs some price on switching.
        alpha = weights.switch / weights.flow / capacity or 1e-6
        curvature = alpha if is_quadratic(model) else 0.0
        # Long enough for the relaxed schedule to finish. A shorter one gives a weaker bound.
        tail = max(
            (3.5 if size == 1 else 4.5) * (curvature * size * total / capacity) ** 0.25,
            3 * math.sqrt(alpha * size),
        )
        horizon = len(arrivals) + size - 1 + min(int(tail) + 3, 4 * total + 16, 200_000)
        energy = weights.energy / weights.flow / capacity
        load = np.array(arrivals) / capacity
        fleet = (model.initial, model.startup)
        self.relaxed = RelaxedProblem(
            load, size, horizon, alpha, curvature, energy, *fleet, idle_until=0
        )

    def best_prices(self) -> DualSolution:
        """Return the best dual solution found whose bound holds for every schedule."""
        model = self.model
        slots = len(self.arrivals)
        always = self.relaxed.horizon + 1
        if model.idling:  # only a quadratic schedule gains from idling at the end, by ramping down
            ramps = is_quadratic(model) and model.job_size == 1
            return self.prices_from(
                self.relaxed_plan(slots - 1 if ramps else always),
                slots - 1 if ramps else always,
                slots - 1,
            )
        # On few servers, spare places are much like idling.
        tried = [0, always] if model.capacity > 1 else [0]
        return max(
            (self.prices_from(self.relaxed_plan(until), until, slots) for until in tried),
            key=lambda each: each.bound,
        )

    def relaxed_plan(
        self, idle_until: int, max_late: float = math.inf, horizon: int = 0
    ) -> RelaxedPlan:
        """Solve the relaxation, and return its plan in jobs, not in units of `capacity`.

        The arguments are as in `RelaxedProblem`. A `horizon` of 0 stands for the default one.
        """
        capacity = self.model.capacity
        horizon = horizon or self.relaxed.horizon
        problem = self.relaxed._replace(
            idle_until=idle_until, max_late=max_late / capacity, horizon=horizon
        )
        late, servers, change, surcharge = map(np.nan_to_num, relax(problem, self.stages))
        return RelaxedPlan(capacity * late, servers, capacity * change, capacity * surcharge)

    def prices_from(
        self, plan: RelaxedPlan, idle_until: int, ends_from: int, deadline: int = INT_LIMIT
    ) -> DualSolution:
        """Round a plan's multipliers to dual prices, and return those with their bound.

        The bound holds for schedules that idle only before slot `idle_until`. Their last slot may
        idle too, if it is `ends_from` or later. They finish every job before slot `deadline`.
        """
        model = self.model
        slots = len(self.arrivals)
        columns = len(plan.change) + 1
        flow, switch, energy = (weight * self.scale for weight in self.weights)
        table = np.zeros((8, columns), np.int64)
        job = np.zeros((columns, model.job_size + 1), np.int64)
        table[ARRIVALS, :slots] = self.arrivals
        rules = is_quadratic(model), model.idling, model.capacity, model.startup, model.initial
        prices = DualPrices(table, job, slots, flow, switch, *rules)
        largest = self.scale * _largest_change_price(self.weights, self.total, model)
        refund = _fill_tables(
            prices, plan.change, plan.surcharge, energy, largest, idle_until, ends_from, deadline
        )
        paid = sum(map(operator.mul, self.arrivals, table[JOB_PRICE].tolist()))
        paid -= int(table[CHANGE_PRICE, 0]) * model.initial + int(table[SPARE_AFTER, 0]) + refund
        return self.with_plan(DualSolution(prices._replace(refund=refund), paid, plan), plan)

    def with_plan(self, dual: DualSolution, plan: RelaxedPlan) -> DualSolution:
        """Return the same prices and bound, with `plan` as the plan to search near."""
        table = dual.prices.table.copy()
        slots = len(plan.servers)
        table[PLAN_BACKLOG:SURCHARGE] = 0
        table[PLAN_BACKLOG, :slots] = plan.late[:, -1].clip(0, self.total).round()
        table[PLAN_SERVERS, :slots] = plan.servers.clip(0, self.total + self.model.initial).round()
        return DualSolution(dual.prices._replace(table=table), dual.bound, plan)


@bare_kernel
def _fill_tables(
    prices: DualPrices,
    change: Floats,
    surcharge: Floats,
    energy: int,
    largest: int,
    idle_until: int,
    ends_from: int,
    deadline: int,
) -> int:
    """Fill in `prices.table` and `prices.job` backwards in time, and return the refund.

    `change` and `surcharge` are the relaxation's multipliers, and `largest` is the limit on |y|.
    """
    refund = 0
    table = prices.table
    job = prices.job
    flow = prices.flow
    switch = prices.switch
    last = table.shape[1] - 1
    size = job.shape[1] - 1
    # Beyond this a surcharge only weakens the bound.
    max_surcharge = 4.0 * largest + energy + float(flow) * prices.capacity * (prices.startup + 1)
    for t in range(last, -1, -1):
        limit = switch if t == last else largest  # up to `switch`, a price needs no spare
        y = int(min(max(change[min(t, last - 1)] * flow, -limit), limit))
        y = min(max(y, -limit), limit)
        later = min(t + 1, last)
        if t < last and prices.startup <= t < idle_until:
            y = max(y, table[CHANGE_PRICE, later] - energy)
        table[CHANGE_PRICE, t] = y
        table[RENT, t] = energy + y - table[CHANGE_PRICE, later]
        if t < prices.startup:
            wanted = int(min(max(surcharge[t] * flow, 0.0), max_surcharge))
            table[SURCHARGE, t] = max(wanted, -table[RENT, t])
            table[RENT, t] += table[SURCHARGE, t]
        share = table[RENT, t] // prices.capacity
        for k in range(1, size + 1):
            served = share + job[later, k - 1]
            is_due = t == last or t + k >= deadline
            job[t, k] = flow + (served if is_due else min(served, job[later, k]))
        table[JOB_PRICE, t] = job[t, size]
        spare = _fleet_correction(prices, t, 0)
        if prices.quadratic:
            d = cheapest_change(y, switch)
            spare += d * (y - switch * d)
            if prices.idling and t >= ends_from and table[RENT, t] < 0 and energy + y < 0:
                d = cheapest_change(energy + y, switch)
                refund = max(refund, d * (energy + y - switch * d) - table[SPARE_AFTER, later])
        table[SPARE_AFTER, t] = table[SPARE_AFTER, later] + spare
        if table[SPARE_AFTER, t] > INT_LIMIT:
            raise OverflowError
    return refund


@inlined
def _fleet_correction(prices: DualPrices, t: int, servers: int) -> int:
    """Return the term that keeps slot t's reduced cost from being negative in a fleet.

    It covers the rent of unused places, and the surcharge during the start-up.
    """
    if prices.capacity == 1 and t >= prices.startup:
        return 0
    earned = 0 if prices.idling else max(-prices.table[RENT, t], 0)
    unused = earned - earned // prices.capacity
    return int(unused + prices.table[SURCHARGE, t] * (prices.initial - servers))


@inner
def cheapest_change(y: int, switch: int) -> int:
    """Return the integer d that minimises `switch * d * d - y * d`."""
    return (y + switch) // (2 * switch)


@inlined
def change_reduced_cost(prices: DualPrices, t: int, d: int) -> int:
    """Return the reduced cost of a change by d servers in slot t, or INT_LIMIT if it is larger."""
    y = prices.table[CHANGE_PRICE, t]
    if not prices.quadratic:
        return int(prices.switch * abs(d) - y * d)
    drift = cheapest_change(y, prices.switch)
    d -= drift
    if prices.switch * float(d) ** 2 > INT_LIMIT:
        return INT_LIMIT
    return int((prices.switch * (d + 2 * drift) - y) * d)


@inlined
def serving_reduced_cost(
    prices: DualPrices, t: int, queue: Ints, served: Ints, servers: int
) -> int:
    """Return the reduced cost of slot t, apart from its change of servers.

    `queue[k]` jobs with k + 1 units left are present, and `served[k]` of them are served.
    """
    job = prices.job
    later = min(t + 1, len(prices.job) - 1)
    reduced_cost = prices.table[RENT, t] * servers + _fleet_correction(prices, t, servers)
    for k in range(len(queue)):
        reduced_cost += queue[k] * (prices.flow + job[later, k + 1] - job[t, k + 1])
        reduced_cost += served[k] * (job[later, k] - job[later, k + 1])
    return int(reduced_cost)


@inner
def closing_reduced_cost(prices: DualPrices, t: int, servers: int) -> int:
    """Return the reduced cost of ending the run by turning off `servers` in slot t.

    Return INT_LIMIT if the reduced cost is larger than that.
    """
    t = min(t, prices.table.shape[1] - 1)
    y = int(prices.table[CHANGE_PRICE, t])
    if not prices.quadratic:
        return (prices.switch + y) * servers + int(prices.table[SPARE_AFTER, t])
    if prices.switch * float(servers) ** 2 > INT_LIMIT:
        return INT_LIMIT
    return (
        (prices.switch * servers + y) * servers + int(prices.table[SPARE_AFTER, t]) + prices.refund
    )
