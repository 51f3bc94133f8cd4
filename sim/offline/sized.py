"""The offline optimum for jobs of size W: a forward DP over the counts of remaining sizes.

Let each job release one unit of work in each of its first W slots, and charge 1 / W for each
released unit that is still there. A schedule then costs exactly

    that unit-job cost + (W - 1) * jobs + (1 - remaining / W) for each slot in which a job waits

so the unit-job prices bound it too, and prune it as they do in `unit`. The exact pass tries every
choice of jobs to serve. A beam pass tries a few counts of servers near the relaxed plan, on the
shortest or the longest jobs, and supplies the schedule to beat.

States are hashed, so backlogs may lie far apart. That also suits unit jobs with a capacity.
"""

import numpy as np

from sim.jit import INT_LIMIT, Ints, inlined, inner, kernel
from sim.offline.prices import (
    ARRIVALS,
    CHANGE,
    JOB,
    PLAN_BACKLOG,
    PLAN_SERVERS,
    RENT,
    Prices,
    allowance,
    cheapest_change,
    closing_excess,
)
from sim.offline.unit import GAVE_UP, NONE_BETTER

# A state is these columns, then the counts of jobs with 1, 2, ... units left.
EXCESS, PARENT, UNITS, SERVERS, COUNTS = range(5)
_TRIED_PER_KEPT = 16


@kernel
def sweep(
    prices: Prices, arrivals: Ints, size: int, slack: int, beam: int, budget: int
) -> tuple[int, Ints]:
    """The least excess up to `slack` and the state after each slot, or NONE_BETTER, or GAVE_UP.

    `beam` is 0 for the exact pass. `budget` counts the integers stored, and the moves tried.
    """
    table, columns = prices.table, COUNTS + size
    last = table.shape[1] - 1
    states = np.empty((budget // columns + 2, columns), np.int64)
    for column in range(columns):
        states[0, column] = 0
    states[0, SERVERS] = prices.initial
    index = np.zeros(64, np.int32)
    queue, served = np.zeros(size, np.int64), np.zeros(size, np.int64)
    best, best_slot, closing = NONE_BETTER, -1, np.zeros(columns, np.int64)
    first, stop, moves, t = 0, 1, 0, 0
    most = 0  # no schedule gains from more servers than there are jobs
    for jobs in arrivals:
        most += jobs
    capacity = prices.capacity
    most = max(-(-most // capacity), prices.initial)

    while first < stop:
        now = min(t, last)
        used = stop
        # As in `unit`, a pass far ahead of its share of the budget will not finish.
        allowed = min(1.0, 0.02 + 3.0 * t / last) * budget
        for i in range(first, stop):
            if states[i, EXCESS] > slack:
                continue
            n = 0
            for k in range(size):
                queue[k], served[k] = states[i, COUNTS + k], 0
                n += queue[k]
            if t < len(arrivals):
                queue[size - 1] += arrivals[t]
                n += arrivals[t]
            option = s = busy = 0
            top = prices.initial if t < prices.startup else INT_LIMIT
            while True:
                if beam:
                    s = min(_suggested(prices, now, states[i], option // 2, n), top)
                    _take(queue, served, capacity * s, option % 2 == 0)
                moves += 1
                if used + 1 >= len(states) or (not beam and moves > allowed):
                    return GAVE_UP, states[:0]
                _play(prices, now, states, i, used, queue, served, s)
                # After the last arrival, a slot with no server could just be left out.
                legal = (
                    (s or t < len(arrivals))
                    and s <= top
                    and (busy == n or busy == capacity * s or beam)
                )
                if states[used, EXCESS] <= slack and legal:
                    if 2 * (used - stop) >= len(index):
                        index = np.zeros(4 * len(index), np.int32)
                        for j in range(stop, used):
                            _insert(index, states, stop, j)
                    used += _insert(index, states, stop, used)

                if beam:
                    option += 1
                    if option == _TRIED_PER_KEPT:
                        break
                elif busy < n:
                    busy = _next_choice(queue, served, capacity)
                    s = busy if capacity == 1 else -(-busy // capacity)
                elif (
                    prices.idling
                    and s < min(most, top)
                    and _worth_more(prices, now, states[i], s, slack)
                ):
                    s += 1
                else:
                    break

        first, stop = stop, used
        for i in range(first, stop):
            left = 0
            for k in range(size):
                left += states[i, COUNTS + k]
            if left == 0 and t >= len(arrivals) - 1:
                total = states[i, EXCESS] + closing_excess(prices, t + 1, states[i, SERVERS])
                if total <= slack:
                    best, best_slot, slack = total, t, total - 1
                    for column in range(columns):
                        closing[column] = states[i, column]
                states[i, EXCESS] = INT_LIMIT
        if beam:
            stop = _keep_best(prices, now, states, first, stop, beam, slack)
            for j in range(len(index)):
                index[j] = 0
        t += 1

    path = np.empty((best_slot + 1, columns), np.int64)
    state = closing
    for t in range(best_slot, -1, -1):
        for column in range(columns):
            path[t, column] = state[column]
        state = states[state[PARENT]]
    return best, path


@inner
def _change_excess(prices: Prices, t: int, d: int) -> int:
    y = prices.table[CHANGE, t]
    if not prices.quadratic:
        return int(prices.switch * abs(d) - y * d)
    drift = cheapest_change(y, prices.switch)
    d -= drift
    if prices.switch * float(d) ** 2 > INT_LIMIT:
        return INT_LIMIT
    return int((prices.switch * (d + 2 * drift) - y) * d)


@inner
def _worth_more(prices: Prices, t: int, state: Ints, s: int, slack: int) -> bool:
    """The excess of a change is convex, so stop once it is too high and no longer falls."""
    here = _change_excess(prices, t, s - state[SERVERS])
    further = _change_excess(prices, t, s + 1 - state[SERVERS])
    return bool(state[EXCESS] + further <= slack or further < here or s < state[SERVERS])


@inlined
def _play(
    prices: Prices, t: int, states: Ints, i: int, new: int, queue: Ints, served: Ints, s: int
) -> None:
    """Write the state that follows state i into row `new`."""
    table, size = prices.table, len(queue)
    busy = waiting = 0
    for k in range(size):
        busy += served[k]
        waiting += (queue[k] - served[k]) * (size - 1 - k)
        states[new, COUNTS + k] = queue[k] - served[k] + (served[k + 1] if k + 1 < size else 0)
    units = states[i, UNITS] + table[ARRIVALS, t] - busy
    later = min(t + 1, table.shape[1] - 1)
    states[new, PARENT], states[new, UNITS], states[new, SERVERS] = i, units, s
    states[new, EXCESS] = (
        states[i, EXCESS]
        + _change_excess(prices, t, s - states[i, SERVERS])
        + (prices.flow - table[JOB, t]) * (busy + units)
        + table[RENT, t] * s
        + allowance(prices, t, s)
        + table[JOB, later] * units
        + prices.flow * waiting
    )


@inlined
def _next_choice(queue: Ints, served: Ints, capacity: int) -> int:
    """Step `served` like an odometer whose last reading is the whole queue; return its sum.

    The first wheel skips to where the servers are full.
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
def _suggested(prices: Prices, t: int, state: Ints, option: int, n: int) -> int:
    """Servers near the last count, near the plan's, or what would restore the plan's backlog."""
    table = prices.table
    if option < 3:
        s = state[SERVERS] + option - 1
    elif option < 6:
        s = table[PLAN_SERVERS, t] + option - 4
    else:
        due = state[UNITS] + table[ARRIVALS, t] - table[PLAN_BACKLOG, t]
        behind = -(-due // prices.capacity) - table[PLAN_SERVERS, t]
        s = table[PLAN_SERVERS, t] + (behind if option == 6 else behind // 4)
    return int(max(0, s if prices.idling else min(s, -(-n // prices.capacity))))


@inner
def _take(queue: Ints, served: Ints, room: int, shortest: bool) -> None:
    for j in range(len(queue)):
        k = j if shortest else len(queue) - 1 - j
        served[k] = min(queue[k], room)
        room -= served[k]


@inner
def _insert(index: Ints, states: Ints, first: int, new: int) -> int:
    """Hash row `new` among the rows from `first` on. Returns 0 if it merged into its twin."""
    key = 0
    for column in range(SERVERS, states.shape[1]):
        key = (key + states[new, column]) * 0x2545F4914F6CDD1D
    place = (key >> 32) & (len(index) - 1)
    while index[place] >= first:
        twin, same = index[place], True
        for column in range(SERVERS, states.shape[1]):
            same = same and states[twin, column] == states[new, column]
        if same:
            if states[new, EXCESS] < states[twin, EXCESS]:
                states[twin, EXCESS] = states[new, EXCESS]
                states[twin, PARENT] = states[new, PARENT]
            return 0
        place = (place + 1) & (len(index) - 1)
    index[place] = new
    return 1


@inner
def _keep_best(
    prices: Prices, t: int, states: Ints, first: int, stop: int, beam: int, slack: int
) -> int:
    """Move the most promising states to the front. Excess alone cannot see a drift off the plan."""
    planned = prices.table[PLAN_BACKLOG, t]
    for kept in range(first, min(stop, first + beam)):
        choice, least = -1, 0
        for i in range(kept, stop):
            score = states[i, EXCESS] + 2 * prices.flow * abs(states[i, UNITS] - planned)
            if states[i, EXCESS] <= slack and (choice < 0 or score < least):
                choice, least = i, score
        if choice < 0:
            return kept
        for column in range(states.shape[1]):
            swapped = states[kept, column]
            states[kept, column], states[choice, column] = states[choice, column], swapped
    return min(stop, first + beam)
