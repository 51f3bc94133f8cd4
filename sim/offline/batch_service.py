"""The offline optimum for unit jobs on few servers that take many jobs each.

Here the bound of `duals` is weak, since half a server is a large part of the fleet. So the
servers stay whole, and only the backlog is relaxed. For each slot t, count of servers s before it
and dual price p of a job, a backward pass finds a line below the cost still to come from backlog b:

    cost to come >= line[t, s, p] + p * b

With r servers, a arrivals and capacity c, at least b + a - c r jobs are left, and each job present
pays `flow` once more. So

    line[t, s, p] = flow * a + min over r of (switch * |r - s| + energy * r
                    + max over q >= max(p - flow, 0) of (line[t + 1, r, q] + q * (a - c r)))

Without idling, r servers need a backlog, and so a job can have a negative price.

A forward DP over (backlog, servers) then keeps the states with the least cost plus bound, and drops
those that another state beats. No schedule costs less than the best state dropped for lack of room.

Where too many survive, a merging pass tightens the bound. It merges neighbours into one state with
the smaller backlog and the smaller cost, more freely the further they are behind the leader.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from sim.jit import INT_LIMIT, Ints, inlined, inner, kernel
from sim.model import Model, Weights, is_quadratic

# The columns of a state. COST includes the backlog's flow in the next slot, NODE is a row of the
# backpointers, and LOWER_BOUND bounds the cost of any whole run through the state.
BACKLOG, COST, SERVERS, NODE, LOWER_BOUND = range(5)

_BEAM_WIDTH = 24
_MAX_WIDTH = 20_000
_MERGE_TOLERANCE = 0.04
_MAX_PRICES = 2048
_MAX_LINES = 400_000_000  # as slots times counts of servers times prices
_LARGEST_TABLE = 2**23


class BatchTerms(NamedTuple):
    """The problem, in the model's weights. Dual price number k is `(k - zero_index) * flow`."""

    arrivals: Ints
    flow: int
    switch: int
    energy: int
    zero_index: int
    capacity: int
    startup: int
    initial: int
    idling: bool
    quadratic: bool


def solve(
    arrivals: list[int], weights: Weights, model: Model, max_servers: int, budget: int
) -> tuple[int, int, list[int]] | None:
    """Return a lower bound, and a good schedule's cost and servers; or None if too large to solve.

    Under linear cost, some optimum must use no more than `max_servers`. Quadratic cost is never
    below linear cost, so it gets the bound of the lines, and no proof from the DP.
    """
    slots = len(arrivals)
    total = sum(arrivals)
    counts = max_servers + 1
    capacity = min(model.capacity, total)
    below, above = _price_range(arrivals, weights, model)
    prices = below + above
    per_slot = prices * weights.flow * (total + capacity * counts) + sum(weights) * counts**2
    if (
        prices > _MAX_PRICES
        or counts * prices
        > min(_MAX_LINES // (slots + prices), _LARGEST_TABLE // math.isqrt(slots))
        or (slots + prices) * per_slot > INT_LIMIT // 4
    ):
        return None
    terms = BatchTerms(
        np.array(arrivals, np.int64),
        flow=weights.flow,
        switch=weights.switch,
        energy=weights.energy,
        zero_index=below,
        capacity=capacity,
        startup=model.startup,
        initial=model.initial,
        idling=model.idling,
        quadratic=is_quadratic(model),
    )
    checkpoints = _checkpoints(terms, counts, prices)
    bound, cost, ready = _sweep(
        terms, checkpoints, INT_LIMIT, _BEAM_WIDTH, _BEAM_WIDTH * (2 * slots + 100_000), 0.0
    )
    if cost == INT_LIMIT:
        return None
    if terms.quadratic:
        return int(checkpoints[0, model.initial, below]), cost, ready.tolist()
    # A state is tried with every count of servers, so many counts leave room for fewer states.
    states = min(budget // 16, 2 * budget // counts)
    if bound < cost and states > _BEAM_WIDTH * slots // 4:
        proved, lower, better = _sweep(terms, checkpoints, cost, _MAX_WIDTH, states, 0.0)
        bound = max(bound, proved)
        if lower < cost:
            cost, ready = lower, better
        if bound < cost and model.idling:
            states *= min(4 + slots // 1500, 32)  # no backpointers, so this pass may be long
            bound = max(
                bound, _sweep(terms, checkpoints, cost, _MAX_WIDTH, states, _MERGE_TOLERANCE)[0]
            )
    return bound, cost, ready.tolist()


def _price_range(arrivals: list[int], weights: Weights, model: Model) -> tuple[int, int]:
    """Return how many dual prices to take below 0, and from 0 on. Too few only weaken the bound.

    A job's price is about the number of slots that it is worth waiting for a server.
    """
    slots = len(arrivals)
    total = sum(arrivals)
    capacity = min(model.capacity, total)
    start = (weights.switch + weights.energy) / weights.flow
    batch = min(capacity, total / slots)
    wait = int(min(3 * math.sqrt(start / batch), slots + 3 * math.sqrt(start / capacity)))
    above = 4 + model.startup + weights.energy // (weights.flow * capacity) + wait
    return 0 if model.idling else wait, above


@kernel
def _checkpoints(terms: BatchTerms, counts: int, prices: int) -> Ints:
    """Run the backward pass, and return the lines of every `_block_length`-th slot.

    The result is indexed by [checkpoint, servers, price]. The last checkpoint holds from the end of
    the arrivals on.
    """
    slots = len(terms.arrivals)
    block_length = _block_length(terms)
    checkpoints = np.empty(((slots - 1) // block_length + 2, counts, prices), np.int64)
    lines = np.empty((2, counts, prices), np.int64)
    for s in range(counts):
        for k in range(prices):  # each job pays for one more slot, and each server for going off
            lines[0, s, k] = terms.switch * s if k - terms.zero_index <= 1 else -INT_LIMIT
    now = 0
    for t in range(slots + prices, -1, -1):
        _step_back(terms, t, lines[now], lines[1 - now])
        now = 1 - now
        if t == slots or (t < slots and t % block_length == 0):
            _copy(lines[now], checkpoints[(t + block_length - 1) // block_length])
    return checkpoints


@inner
def _block_length(terms: BatchTerms) -> int:
    """Return the number of slots between checkpoints."""
    return int(math.sqrt(len(terms.arrivals))) + 1


@inner
def _copy(source: Ints, target: Ints) -> None:
    for s in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[s, k] = source[s, k]


@inner
def _step_back(terms: BatchTerms, t: int, later: Ints, lines: Ints) -> None:
    """Fill in the lines of slot t from those of the next."""
    counts, prices = lines.shape
    jobs = terms.arrivals[t] if t < len(terms.arrivals) else 0
    top = terms.initial if t < terms.startup else counts - 1
    for r in range(top + 1):
        row, source = lines[r], later[r]
        growth = jobs - terms.capacity * r
        # Without idling, r servers need this backlog, and leave at most `unused` places empty.
        least = 0 if terms.idling or r == 0 else max(1 - terms.capacity - growth, 0)
        unused = min(terms.capacity - 1, max(-growth, 0))
        paid = terms.flow * jobs + terms.energy * r
        best = -2 * INT_LIMIT
        for q in range(prices - 1, -2, -1):
            price = (q - terms.zero_index) * terms.flow
            if q >= 0:
                left = growth + least + (unused if price < 0 else 0)
                best = max(best, source[q] + price * left)
            if q + 1 < prices:
                row[q + 1] = paid + best - price * least
    for s in range(1, counts):
        row, lower = lines[s], lines[s - 1]
        for k in range(prices):
            row[k] = min(row[k] if s <= top else 2 * INT_LIMIT, lower[k] + terms.switch)
    for s in range(top - 1, -1, -1):
        row, upper = lines[s], lines[s + 1]
        for k in range(prices):
            row[k] = min(row[k], upper[k] + terms.switch)
    if t >= len(terms.arrivals):  # with no backlog the run is over
        for s in range(counts):
            for k in range(prices):
                lines[s, k] = min(lines[s, k], terms.switch * s)


@kernel
def _sweep(
    terms: BatchTerms, checkpoints: Ints, best: int, width: int, budget: int, merge_tolerance: float
) -> tuple[int, int, Ints]:
    """Run the forward DP. Return a lower bound, the least cost up to `best`, and its servers.

    The servers are empty unless that cost is below `best`. A layer holds `width` states. Beyond
    `budget` states in all, the pass gives up and returns a bound of 0 and a cost of INT_LIMIT. With
    a `merge_tolerance` above 0 this is the merging pass, and only the bound means anything.
    """
    slots = len(terms.arrivals)
    block_length = _block_length(terms)
    counts = checkpoints.shape[1]
    block = np.empty((block_length + 1, counts, checkpoints.shape[2]), np.int64)
    backpointers = np.empty(
        (0 if merge_tolerance else budget + width + 1, 2), np.int32
    )  # parent, servers
    layer, successors = np.zeros((width, 5), np.int64), np.empty((width, 5), np.int64)
    least_key = np.empty(counts, np.int64)
    layer[0, SERVERS] = terms.initial
    size = used = 1
    bound = best
    least_bound = checkpoints[0, terms.initial, terms.zero_index]
    t = 0
    best_slot, best_node, best_servers = -1, 0, 0

    while size:
        if used > min(1.0, 0.05 + 3.0 * t / slots) * budget:
            return 0, INT_LIMIT, least_key[:0]
        if t < slots and t % block_length == 0:
            length = min(block_length, slots - t)
            _copy(checkpoints[t // block_length + 1], block[length])
            for i in range(length - 1, 0, -1):
                _step_back(terms, t + i, block[i + 1], block[i])
        lines = block[t % block_length + 1] if t < slots else checkpoints[-1]

        top = min(_max_useful_servers(terms, t, layer[:size]), counts - 1)
        heap = [(0, 0, 0, 0, 0) for _ in range(0)]  # the least promising state first
        # After the last arrival, a slot with no server could just be left out.
        for s in range(int(t >= slots), top + 1):
            for i in range(
                _expand(
                    terms, t, s, layer[:size], lines[s], successors, least_bound, merge_tolerance
                )
            ):
                left, cost, node = successors[i, BACKLOG], successors[i, COST], successors[i, NODE]
                if left == 0 and t >= slots - 1:
                    cost += _switching_cost(terms, s)
                    if cost < best:
                        best, best_slot, best_node, best_servers = cost, t, node, s
                elif successors[i, LOWER_BOUND] < best:
                    state = (-successors[i, LOWER_BOUND], left, cost, s, node)
                    if len(heap) < width:
                        heapq.heappush(heap, state)
                    else:
                        bound = min(bound, -heapq.heappushpop(heap, state)[0])

        ordered = [(left, cost, s, node, -least) for least, left, cost, s, node in heap]
        heapq.heapify(ordered)
        size = 0
        least_bound = INT_LIMIT
        least_key[:] = INT_LIMIT
        while ordered:  # by backlog, so that a state has met all those that can beat it
            left, cost, s, node, least = heapq.heappop(ordered)
            key = _dominance_key(terms, left, cost)
            if key < least_key[s] + _skip_cost(terms):
                for other in range(top + 1):
                    least_key[other] = min(least_key[other], key + terms.switch * abs(other - s))
                if not merge_tolerance:
                    backpointers[used, 0], backpointers[used, 1] = node, s
                row = layer[size]
                row[BACKLOG], row[COST], row[SERVERS], row[NODE] = left, cost, s, used
                size += 1
                used += 1
                least_bound = min(least_bound, least)
        t += 1

    servers = np.full(0 if merge_tolerance else best_slot + 1, best_servers)
    for t in range(len(servers) - 2, -1, -1):
        best_node, servers[t] = backpointers[best_node, 0], backpointers[best_node, 1]
    return min(bound, best), best, servers


@inner
def _max_useful_servers(terms: BatchTerms, t: int, layer: Ints) -> int:
    """Return the most servers worth trying in slot t.

    Under linear cost, a server with no job may as well come on later.
    """
    if t < terms.startup:
        return terms.initial
    if terms.quadratic:
        return INT_LIMIT
    jobs = layer[-1, BACKLOG] + (terms.arrivals[t] if t < len(terms.arrivals) else 0)
    most = -(-jobs // terms.capacity)
    for i in range(len(layer)):
        most = max(most, layer[i, SERVERS])
    return int(most)


@inlined
def _expand(
    terms: BatchTerms,
    t: int,
    s: int,
    layer: Ints,
    lines: Ints,
    successors: Ints,
    least_bound: int,
    merge_tolerance: float,
) -> int:
    """Play slot t on s servers from every state, and return the number of undominated results.

    They are written to `successors`. `least_bound` is the least LOWER_BOUND in `layer`, which is
    sorted by backlog.
    """
    jobs = terms.arrivals[t] if t < len(terms.arrivals) else 0
    flow = terms.flow
    spare = terms.capacity * s - jobs
    paid = flow * jobs + terms.energy * s
    count = k = node = first_cost = 0
    least_key = cheapest = INT_LIMIT
    for i in range(len(layer)):
        if not terms.idling and spare - layer[i, BACKLOG] >= terms.capacity:
            continue
        cost = layer[i, COST] + _switching_cost(terms, abs(s - layer[i, SERVERS]))
        if cost < cheapest:
            cheapest, node = cost, layer[i, NODE]
        left = max(layer[i, BACKLOG] - spare, 0)
        if i + 1 < len(layer) and max(layer[i + 1, BACKLOG] - spare, 0) == left:
            continue
        cost = cheapest + paid + flow * left
        cheapest = INT_LIMIT
        key = _dominance_key(terms, left, cost)
        if key >= least_key + _skip_cost(terms):
            continue
        least_key = min(least_key, key)
        if (
            count
            and merge_tolerance
            and first_cost - cost
            < merge_tolerance * (successors[count - 1, LOWER_BOUND] - least_bound)
        ):
            successors[count - 1, LOWER_BOUND] -= successors[count - 1, COST] - cost
            successors[count - 1, COST] = cost
            continue
        while k + 1 < len(lines) and lines[k + 1] + flow * left >= lines[k]:
            k += 1
        successors[count, BACKLOG] = left
        successors[count, COST] = cost
        successors[count, NODE] = node
        successors[count, LOWER_BOUND] = cost + lines[k] + (k - terms.zero_index - 1) * flow * left
        count += 1
        first_cost = cost
    return count


@inlined
def _switching_cost(terms: BatchTerms, change: int) -> int:
    return terms.switch * (change * change if terms.quadratic else change)


@inlined
def _dominance_key(terms: BatchTerms, backlog: int, cost: int) -> int:
    """Return the number by which states with the same servers are compared.

    A state dominates one with no fewer jobs if its key is lower by at least `_skip_cost`.
    """
    return cost if terms.idling else cost - _skip_cost(terms) * (backlog // terms.capacity)


@inlined
def _skip_cost(terms: BatchTerms) -> int:
    """Return the most that it costs to do without one server for one slot.

    A state with k fewer jobs can copy another's future. Without idling it must leave out up to k /
    capacity servers in all, rounded up.
    """
    return 0 if terms.idling else 2 * terms.switch
