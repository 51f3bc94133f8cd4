"""Dual prices for unit jobs: a lower bound, and what each decision costs beyond it.

Take any prices y[t] for a change of servers in slot t. Then `switch * c(d) >= y[t] * d - spare[t]`
for every integer d, and summing by parts turns the changes into a rent on each server:

    rent[t] = energy + y[t] - y[t + 1]
    job[t]  = flow + min(rent[t], job[t + 1])       what a job present in slot t must still pay
    bound   = sum(arrivals[t] * job[t]) - sum(spare[t])

A schedule costs exactly `bound` plus its excess, a sum of terms that are never negative: each
change beyond its price, each job served or kept at the wrong time, each idle server. All of it
is integer arithmetic, so the bound holds whatever the floats that suggested y were worth.

With idling the rent must not be negative, or idle servers would earn money. The exception is from
the last slot of the arrivals on, where a slot with an idle server ends the run: the most that one
such slot can earn, `refund`, comes off the bound and is added to every closing switch.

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
from sim.jit import INT_LIMIT, Floats, Ints, inlined, inner, kernel
from sim.model import Model, Weights, is_quadratic
from sim.offline.relaxation import relax

# The rows of a table of prices. Its last column holds for all later slots.
ARRIVALS, CHANGE, RENT, JOB, SPARE_AFTER, PLAN_BACKLOG, PLAN_SERVERS, SURCHARGE = range(8)

_FINEST = 2**24


class Prices(NamedTuple):
    """Costs here are the model's weights times `scale`, which leaves room for fractional prices."""

    table: Ints
    slots: int
    flow: int
    switch: int
    quadratic: bool
    idling: bool
    capacity: int
    startup: int
    initial: int
    refund: int = 0


def fits(weights: Weights, total: int, model: Model) -> bool:
    return _headroom(weights, total, model) >= 1


def _headroom(weights: Weights, total: int, model: Model) -> int:
    """How far the weights can be scaled before a price times a count of jobs could overflow."""
    per_server = _largest_change_price(weights, total, model) + weights.energy
    per_job = weights.flow * (model.startup + 1)
    servers = total // model.capacity + model.initial * (model.startup + 1) + 1
    return INT_LIMIT // (8 * (per_server * servers + per_job * model.capacity * servers))


def _largest_change_price(weights: Weights, total: int, model: Model) -> int:
    if not is_quadratic(model):
        return weights.switch
    # One burst of all the jobs is the steepest case. Clipping y there only weakens the bound.
    burst = 4 * math.isqrt(weights.switch * weights.flow * total) + weights.flow * model.capacity
    return weights.switch * (1 + 2 * model.initial) + burst


def price(arrivals: list[int], weights: Weights, model: Model) -> tuple[Prices, int, int]:
    """Return the prices for these units of work, their scale, and the bound in scaled units."""
    found = [_price(arrivals, weights, model, model.idling)]
    if model.capacity > 1 and not model.idling:  # on few servers, spare places are much like idling
        found.append(_price(arrivals, weights, model, True))
    return max(found, key=lambda each: each[2])


def _price(
    arrivals: list[int], weights: Weights, model: Model, idling: bool
) -> tuple[Prices, int, int]:
    total, quadratic, capacity = sum(arrivals), is_quadratic(model), model.capacity
    scale = min(_headroom(weights, total, model), max(1, _FINEST // weights.flow))
    if scale < 1:
        raise TooLarge(
            f"The costs of {total:,} units of work at these prices do not fit 64-bit integers. "
            "Use fewer jobs or a smaller alpha."
        )
    flow, switch, energy = (weight * scale for weight in weights)
    # The relaxation counts jobs by the serverful. It needs some price on switching.
    alpha, rent = switch / flow / capacity or 1e-6, energy / flow / capacity
    # Long enough for the relaxed schedule to finish. A shorter one gives a weaker bound.
    tail = 3.5 * (alpha * total / capacity) ** 0.25 if quadratic else 3 * math.sqrt(alpha)
    horizon = len(arrivals) + min(int(tail) + 3, 4 * total + 16, 200_000)

    table = np.zeros((8, horizon + 2), np.int64)
    table[ARRIVALS, : len(arrivals)] = arrivals
    # Only a quadratic schedule gains from idling after the end, by ramping down.
    ramps = quadratic and model.idling and model.job_size == 1
    idle_until = -1 if not idling else len(arrivals) - 1 if ramps else horizon + 1
    load = table[ARRIVALS, : len(arrivals)] / capacity

    def relaxed(until: int) -> Floats:
        return relax(load, horizon, alpha, rent, quadratic, until, model.initial, model.startup)

    plan = relaxed(idle_until)
    for _ in range(6 if 0 <= idle_until < horizon else 0):
        # The relaxation may idle servers to save jobs for that ramp, which no schedule can do.
        backlog, servers = plan[0, : len(load)], plan[1, : len(load)]
        idle = servers + np.diff(backlog, prepend=0.0) - load
        saving = np.flatnonzero(np.minimum(idle, backlog) > 1)
        if not len(saving):
            break
        plan[:2] = relaxed(int(saving[0]))[:2]
    plan[[0, 2, 3]] *= capacity
    fleet = capacity, model.startup, model.initial
    prices = Prices(table, len(arrivals), flow, switch, quadratic, model.idling, *fleet)
    largest = scale * _largest_change_price(weights, total, model)
    refund = _fill(prices, plan, energy, largest, total, idle_until)
    paid = sum(map(operator.mul, arrivals, table[JOB].tolist()))
    paid -= int(table[CHANGE, 0]) * model.initial
    return prices._replace(refund=refund), scale, paid - int(table[SPARE_AFTER, 0]) - refund


@kernel
def _fill(
    prices: Prices, plan: Floats, energy: int, largest: int, total: int, idle_until: int
) -> int:
    """Complete the table, and return the refund."""
    refund = 0
    table, flow, switch = prices.table, prices.flow, prices.switch
    last = table.shape[1] - 1
    # Beyond this a surcharge only weakens the bound.
    dearest = 4.0 * largest + energy + float(flow) * prices.capacity * (prices.startup + 1)
    for t in range(last, -1, -1):
        column = min(t, last - 1)
        limit = switch if t == last else largest  # up to `switch`, a price needs no spare
        y = int(min(max(plan[2, column] * flow, -limit), limit))
        y = min(max(y, -limit), limit)
        later = min(t + 1, last)
        if t == last:
            table[JOB, t] = flow + energy // prices.capacity
        elif prices.startup <= t < idle_until:
            y = max(y, table[CHANGE, later] - energy)
        table[CHANGE, t] = y
        table[RENT, t] = energy + y - table[CHANGE, later]
        if t < prices.startup:
            wanted = int(min(max(plan[3, t] * flow, 0.0), dearest))
            table[SURCHARGE, t] = max(wanted, -table[RENT, t])
            table[RENT, t] += table[SURCHARGE, t]
        if t < last:
            table[JOB, t] = flow + min(table[RENT, t] // prices.capacity, table[JOB, later])
        spare = allowance(prices, t, 0)
        if prices.quadratic:
            d = cheapest_change(y, switch)
            spare += d * (y - switch * d)
            if prices.idling and table[RENT, t] < 0 and energy + y < 0:
                d = cheapest_change(energy + y, switch)
                refund = max(refund, d * (energy + y - switch * d) - table[SPARE_AFTER, later])
        table[SPARE_AFTER, t] = table[SPARE_AFTER, later] + spare
        if table[SPARE_AFTER, t] > INT_LIMIT:
            raise OverflowError
        table[PLAN_BACKLOG, t] = int(min(max(plan[0, column], 0.0), total) + 0.5)
        table[PLAN_SERVERS, t] = int(min(max(plan[1, column], 0.0), total + prices.initial) + 0.5)
    return refund


@inlined
def allowance(prices: Prices, t: int, servers: int) -> int:
    """What a fleet adds to the excess of slot t, so that it is never negative."""
    if prices.capacity == 1 and t >= prices.startup:
        return 0
    earned = 0 if prices.idling else max(-prices.table[RENT, t], 0)
    unused = earned - earned // prices.capacity
    return int(unused + prices.table[SURCHARGE, t] * (prices.initial - servers))


@inner
def cheapest_change(y: int, switch: int) -> int:
    """The integer d that minimises `switch * d * d - y * d`."""
    return (y + switch) // (2 * switch)


@inner
def closing_excess(prices: Prices, t: int, servers: int) -> int:
    """The excess of ending the run in slot t, from `servers`; INT_LIMIT if it is beyond that."""
    t = min(t, prices.table.shape[1] - 1)
    y = int(prices.table[CHANGE, t])
    if not prices.quadratic:
        return (prices.switch + y) * servers + int(prices.table[SPARE_AFTER, t])
    if prices.switch * float(servers) ** 2 > INT_LIMIT:
        return INT_LIMIT
    return (
        (prices.switch * servers + y) * servers + int(prices.table[SPARE_AFTER, t]) + prices.refund
    )
