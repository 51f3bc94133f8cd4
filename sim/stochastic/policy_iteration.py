"""The steps of policy iteration on the states (s servers, n jobs), under linear switching cost.

With `gain` the cost per unit of time, the relative values of the best policy satisfy

    hold[s, n] = (n - gain + rate values[s, n + 1] + s values[s, n - 1]) / (rate + s)
    values[s, n] = min over k <= n of alpha |k - s| + hold[k, n]

A policy is the table of those k, `servers[s, n]`. Both tables end in a column n = top + 1, for a
job that arrives at the cut: it vanishes, and the switch to servers[s, top + 1] is free.
"""

import numpy as np

from sim.jit import Floats, Ints, kernel

# A poor policy can have regions that it takes 1e30 events to leave. This discount keeps its
# equations solvable. `gain_lower_bound` does not rely on their solution being exact.
DISCOUNT_RATE = 1e-14


def evaluate(servers: Ints, rate: float, alpha: float) -> tuple[float, Floats]:
    """Return the gain and the relative values of a policy in the system with the cut."""
    top = len(servers) - 1
    s, n = _held_states(servers)
    gain, held = _solve(
        servers, s, n, rate, _cost_rates(servers, s, n, rate, alpha, 1), np.ones(len(s))
    )
    hold = np.zeros(servers.shape)
    hold[s, n] = held
    hold[:, -1] = hold[:, top]
    values: Floats = np.take_along_axis(hold, servers, axis=0)
    values[:, :-1] += alpha * np.abs(servers[:, :-1] - np.arange(top + 1)[:, None])
    return gain, values


def cut_and_uncut_costs(
    servers: Ints, rate: float, alpha: float, exponent: int
) -> tuple[float, float]:
    """Return a policy's long-run cost in the system with the cut, and in the system without it.

    Without the cut, the policy runs `top` servers for as long as n > `top`.
    """
    top = len(servers) - 1
    s, n = _held_states(servers)
    overflows = rate * (n == top)
    stay = 1 / (top - rate)  # an M/M/1 busy period
    switching = alpha * ((top - s) ** exponent + (top - servers[s, -1]) ** exponent)
    paid = _cost_rates(servers, s, n, rate, alpha, exponent)
    beyond = overflows * (top * stay * (1 + stay) + switching)
    cut, _ = _solve(servers, s, n, rate, paid, np.ones(len(s)))
    uncut, _ = _solve(servers, s, n, rate, paid + beyond, 1 + overflows * stay)
    return cut, uncut


def _held_states(servers: Ints) -> tuple[Ints, Ints]:
    """Return arrays s and n of the held states, in which the policy keeps its servers.

    Every switch ends in a held state.
    """
    s, n = np.nonzero(servers[:, :-1] == np.arange(len(servers))[:, None])
    return s, n


def _cost_rates(
    servers: Ints, s: Ints, n: Ints, rate: float, alpha: float, exponent: int
) -> Floats:
    """Return the cost per unit of time in each state, including the switch at its next event."""
    up = np.abs(servers[s, n + 1] - s) * (n < len(servers) - 1)
    down = np.abs(servers[s, n - 1] - s)
    paid: Floats = n + alpha * (rate * up**exponent + s * down**exponent)
    return paid


def _solve(
    servers: Ints, s: Ints, n: Ints, rate: float, cost_rates: Floats, time_rates: Floats
) -> tuple[float, Floats]:
    """Solve a policy's equations. Return the gain, and the relative value of each held state.

    `cost_rates` and `time_rates` are the cost and the time that are counted for each unit of time
    in a held state.

    Held states form stretches of consecutive n with one s. Within a stretch the equations are
    tridiagonal, which leaves two unknowns for each: the values where its two ends lead.
    """
    from scipy.linalg import solve_banded
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    last = np.r_[(np.diff(s) != 0) | (np.diff(n) != 1), True]
    first = np.roll(last, 1)
    stretch = np.cumsum(first) - 1
    stretches = int(first.sum())
    bands = np.array([-rate * ~first, rate + s, -np.roll(s * ~first, -1)], float)
    sides = np.array([cost_rates, time_rates, rate * last, s * first]).T
    # Until the stretch is left: its cost, its time, and the chance of leaving by either end.
    cost, spent, upward, downward = solve_banded((1, 1), bands, sides, check_finite=False).T

    index = np.zeros(servers.shape, np.int32)
    index[s, n] = np.arange(len(s))
    index[:, -1] = index[:, -2]
    beyond = np.r_[n[last] + 1, np.maximum(n[first] - 1, 0)]
    target = index[servers[np.r_[s[last], s[first]], beyond], beyond]
    size = 2 * stretches  # unknown number `size` is the gain; equation `size` sets a value to 0
    ends = np.arange(size)
    anchor = np.argmin(np.abs(n[target] - rate))
    rows = np.r_[ends, ends, ends, ends, size]
    columns = np.r_[ends, stretch[target], stretches + stretch[target], np.full(size, size), anchor]
    entries = np.r_[
        np.full(size, 1 + DISCOUNT_RATE), -upward[target], -downward[target], spent[target], 1
    ]
    solution = splu(csc_array((entries, (rows, columns)))).solve(np.r_[cost[target], 0])
    gain = float(solution[-1])
    onward = upward * solution[stretch] + downward * solution[stretches + stretch]
    return gain, cost - gain * spent + onward


@kernel
def gain_lower_bound(values: Floats, gain: float, rate: float, alpha: float) -> float:
    """Return a lower bound on the cost of every policy, valid whatever `values` and `gain` are.

    One Bellman update makes values that no switch can lower by more than it costs. The least gain
    that they imply in any state then bounds the long-run cost.
    """
    top = len(values) - 1
    stepped = np.full(values.shape, np.inf)
    for s in range(top + 1):
        for n in range(s, top + 1):
            stepped[s, n] = _hold_value(values[s], s, n, gain, rate)
        for n in range(top + 1 if s else 0):
            stepped[s, n] = min(stepped[s, n], stepped[s - 1, n] + alpha)
    for s in range(top - 1, -1, -1):
        for n in range(s + 1, top + 1):
            stepped[s, n] = min(stepped[s, n], stepped[s + 1, n] + alpha)
    restart = np.inf
    for s in range(top + 1):
        restart = min(restart, stepped[s, top])
    least = np.inf
    for s in range(top + 1):
        stepped[s, top + 1] = restart
        for n in range(s, top + 1):
            below = max(n - 1, 0)
            up, down = stepped[s, n + 1] - values[s, n + 1], stepped[s, below] - values[s, below]
            least = min(least, rate * up + s * down)
    return gain + least


@kernel
def improve(values: Floats, gain: float, rate: float, alpha: float) -> Ints:
    """Return a better policy: for each s, choose anew at which backlogs to go to s - 1 or s + 1.

    Looking only one event ahead would widen a stretch by one state in each iteration.
    """
    top = len(values) - 1
    servers = np.zeros(values.shape, np.int64)
    rises = np.zeros(values.shape, np.bool_)
    row = np.empty(top + 2)
    leave = np.empty(top + 2)
    for s in range(top + 1):
        for n in range(top + 2):
            fewer = values[s - 1, n] if s > 0 else np.inf
            more = values[s + 1, n] if s < min(n, top) else np.inf
            row[n] = values[s, n]
            leave[n] = alpha + min(fewer, more)
            rises[s, n] = more < fewer
        _improve_row(row, leave, s, gain, rate)
        for n in range(top + 1):
            holds = n >= s and _hold_value(row, s, n, gain, rate) <= leave[n]
            rises[s, n] &= not holds
            servers[s, n] = s if holds or rises[s, n] else servers[s - 1, n]
    restart = top
    for s in range(top - 1, -1, -1):
        for n in range(top + 1):
            if rises[s, n]:
                servers[s, n] = servers[s + 1, n]
        if values[s, top] < values[restart, top]:
            restart = s
    for s in range(top + 1):
        servers[s, top + 1] = servers[restart, top]
    return servers


@kernel
def _hold_value(row: Floats, s: int, n: int, gain: float, rate: float) -> float:
    """Return hold[s, n] of the module's recurrence, where `row` is values[s]."""
    return float(n - gain + rate * row[n + 1] + s * row[max(n - 1, 0)]) / (rate + s)


@kernel
def _improve_row(row: Floats, leave: Floats, s: int, gain: float, rate: float) -> None:
    """Lower `row`, the values for one s, in place, by keeping the servers wherever that pays.

    `leave[n]` is the value of switching away at backlog n. One pass goes upwards and one downwards.
    Each is a tridiagonal elimination, row[n] = base[n] + slope[n] * row[the next n].
    """
    top = len(row) - 2
    base, slope = np.empty(top + 1), np.empty(top + 1)
    for step in (1, -1):
        if step == -1 and s == 0:  # with no server the backlog only rises
            break
        start, end = (s, top) if step == 1 else (top, s)
        ahead, behind = (rate, float(s)) if step == 1 else (float(s), rate)
        known, share = row[max(start - step, 0)], 0.0
        for n in range(start, end + step, step):
            scale = 1 / (ahead + behind * (1 - share))
            known = base[n] = (n - gain + behind * known) * scale
            share = slope[n] = ahead * scale
            if leave[n] < known + share * row[n + step]:
                known, share = leave[n], 0.0
        for n in range(end, start - step, -step):
            row[n] = min(row[n], leave[n], base[n] + slope[n] * row[n + step])
