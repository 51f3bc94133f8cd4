"""The offline optimum for unit jobs, one to a server: a forward DP over (backlog, servers).

A state holds the least reduced cost (see `duals`) of reaching it. Reduced cost never falls along a
schedule, so a state whose reduced cost is above that of a known schedule lies on no better one.
That, and the rules below for linear cost, are the only pruning in the exact pass: nothing is capped
by a guess.

A band pass is the same DP held near the relaxed plan. It supplies the known schedule.
"""

import math

import numpy as np

from sim.jit import INT_LIMIT, Ints, inner, kernel
from sim.offline.duals import (
    ARRIVALS,
    CHANGE_PRICE,
    JOB_PRICE,
    PLAN_BACKLOG,
    PLAN_SERVERS,
    RENT,
    SURCHARGE,
    DualPrices,
    cheapest_change,
    closing_reduced_cost,
)

# In place of a reduced cost: no schedule is within the cutoff, or the pass ran out of room.
NONE_BETTER, GAVE_UP = -1, -2
# The columns of a state. NODE is a row of the backpointers, and `_openings` explains OPENINGS.
BACKLOG, SERVERS, REDUCED_COST, NODE, OPENINGS = range(5)
_WIDEST_LAYER = 1_500_000


@kernel
def sweep(
    prices: DualPrices, max_servers: int, cutoff: int, band: int, budget: int
) -> tuple[int, Ints]:
    """Return the least reduced cost of a schedule, if it is at most `cutoff`, and its servers.

    Otherwise the first value is NONE_BETTER, or GAVE_UP if the pass would need more than `budget`
    states. `band` is how far the backlog may stray from the plan, or 0 for the exact pass.
    """
    table = prices.table
    last = table.shape[1] - 1
    width = min(budget, _WIDEST_LAYER, 4096 + 64 * (budget // last))
    layer, successors = np.empty((width, 5), np.int64), np.empty((width, 5), np.int64)
    scratch = np.empty(width + 1, np.int64)
    backpointers = np.empty((budget + 1, 2), np.int32)  # parent, and servers relative to the plan
    for column in range(5):
        layer[0, column] = 0
    layer[0, SERVERS] = prices.initial
    size = used = 1
    best, best_slot, best_node, best_servers = NONE_BETTER, -1, 0, 0

    t = 0
    while size:
        count = _expand(prices, t, layer[:size], successors, scratch, max_servers, cutoff, band)
        # The cutoff prunes least at the start, so early slots get more than their share of the
        # budget. A pass that is far ahead even of that will not finish.
        if count < 0 or used + count > min(1.0, 0.05 + 3.0 * t / last) * budget:
            return GAVE_UP, scratch[:0]
        if t >= prices.slots - 1:
            for i in range(count):
                if successors[i, BACKLOG] == 0:
                    total = successors[i, REDUCED_COST] + closing_reduced_cost(
                        prices, t + 1, successors[i, SERVERS]
                    )
                    if total <= cutoff:
                        best = total
                        best_slot = t
                        cutoff = total - 1
                        best_node, best_servers = successors[i, NODE], successors[i, SERVERS]
                    successors[i, REDUCED_COST] = INT_LIMIT
        if not prices.quadratic and not band:
            _drop_dominated(prices, t, successors[:count], max_servers)
        size = _sort_by_backlog(successors[:count], layer, scratch, cutoff)
        if size < 0:
            return GAVE_UP, scratch[:0]
        planned = table[PLAN_SERVERS, min(t, last)]
        for i in range(size):
            if abs(layer[i, SERVERS] - planned) >= 2**31:
                return GAVE_UP, scratch[:0]
            backpointers[used, 0], backpointers[used, 1] = (
                layer[i, NODE],
                layer[i, SERVERS] - planned,
            )
            layer[i, NODE] = used
            used += 1
        t += 1

    servers = np.full(best_slot + 1, best_servers)
    for t in range(best_slot - 1, -1, -1):
        servers[t] = backpointers[best_node, 1] + table[PLAN_SERVERS, min(t, last)]
        best_node = backpointers[best_node, 0]
    return best, servers


@inner
def _expand(
    prices: DualPrices,
    t: int,
    layer: Ints,
    successors: Ints,
    scratch: Ints,
    max_servers: int,
    cutoff: int,
    band: int,
) -> int:
    """Write the states that slot t leads to from `layer` into `successors`.

    Return their number, or -1 if they do not fit. `layer` is sorted by backlog, then by servers.
    """
    table = prices.table
    switch = prices.switch
    last = table.shape[1] - 1
    now, later = min(t, last), min(t + 1, last)
    y = table[CHANGE_PRICE, now]
    rent = table[RENT, now]
    surcharge = table[SURCHARGE, now]
    if t < prices.startup:
        max_servers = prices.initial
    serving = prices.flow + rent - table[JOB_PRICE, now]
    keeping = prices.flow + table[JOB_PRICE, later] - table[JOB_PRICE, now]
    # The reduced cost of a change d is rise * d or fall * -d. Under quadratic cost it is a parabola
    # that is 0 at `best_change`.
    rise, fall = switch - y, switch + y
    best_change = cheapest_change(y, switch) if prices.quadratic else 0
    tilt = y - 2 * switch * best_change
    per_served, per_server = serving - keeping - rent, rent - surcharge
    per_job = 1.0 / (serving + keeping) if serving + keeping else 0.0

    count = stop = 0
    while stop < len(layer):
        start = stop
        least = INT_LIMIT
        while stop < len(layer) and layer[stop, BACKLOG] == layer[start, BACKLOG]:
            least = min(least, layer[stop, REDUCED_COST])
            stop += 1
        n = layer[start, BACKLOG] + table[ARRIVALS, now]
        room = cutoff - least

        # After the last arrival, a slot with no server could just be left out.
        # Each term of the reduced cost must fit the room alone. The floats have a margin, and only
        # narrow the loop.
        low, high = int(t >= prices.slots), max_servers if prices.idling else min(max_servers, n)
        loose_room = room * (1 + 1e-9)
        if prices.quadratic:
            down = up = int(math.sqrt(loose_room / switch + 0.25) + 0.5001)
        else:
            down = int(min(loose_room / fall, max_servers)) if fall else max_servers
            up = int(min(loose_room / rise, max_servers)) if rise else max_servers
        low = max(low, layer[start, SERVERS] + best_change - down)
        high = min(high, layer[stop - 1, SERVERS] + best_change + up)
        if keeping:
            low = max(low, n - int(min(loose_room * per_job, n)))
        elif serving and loose_room * per_job < n:
            high = min(high, int(loose_room * per_job))
        if band:
            planned = table[PLAN_SERVERS, now]
            backlog = table[PLAN_BACKLOG, now]
            low = max(low, planned - 2 - band // 2, n - backlog - band)
            high = min(high, planned + 2 + band // 2)
            if backlog > band:
                high = min(high, n - backlog + band)
            if low > high:  # off the plan: follow its servers, and go on
                low = high = max(planned if prices.idling else min(planned, n), min(n, 1))
                if t < prices.startup:
                    low = high = min(low, max_servers)
        if count + high - low >= len(successors):
            return -1

        if not prices.quadratic:  # scratch[j]: the best state to come down from, among j and later
            scratch[stop - 1] = above = stop - 1
            for j in range(stop - 2, start - 1, -1):
                distance = layer[above, SERVERS] - layer[j, SERVERS]
                if layer[j, REDUCED_COST] <= layer[above, REDUCED_COST] + fall * distance:
                    above = j
                scratch[j] = above

        fixed = keeping * n + surcharge * prices.initial
        cursor = below = start
        for s in range(low, high + 1):
            reduced_cost, source = INT_LIMIT, start
            if prices.quadratic:  # the best source never moves down as s goes up
                for j in range(cursor, stop):
                    d = s - layer[j, SERVERS] - best_change
                    if d > up:
                        cursor = j + 1
                        continue
                    if d < -down:
                        break
                    change = (switch * d - tilt) * d
                    if layer[j, REDUCED_COST] + change < reduced_cost:
                        reduced_cost = layer[j, REDUCED_COST] + change
                        source = j
                        cursor = j
                    elif d <= 0 and least + change >= reduced_cost:
                        break
            else:
                while cursor < stop and layer[cursor, SERVERS] <= s:
                    distance = layer[cursor, SERVERS] - layer[below, SERVERS]
                    if layer[cursor, REDUCED_COST] < layer[below, REDUCED_COST] + rise * distance:
                        below = cursor
                    cursor += 1
                if cursor > start:
                    reduced_cost = layer[below, REDUCED_COST] + rise * (s - layer[below, SERVERS])
                    source = below
                if cursor < stop:
                    j = scratch[cursor]
                    if layer[j, REDUCED_COST] + fall * (layer[j, SERVERS] - s) < reduced_cost:
                        reduced_cost, source = (
                            layer[j, REDUCED_COST] + fall * (layer[j, SERVERS] - s),
                            j,
                        )
            served = min(s, n)
            reduced_cost += fixed + per_served * served + per_server * s
            if reduced_cost > cutoff:
                continue
            openings = 0
            if not prices.quadratic and not band:
                change = s - layer[source, SERVERS]
                # The last slot of the start-up may have no room for one more server.
                waited = 0 if t == prices.startup else layer[start, BACKLOG]
                openings = _openings(layer[source, OPENINGS], waited, change, n - served)
            if openings >= 0:
                successors[count, OPENINGS] = openings
                successors[count, BACKLOG], successors[count, SERVERS] = n - served, s
                successors[count, REDUCED_COST] = reduced_cost
                successors[count, NODE] = layer[source, NODE]
                count += 1
    return _merge_emptied(successors, count, scratch) if prices.idling else count


@inner
def _openings(previous: int, backlog: int, change: int, left: int) -> int:
    """Return a state's OPENINGS bits, or -1 if its schedule can be improved. For linear cost only.

    `previous` is the parent's bits. `backlog` jobs waited before this slot, and `left` wait after
    it.

    One more server is free on the low side of a change, and one fewer on the high side. Call a low
    side with jobs left waiting an opening. An opening, and a later high side before the queue has
    emptied, let a job be served earlier for nothing. The state then lies on no optimal schedule,
    since the cheapest way to it does not. Bit 0 records an opening that reaches this slot, and bit
    1 an opening that reaches the next.
    """
    if change > 0 and (previous & 2 or (backlog > 0 and change > 1)):
        return -1
    if change < 0 and previous & 1:
        return -1
    reaches = previous & 2 != 0 or (change > 0 and backlog > 0)
    reaches_next = left > 0 and (reaches or change < 0)
    return reaches + 2 * reaches_next  # the two bits, packed without a branch


@inner
def _merge_emptied(successors: Ints, count: int, scratch: Ints) -> int:
    """Keep the best state with an empty queue for each count of servers. Return the new `count`.

    With idling, many states empty the queue with the same servers. The best are appended in order
    of servers, and the originals get a reduced cost of INT_LIMIT. Return -1 if they do not fit.
    """
    low, high = INT_LIMIT, -1
    for i in range(count):
        if successors[i, BACKLOG] == 0:
            low, high = min(low, successors[i, SERVERS]), max(high, successors[i, SERVERS])
    if count + high - low >= len(successors):
        return -1
    span = max(high - low + 1, 0)
    for k in range(span):
        successors[count + k, BACKLOG], successors[count + k, SERVERS] = 0, low + k
        successors[count + k, REDUCED_COST] = INT_LIMIT
    for i in range(count):
        if successors[i, BACKLOG] == 0:
            k = count + successors[i, SERVERS] - low
            if successors[i, REDUCED_COST] < successors[k, REDUCED_COST]:
                for column in range(REDUCED_COST, 5):
                    successors[k, column] = successors[i, column]
            successors[i, REDUCED_COST] = INT_LIMIT
    return count + span


@inner
def _drop_dominated(prices: DualPrices, t: int, successors: Ints, max_servers: int) -> None:
    """Set the reduced cost to INT_LIMIT in each state that the leader dominates. For linear cost.

    The leader is the state with the least reduced cost. It dominates a state with k more jobs if it
    can copy that state's future for less. With idling it just takes the same servers. Without, it
    skips the first k units of work, which costs at most two switches a unit, or one stop and
    restart. With m = `max_servers`, it then has at least k, k - m, k - 2 m, ... fewer jobs waiting
    in the next slots.
    """
    leader = 0
    for i in range(len(successors)):
        if successors[i, REDUCED_COST] < successors[leader, REDUCED_COST]:
            leader = i
    later = min(t + 1, prices.table.shape[1] - 1)
    job = prices.table[JOB_PRICE, later]
    y = prices.table[CHANGE_PRICE, later]
    for i in range(len(successors)):
        k = successors[i, BACKLOG] - successors[leader, BACKLOG]
        if k < 0:
            continue
        s = successors[i, SERVERS]
        leader_servers = successors[leader, SERVERS]
        extra_cost = (
            successors[i, REDUCED_COST]
            - successors[leader, REDUCED_COST]
            - job * k
            + y * (s - leader_servers)
        )
        switches = abs(s - leader_servers)
        saved = k
        if not prices.idling:
            switches = min(switches + 2 * k, s + leader_servers)
            if max_servers < k < 2**15:
                saved += np.uint32((k - max_servers) ** 2) // np.uint32(2 * max_servers)
        if extra_cost > prices.switch * switches - prices.flow * min(saved, 2**14):
            successors[i, REDUCED_COST] = INT_LIMIT


@inner
def _sort_by_backlog(successors: Ints, layer: Ints, offsets: Ints, cutoff: int) -> int:
    """Copy the successors within `cutoff` to `layer`, sorted by backlog, and return their number.

    The counting sort is stable, which leaves each backlog's servers ascending. Return -1 if the
    backlogs span more than the work space `offsets` can hold.
    """
    low, high = INT_LIMIT, -1
    for i in range(len(successors)):
        if successors[i, REDUCED_COST] <= cutoff:
            low, high = min(low, successors[i, BACKLOG]), max(high, successors[i, BACKLOG])
    if high < 0:
        return 0
    if high - low + 2 > len(offsets):
        return -1
    for k in range(high - low + 2):
        offsets[k] = 0
    for i in range(len(successors)):
        if successors[i, REDUCED_COST] <= cutoff:
            offsets[successors[i, BACKLOG] - low + 1] += 1
    for k in range(high - low + 1):
        offsets[k + 1] += offsets[k]
    for i in range(len(successors)):
        if successors[i, REDUCED_COST] <= cutoff:
            k = successors[i, BACKLOG] - low
            for column in range(5):
                layer[offsets[k], column] = successors[i, column]
            offsets[k] += 1
    return int(offsets[high - low + 1])
