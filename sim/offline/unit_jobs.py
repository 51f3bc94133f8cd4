"""The offline optimum for unit jobs, one to a server: a forward DP over (backlog, servers).

A state holds the least excess (see `prices`) of reaching it. Excess never falls, so a state whose
excess is above that of a known schedule lies on no better one. That, and the rules below for
linear cost, are the only pruning in the exact pass: nothing is capped by a guess.

A band pass is the same DP held near the relaxed plan. It supplies the known schedule.
"""

import math

import numpy as np

from sim.jit import INT_LIMIT, Ints, inner, kernel
from sim.offline.duals import (
    ARRIVALS,
    CHANGE,
    JOB,
    PLAN_BACKLOG,
    PLAN_SERVERS,
    RENT,
    SURCHARGE,
    DualPrices,
    cheapest_change,
    closing_excess,
)

NONE_BETTER, GAVE_UP = -1, -2
BACKLOG, SERVERS, EXCESS, NODE, OPENINGS = range(5)
_WIDEST_LAYER = 1_500_000


@kernel
def sweep(prices: DualPrices, most: int, slack: int, band: int, budget: int) -> tuple[int, Ints]:
    """The least excess up to `slack` and its schedule, or NONE_BETTER, or GAVE_UP.

    `most` bounds the servers, `band` is 0 for the exact pass, and `budget` counts states.
    """
    table = prices.table
    last = table.shape[1] - 1
    width = min(budget, _WIDEST_LAYER, 4096 + 64 * (budget // last))
    layer, fresh = np.empty((width, 5), np.int64), np.empty((width, 5), np.int64)
    scratch = np.empty(width + 1, np.int64)
    trail = np.empty((budget + 1, 2), np.int32)  # parent, and servers relative to the plan
    for column in range(5):
        layer[0, column] = 0
    layer[0, SERVERS] = prices.initial
    size = used = 1
    best, best_slot, best_node, best_servers = NONE_BETTER, -1, 0, 0

    t = 0
    while size:
        count = _expand(prices, t, layer[:size], fresh, scratch, most, slack, band)
        # The slack is widest at the start, so a pass far ahead of its share will not finish.
        if count < 0 or used + count > min(1.0, 0.05 + 3.0 * t / last) * budget:
            return GAVE_UP, scratch[:0]
        if t >= prices.slots - 1:
            for i in range(count):
                if fresh[i, BACKLOG] == 0:
                    total = fresh[i, EXCESS] + closing_excess(prices, t + 1, fresh[i, SERVERS])
                    if total <= slack:
                        best, best_slot, slack = total, t, total - 1
                        best_node, best_servers = fresh[i, NODE], fresh[i, SERVERS]
                    fresh[i, EXCESS] = INT_LIMIT
        if not prices.quadratic and not band:
            _drop_dominated(prices, t, fresh[:count], most)
        size = _sort_by_backlog(fresh[:count], layer, scratch, slack)
        if size < 0:
            return GAVE_UP, scratch[:0]
        planned = table[PLAN_SERVERS, min(t, last)]
        for i in range(size):
            if abs(layer[i, SERVERS] - planned) >= 2**31:
                return GAVE_UP, scratch[:0]
            trail[used, 0], trail[used, 1] = layer[i, NODE], layer[i, SERVERS] - planned
            layer[i, NODE] = used
            used += 1
        t += 1

    servers = np.full(best_slot + 1, best_servers)
    for t in range(best_slot - 1, -1, -1):
        servers[t] = trail[best_node, 1] + table[PLAN_SERVERS, min(t, last)]
        best_node = trail[best_node, 0]
    return best, servers


@inner
def _expand(
    prices: DualPrices,
    t: int,
    layer: Ints,
    fresh: Ints,
    scratch: Ints,
    most: int,
    slack: int,
    band: int,
) -> int:
    """Play slot t from every state. Returns the number of new states, or -1 if they overflow."""
    table, switch = prices.table, prices.switch
    last = table.shape[1] - 1
    now, later = min(t, last), min(t + 1, last)
    y, rent, surcharge = table[CHANGE, now], table[RENT, now], table[SURCHARGE, now]
    if t < prices.startup:
        most = prices.initial
    serving = prices.flow + rent - table[JOB, now]
    keeping = prices.flow + table[JOB, later] - table[JOB, now]
    # The excess of a change d is rise * d or fall * -d; for quadratic cost it centres on `drift`.
    rise, fall = switch - y, switch + y
    drift = cheapest_change(y, switch) if prices.quadratic else 0
    tilt = y - 2 * switch * drift
    per_served, per_server = serving - keeping - rent, rent - surcharge
    per_job = 1.0 / (serving + keeping) if serving + keeping else 0.0

    count = stop = 0
    while stop < len(layer):
        start, least = stop, INT_LIMIT
        while stop < len(layer) and layer[stop, BACKLOG] == layer[start, BACKLOG]:
            least = min(least, layer[stop, EXCESS])
            stop += 1
        n = layer[start, BACKLOG] + table[ARRIVALS, now]
        room = slack - least

        # After the last arrival, a slot with no server could just be left out.
        # Each term of the excess must fit the room alone. Floats only narrow the loop, loosely.
        low, high = int(t >= prices.slots), most if prices.idling else min(most, n)
        loose = room * (1 + 1e-9)
        if prices.quadratic:
            down = up = int(math.sqrt(loose / switch + 0.25) + 0.5001)
        else:
            down = int(min(loose / fall, most)) if fall else most
            up = int(min(loose / rise, most)) if rise else most
        low = max(low, layer[start, SERVERS] + drift - down)
        high = min(high, layer[stop - 1, SERVERS] + drift + up)
        if keeping:
            low = max(low, n - int(min(loose * per_job, n)))
        elif serving and loose * per_job < n:
            high = min(high, int(loose * per_job))
        if band:
            planned, backlog = table[PLAN_SERVERS, now], table[PLAN_BACKLOG, now]
            low = max(low, planned - 2 - band // 2, n - backlog - band)
            high = min(high, planned + 2 + band // 2)
            if backlog > band:
                high = min(high, n - backlog + band)
            if low > high:  # off the plan: follow its servers, and go on
                low = high = max(planned if prices.idling else min(planned, n), min(n, 1))
                if t < prices.startup:
                    low = high = min(low, most)
        if count + high - low >= len(fresh):
            return -1

        if not prices.quadratic:  # scratch[j]: the best state to come down from, among j and later
            scratch[stop - 1] = above = stop - 1
            for j in range(stop - 2, start - 1, -1):
                distance = layer[above, SERVERS] - layer[j, SERVERS]
                if layer[j, EXCESS] <= layer[above, EXCESS] + fall * distance:
                    above = j
                scratch[j] = above

        fixed = keeping * n + surcharge * prices.initial
        cursor = below = start
        for s in range(low, high + 1):
            excess, source = INT_LIMIT, start
            if prices.quadratic:  # the best source never moves down as s goes up
                for j in range(cursor, stop):
                    d = s - layer[j, SERVERS] - drift
                    if d > up:
                        cursor = j + 1
                        continue
                    if d < -down:
                        break
                    change = (switch * d - tilt) * d
                    if layer[j, EXCESS] + change < excess:
                        excess, source, cursor = layer[j, EXCESS] + change, j, j
                    elif d <= 0 and least + change >= excess:
                        break
            else:
                while cursor < stop and layer[cursor, SERVERS] <= s:
                    distance = layer[cursor, SERVERS] - layer[below, SERVERS]
                    if layer[cursor, EXCESS] < layer[below, EXCESS] + rise * distance:
                        below = cursor
                    cursor += 1
                if cursor > start:
                    excess = layer[below, EXCESS] + rise * (s - layer[below, SERVERS])
                    source = below
                if cursor < stop:
                    j = scratch[cursor]
                    if layer[j, EXCESS] + fall * (layer[j, SERVERS] - s) < excess:
                        excess, source = layer[j, EXCESS] + fall * (layer[j, SERVERS] - s), j
            served = min(s, n)
            excess += fixed + per_served * served + per_server * s
            if excess > slack:
                continue
            openings = 0
            if not prices.quadratic and not band:
                change = s - layer[source, SERVERS]
                # The last slot of the start-up may have no room for one more server.
                waited = 0 if t == prices.startup else layer[start, BACKLOG]
                openings = _openings(layer[source, OPENINGS], waited, change, n - served)
            if openings >= 0:
                fresh[count, OPENINGS] = openings
                fresh[count, BACKLOG], fresh[count, SERVERS] = n - served, s
                fresh[count, EXCESS], fresh[count, NODE] = excess, layer[source, NODE]
                count += 1
    return _merge_emptied(fresh, count, scratch) if prices.idling else count


@inner
def _openings(previous: int, backlog: int, change: int, left: int) -> int:
    """Under linear cost, -1 if this change shows that the schedule so far can be improved.

    One more server is free on the low side of a change, and one fewer on the high side. So a low
    side with jobs left waiting, an opening, and a later high side before the queue has emptied,
    let a job be served earlier for nothing. The state then lies on no optimal schedule, since the
    cheapest way to it does not. Bit 0 records an opening that reaches this slot, bit 1 the next.
    """
    if change > 0 and (previous & 2 or (backlog > 0 and change > 1)):
        return -1
    if change < 0 and previous & 1:
        return -1
    reaches = previous & 2 != 0 or (change > 0 and backlog > 0)
    return reaches + 2 * (left > 0 and (reaches or change < 0))


@inner
def _merge_emptied(fresh: Ints, count: int, scratch: Ints) -> int:
    """With idling, many states empty the queue with the same servers. Keep the best, in order."""
    low, high = INT_LIMIT, -1
    for i in range(count):
        if fresh[i, BACKLOG] == 0:
            low, high = min(low, fresh[i, SERVERS]), max(high, fresh[i, SERVERS])
    if count + high - low >= len(fresh):
        return -1
    span = max(high - low + 1, 0)
    for k in range(span):
        fresh[count + k, BACKLOG], fresh[count + k, SERVERS] = 0, low + k
        fresh[count + k, EXCESS] = INT_LIMIT
    for i in range(count):
        if fresh[i, BACKLOG] == 0:
            k = count + fresh[i, SERVERS] - low
            if fresh[i, EXCESS] < fresh[k, EXCESS]:
                for column in range(EXCESS, 5):
                    fresh[k, column] = fresh[i, column]
            fresh[i, EXCESS] = INT_LIMIT
    return count + span


@inner
def _drop_dominated(prices: DualPrices, t: int, fresh: Ints, most: int) -> None:
    """Under linear cost, drop a state if the leading one can copy its future for less.

    The leader has k fewer jobs. With idling it just takes the same servers. Without, it skips
    the first k units of work, which costs at most two switches a unit, or one stop and restart,
    and it has at least k, k - most, k - 2 most, ... fewer jobs waiting in the next slots.
    """
    leader = 0
    for i in range(len(fresh)):
        if fresh[i, EXCESS] < fresh[leader, EXCESS]:
            leader = i
    later = min(t + 1, prices.table.shape[1] - 1)
    job, y = prices.table[JOB, later], prices.table[CHANGE, later]
    for i in range(len(fresh)):
        k = fresh[i, BACKLOG] - fresh[leader, BACKLOG]
        if k < 0:
            continue
        s, ours = fresh[i, SERVERS], fresh[leader, SERVERS]
        behind = fresh[i, EXCESS] - fresh[leader, EXCESS] - job * k + y * (s - ours)
        switches, saved = abs(s - ours), k
        if not prices.idling:
            switches = min(switches + 2 * k, s + ours)
            if most < k < 2**15:
                saved += np.uint32((k - most) ** 2) // np.uint32(2 * most)
        if behind > prices.switch * switches - prices.flow * min(saved, 2**14):
            fresh[i, EXCESS] = INT_LIMIT


@inner
def _sort_by_backlog(fresh: Ints, layer: Ints, places: Ints, slack: int) -> int:
    """A stable counting sort of the survivors, which leaves each backlog's servers ascending."""
    low, high = INT_LIMIT, -1
    for i in range(len(fresh)):
        if fresh[i, EXCESS] <= slack:
            low, high = min(low, fresh[i, BACKLOG]), max(high, fresh[i, BACKLOG])
    if high < 0:
        return 0
    if high - low + 2 > len(places):
        return -1
    for k in range(high - low + 2):
        places[k] = 0
    for i in range(len(fresh)):
        if fresh[i, EXCESS] <= slack:
            places[fresh[i, BACKLOG] - low + 1] += 1
    for k in range(high - low + 1):
        places[k + 1] += places[k]
    for i in range(len(fresh)):
        if fresh[i, EXCESS] <= slack:
            k = fresh[i, BACKLOG] - low
            for column in range(5):
                layer[places[k], column] = fresh[i, column]
            places[k] += 1
    return int(places[high - low + 1])
