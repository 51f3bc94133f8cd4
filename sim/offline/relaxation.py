"""The offline problem with real-valued jobs and servers, by a primal-dual interior-point method.

    minimise  cost . x + alpha * sum c(D x + d)   subject to  G x + g >= 0

`late[t, k]` counts the jobs that could have had their k-th unit of work by the end of slot t, and
have not. The variables of a slot are the sums of those over the first k, and its servers if they
may idle. A row of D or G then touches four variables of neighbouring slots, so a Newton step is one
banded solve. General LP and QP solvers need a thousand times longer on the sizes of a search.

For quadratic cost, c has slope max(1, 2 |d|). Whole servers cannot change by less than 1, so the
small changes that d^2 makes nearly free would only weaken the dual prices.

Nothing rests on the accuracy of this module. Its plan only centres a search for a schedule, and
`duals` makes a valid bound out of any multipliers.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.jit import Floats, Ints, inlined, inner, kernel

_MAX_STEPS = 100


class RelaxedProblem(NamedTuple):
    """An offline problem with a flow price of 1, in which a server takes one job.

    Servers may idle in the slots before `idle_until`, and no more than `max_late` units of work are
    late after the last of those. The first `startup` slots have at most the `initial` servers.
    """

    arrivals: Floats
    size: int
    horizon: int
    alpha: float
    curvature: float  # alpha for quadratic cost, else 0
    energy: float
    initial: int
    startup: int
    idle_until: int
    max_late: float = math.inf


class RelaxedPlan(NamedTuple):
    """A solution of the relaxation and its multipliers, with a row for each slot to the horizon."""

    late: Floats
    servers: Floats
    change: Floats  # the multiplier of the slot's change of servers
    surcharge: Floats  # the multiplier of the cap on servers during the start-up


def relax(problem: RelaxedProblem, stages: int) -> RelaxedPlan:
    """Solve the relaxation.

    If a job has more than `stages` units, a problem with longer slots is solved, and its plan is
    interpolated.
    """
    step = problem.size / stages
    if step <= 1:
        return _solve(problem)
    slots = len(problem.arrivals)
    lag = (step - 1) / 2
    edges = np.arange(math.ceil(slots / step) + 1) * step
    arrived = np.interp(edges, np.arange(slots + 1), np.cumsum(np.append(0, problem.arrivals)))
    coarse = _solve(
        problem._replace(
            arrivals=np.diff(arrived),
            size=stages,
            horizon=max(math.ceil(problem.horizon / step), len(edges) + stages),
            alpha=problem.alpha / step,
            curvature=problem.curvature / step**2,
            startup=int(problem.startup / step),
            idle_until=math.ceil(problem.idle_until / step),
        )
    )
    known = np.arange(len(coarse.servers))
    times = (np.arange(problem.horizon + 1) - lag) / step
    late = np.transpose([np.interp(times + (1 - step) / step, known, row) for row in coarse.late.T])
    return RelaxedPlan(
        late[:, np.arange(problem.size) * stages // problem.size],
        np.interp(times - lag / step, known, coarse.servers),
        np.interp(times, known, coarse.change) * step,
        np.interp(times, known, coarse.surcharge),
    )


class _LinearForms:
    """The sparse rows of D and G, each an affine form in up to four variables.

    Row i is `constants[i] + sum(coefficients[i] * x[columns[i]])`, with its columns in rising
    order.
    """

    def __init__(self, count: int) -> None:
        self.columns = np.zeros((count, 4), np.uint32)
        self.coefficients = np.zeros((count, 4))
        self.constants = np.zeros(count)
        self.used = 0

    def add(self, constant: Floats, *terms: tuple[Ints, ArrayLike]) -> None:
        """Append a row for each entry of `constant`. A term is (columns, coefficients)."""
        rows = slice(self.used, self.used + constant.size)
        self.used = rows.stop
        self.constants[rows] = constant.ravel()
        columns, coefficients = (
            part[rows].reshape(*constant.shape, 4) for part in (self.columns, self.coefficients)
        )
        columns[...] = terms[-1][0][..., None]
        for k in range(len(terms) - 2, -1, -1):  # a term of 0 must not widen the band
            columns[..., k] = np.where(terms[k][1], terms[k][0], columns[..., k + 1])
        for k, (_, factor) in enumerate(terms):
            coefficients[..., k] = factor


def _solve(problem: RelaxedProblem) -> RelaxedPlan:
    """Build the rows of D and G for the problem's own slots, and return the minimising plan."""
    arrivals, size, horizon = problem[:3]
    idle_until = min(problem.idle_until, horizon)
    startup = problem.startup
    unit = float(arrivals @ arrivals / arrivals.sum()) * math.sqrt(size)
    padded = np.zeros(horizon + size)
    padded[size - 1 : size - 1 + len(arrivals)] = arrivals / unit
    due = np.lib.stride_tricks.sliding_window_view(padded, size)[:, ::-1]
    released = due.sum(axis=1)

    # Two slots of zeros come first. `backlog` is a slot's last variable, and `first` its servers.
    stride = size + 1 if idle_until > 0 else size
    slots = np.arange(horizon + 1)
    backlog = (slots + 3) * stride
    first = backlog - stride + 1
    sums = backlog[:-1, None] + np.arange(1 - size, 1)
    idle = slots < idle_until
    stage = np.arange(size)
    cost, free = np.zeros((2, backlog[-1] + 1))
    free[sums[:-1]] = free[first[idle]] = 1
    cost[backlog[:-1]] += 1
    if size > 1:
        cost[backlog[:-1] - 1] -= 1
    cost[first[idle]] += problem.energy
    cost[backlog[:-1][~idle[:-1]] - stride] += problem.energy
    cost[backlog[:-1][~idle[:-1]]] -= problem.energy

    capped = problem.max_late < math.inf and idle_until > 0
    rows = _LinearForms(horizon + 1 + 2 * horizon * size + idle_until + int(capped) + startup)
    busy = 1.0 - idle  # where the servers are the work done: released + last backlog - backlog
    was_busy = np.append(0.0, busy[:-1])
    rows.add(
        np.diff(busy * released, prepend=problem.initial / unit),
        (np.where(was_busy, backlog - 2 * stride, first - stride), np.where(slots, -1.0, 0.0)),
        (backlog - stride, busy + was_busy),
        (np.where(idle, first, backlog), 1 - 2 * busy),
    )
    before = sums - stride
    later = 1.0 * (stage > 0)
    # A job has its units in order, and work is never undone.
    in_order = (before - 2, 1.0 * (stage > 1)), (before - 1, -later), (sums - 1, -later), (sums, 1)
    rows.add(np.repeat(1 - free[sums[:, :1]], size, axis=1), *in_order)
    rows.add(due[:-1], (before - 1, -later), (before, 1), (sums - 1, later), (sums, -1))
    rows.add(-released[idle], (backlog[idle] - stride, -1), (first[idle], 1), (backlog[idle], 1))
    # Caps are a little higher, so that one of 0 leaves an interior.
    if capped:
        rows.add(np.array([(problem.max_late + 1e-4) / unit]), (backlog[[idle_until - 1]], -1))
    rows.add(np.full(startup, (problem.initial + 1e-4) / unit), (first[:startup], -1))

    # The integer optimum lies further above the relaxed one than this anyway.
    tolerance = max(0.1 * math.sqrt(horizon), 1e-9 * size * arrivals.sum()) / unit
    band = np.zeros((len(cost), int((rows.columns[:, 3] - rows.columns[:, 0]).max()) + 1))
    prices = problem.alpha, 2 * problem.curvature * unit
    x, y = _minimise(
        rows.columns,
        rows.coefficients,
        rows.constants,
        horizon + 1,
        cost,
        free,
        band,
        *prices,
        tolerance,
    )

    late = np.zeros((horizon + 1, size))
    surcharge = np.zeros(horizon + 1)
    late[:-1] = np.diff(x[sums], prepend=0.0)
    surcharge[:startup] = -y[rows.used - startup : rows.used]
    servers = np.where(idle, x[first], released + x[backlog - stride] - x[backlog])
    return RelaxedPlan(unit * late, unit * servers, y[: horizon + 1].copy(), surcharge)


@kernel
def _minimise(
    columns: Ints,
    coefficients: Floats,
    constants: Floats,
    changes: int,
    cost: Floats,
    free: Floats,
    band: Floats,
    alpha: float,
    curvature: float,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Return the variables x and the multipliers y, by Mehrotra's predictor-corrector method.

    The first `changes` rows are those of D, and the rest those of G. Variable j stays 0 unless
    `free[j]`. `band` is work space for the Newton matrix. The method stops once the duality gap is
    below `tolerance`.

    Row i has a multiplier y[i]. Pair k is a slack v[k] and its dual price z[k], whose product goes
    to 0. An inequality has one pair, with z = -y. A change has two: its rise, with z = slope - y,
    and after all the rows its fall, with z = slope + y. The slope is max(alpha, curvature * v).
    """
    count = len(constants)
    size = len(cost)
    pairs = count + changes
    x, dx = np.zeros(size), np.zeros(size)
    work = np.zeros((14, pairs))
    y = work[0]
    dy = work[1]
    residual = work[2]
    row_weight = work[3]
    shift = work[4]
    v = work[5]
    z = work[6]
    dv = work[7]
    dz = work[8]
    dv_base = work[9]
    inverse = work[10]
    dv_per_dy = work[11]
    slope_per_v = work[12]
    dual_residual = work[13]
    start = 1.0 + max(alpha**0.5, curvature**0.25)
    for k in range(pairs):
        if changes <= k < count:
            v[k], z[k], y[k] = start, start, -start
        else:
            z[k] = max(alpha, start * curvature**0.5)
            v[k] = start * start / z[k]

    for _ in range(_MAX_STEPS):
        gap = 0.0
        for k in range(pairs):
            gap += v[k] * z[k]
            if k < changes or k >= count:
                slope_per_v[k] = curvature if curvature * v[k] > alpha else 0.0
                dual_residual[k] = (
                    max(alpha, curvature * v[k]) - z[k] + (-y[k] if k < count else y[k - count])
                )
            inverse[k] = 1.0 / (z[k] + v[k] * slope_per_v[k])
            dv_per_dy[k] = v[k] * inverse[k]
            dv_base[k] = -dv_per_dy[k] * (z[k] + dual_residual[k])
        if gap < tolerance:
            break
        for j in range(size):
            for d in range(band.shape[1]):
                band[j, d] = 0.0
        for i in range(count):
            residual[i] = _row_product(columns, coefficients, i, x) + constants[i] - v[i]
            w = dv_per_dy[i]
            if i < changes:
                residual[i] += v[count + i]
                w += dv_per_dy[count + i]
            w = row_weight[i] = 1.0 / w
            for p in range(4):
                for q in range(p, 4):
                    band[columns[i, p], columns[i, q] - columns[i, p]] += (
                        w * coefficients[i, p] * coefficients[i, q]
                    )
        _factor(band, free)

        step = 0.0
        for corrector in range(2):
            for j in range(size):
                dx[j] = -cost[j]
            for i in range(count):
                shift[i] = row_weight[i] * (
                    residual[i] - dv_base[i] + (dv_base[count + i] if i < changes else 0.0)
                )
                multiplier = y[i] + shift[i]
                for p in range(4):
                    dx[columns[i, p]] -= multiplier * coefficients[i, p]
            _substitute(band, dx)
            for i in range(count):
                dy[i] = shift[i] + row_weight[i] * _row_product(columns, coefficients, i, dx)
            for i in range(changes):
                dy[count + i] = -dy[i]
            step = 1.0
            for k in range(pairs):
                dv[k] = dv_base[k] + dv_per_dy[k] * dy[k]
                dz[k] = dual_residual[k] + slope_per_v[k] * dv[k] - dy[k]
                if v[k] + step * dv[k] < 0:
                    step = -v[k] / dv[k]
                if z[k] + step * dz[k] < 0:
                    step = -z[k] / dz[k]
            if not corrector:
                predicted_gap = 0.0
                for k in range(pairs):
                    predicted_gap += (v[k] + step * dv[k]) * (z[k] + step * dz[k])
                target_product = (predicted_gap / gap) ** 3 * gap / pairs
                for k in range(pairs):
                    dv_base[k] += (target_product - step * dv[k] * dz[k]) * inverse[k]

        check = 0.0
        for i in range(count):
            check += dy[i]
        if not (math.isfinite(check) and step > 1e-8):
            break
        step *= 0.99
        for j in range(size):
            x[j] += step * dx[j]
        for k in range(pairs):
            y[k] += step * dy[k]
            v[k] += step * dv[k]
            z[k] += step * dz[k]
    return x, y


@inlined
def _row_product(columns: Ints, coefficients: Floats, i: int, x: Floats) -> float:
    """Return row i times x, without the row's constant."""
    total = 0.0
    for p in range(4):
        total += coefficients[i, p] * x[columns[i, p]]
    return total


@inner
def _factor(band: Floats, free: Floats) -> None:
    """Factor a symmetric band matrix as L D L' in place, with 1 / D stored on the diagonal.

    A fixed variable, or one whose pivot has vanished, gets 0 there and so takes no step.
    """
    for j in range(len(band)):
        column = band[j]
        width = min(band.shape[1], len(band) - j)
        pivot = 1.0 / column[0] if free[j] and column[0] > 1e-300 else 0.0
        column[0] = pivot
        for d in range(1, width):
            factor = column[d] * pivot
            if factor != 0:
                below = band[j + d]
                rest = column[d:]
                for e in range(width - d):
                    below[e] -= factor * rest[e]
            column[d] = factor


@inner
def _substitute(band: Floats, x: Floats) -> None:
    """Solve L D L' x = b in place, with the factors from `_factor`. On entry, `x` holds b."""
    for j in range(len(x)):
        value = x[j]
        for d in range(np.uint32(1), np.uint32(min(band.shape[1], len(x) - j))):
            x[np.uint32(j + d)] -= band[j, d] * value
        x[j] = value * band[j, 0]
    for j in range(len(x) - 1, -1, -1):
        value = x[j]
        for d in range(np.uint32(1), np.uint32(min(band.shape[1], len(x) - j))):
            value -= band[j, d] * x[np.uint32(j + d)]
        x[j] = value
