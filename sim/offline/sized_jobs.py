"""The offline optimum for jobs of any size: a forward DP over the counts of remaining sizes.

It tries every choice of jobs to serve, and prunes by reduced cost (see `duals`) as `unit_jobs`
does. States are hashed, so backlogs may lie far apart. That also suits unit jobs with a capacity.
"""

import numpy as np

from sim.jit import INT_LIMIT, Ints, inlined, inner, kernel
from sim.offline.duals import (
    ARRIVALS,
    DualPrices,
    change_reduced_cost,
    closing_reduced_cost,
    serving_reduced_cost,
)
from sim.offline.unit_jobs import GAVE_UP, NONE_BETTER

# A state is these columns, then the counts of jobs with 1, 2, ... units left.
REDUCED_COST, PARENT, SERVERS, COUNTS = range(4)


@kernel
def sweep(prices: DualPrices, max_servers: int, cutoff: int, budget: int) -> tuple[int, Ints]:
    """Return a schedule's least reduced cost, if at most `cutoff`, and its state after each slot.

    Otherwise the first value is NONE_BETTER, or GAVE_UP if the pass would exceed `budget`, which
    limits both the integers stored and the moves tried.
    """
    table = prices.table
    size = prices.job.shape[1] - 1
    capacity = prices.capacity
    last = table.shape[1] - 1
    columns = COUNTS + size
    states = np.empty((budget // columns + 2, columns), np.int64)
    for column in range(columns):
        states[0, column] = 0
    states[0, SERVERS] = prices.initial
    index = np.zeros(64, np.int32)
    queue, served = np.zeros(size, np.int64), np.zeros(size, np.int64)
    best = NONE_BETTER
    best_slot = -1
    closing = np.zeros(columns, np.int64)
    first = 0
    stop = 1
    moves = 0
    t = 0

    while first < stop:
        now = min(t, last)
        used = stop
        # As in `unit_jobs`, a pass far ahead of its share of the budget will not finish.
        allowed = min(1.0, 0.02 + 3.0 * t / last) * budget
        for i in range(first, stop):
            if states[i, REDUCED_COST] > cutoff:
                continue
            n = 0
            for k in range(size):
                queue[k] = states[i, COUNTS + k]
                served[k] = 0
                n += queue[k]
            queue[size - 1] += table[ARRIVALS, now]
            n += table[ARRIVALS, now]
            s = busy = 0
            top = prices.initial if t < prices.startup else INT_LIMIT
            while True:
                moves += 1 + size // 4
                if used + 1 >= len(states) or moves > allowed:
                    return GAVE_UP, states[:0]
                _write_successor(prices, now, states, i, used, queue, served, s)
                # After the last arrival, a slot with no server could just be left out.
                legal = (s or t < prices.slots) and s <= top and busy in (n, capacity * s)
                if states[used, REDUCED_COST] <= cutoff and legal:
                    if 2 * (used - stop) >= len(index):
                        index = np.zeros(4 * len(index), np.int32)
                        for j in range(stop, used):
                            _insert(index, states, stop, j)
                    used += _insert(index, states, stop, used)

                if busy < n:
                    busy = _next_choice(queue, served, capacity)
                    s = busy if capacity == 1 else -(-busy // capacity)
                elif (
                    prices.idling
                    and s < min(max_servers, top)
                    and _worth_another_server(prices, now, states[i], s, cutoff)
                ):
                    s += 1
                else:
                    break

        first, stop = stop, used
        for i in range(first, stop):
            left = 0
            for k in range(size):
                left += states[i, COUNTS + k]
            if left == 0 and t >= prices.slots - 1:
                total = states[i, REDUCED_COST] + closing_reduced_cost(
                    prices, t + 1, states[i, SERVERS]
                )
                if total <= cutoff:
                    best = total
                    best_slot = t
                    cutoff = total - 1
                    for column in range(columns):
                        closing[column] = states[i, column]
                states[i, REDUCED_COST] = INT_LIMIT
        t += 1

    path = np.empty((best_slot + 1, columns), np.int64)
    state = closing
    for t in range(best_slot, -1, -1):
        for column in range(columns):
            path[t, column] = state[column]
        state = states[state[PARENT]]
    return best, path


@inner
def _worth_another_server(prices: DualPrices, t: int, state: Ints, s: int, cutoff: int) -> bool:
    """Return True if more than s servers could still keep the reduced cost within `cutoff`.

    The reduced cost of a change is convex, so the search stops once it is too high and no longer
    falls.
    """
    here = change_reduced_cost(prices, t, s - state[SERVERS])
    further = change_reduced_cost(prices, t, s + 1 - state[SERVERS])
    return bool(state[REDUCED_COST] + further <= cutoff or further < here or s < state[SERVERS])


@inlined
def _write_successor(
    prices: DualPrices, t: int, states: Ints, i: int, new: int, queue: Ints, served: Ints, s: int
) -> None:
    """Write the state that follows state i into row `new`."""
    size = len(queue)
    for k in range(size):
        states[new, COUNTS + k] = queue[k] - served[k] + (served[k + 1] if k + 1 < size else 0)
    reduced_cost = change_reduced_cost(prices, t, s - states[i, SERVERS])
    reduced_cost += states[i, REDUCED_COST] + serving_reduced_cost(prices, t, queue, served, s)
    states[new, REDUCED_COST] = reduced_cost
    states[new, PARENT] = i
    states[new, SERVERS] = s


@inlined
def _next_choice(queue: Ints, served: Ints, capacity: int) -> int:
    """Advance `served` to the next choice of jobs to serve, and return how many jobs that is.

    The choices run like an odometer whose last reading is the whole queue. With a capacity,
    `served[0]` skips ahead to where the servers are full.
    """
    k = 0
    while served[k] == queue[k]:
        served[k] = 0
        k += 1
    served[k] += 1
    total = 0
    for jobs in served:
        total += jobs
    skipped = min(-total % capacity, queue[0] - served[0]) if capacity > 1 else 0
    served[0] += skipped
    return int(total + skipped)


@inner
def _insert(index: Ints, states: Ints, first: int, new: int) -> int:
    """Add row `new` to the hash table `index` of the rows from `first` on, and return 1.

    If an equal state is there already, give it the lesser reduced cost of the two, and return 0.
    """
    key = 0
    for column in range(SERVERS, states.shape[1]):
        key = (key + states[new, column]) * 0x2545F4914F6CDD1D
    place = (key >> 32) & (len(index) - 1)
    while index[place] >= first:
        other = index[place]
        same = True
        for column in range(SERVERS, states.shape[1]):
            same = same and states[other, column] == states[new, column]
        if same:
            if states[new, REDUCED_COST] < states[other, REDUCED_COST]:
                states[other, REDUCED_COST] = states[new, REDUCED_COST]
                states[other, PARENT] = states[new, PARENT]
            return 0
        place = (place + 1) & (len(index) - 1)
    index[place] = new
    return 1
