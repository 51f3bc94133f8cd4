"""The offline problem with real-valued servers, by a primal-dual interior-point method.

    minimise  cost . x + alpha * sum c(D x + d)   subject to  G x + g >= 0

Each row of D and G touches three neighbouring variables, so a Newton step is one pentadiagonal
solve. General LP and QP solvers need a thousand times longer on the sizes that a search asks for.

For quadratic cost, c has slope max(1, 2 |d|). Whole servers cannot change by less than 1, so the
small changes that d^2 makes nearly free would only weaken the prices.

Nothing rests on the accuracy of this module. Its plan only centres a search for a schedule, and
`prices` makes a valid bound out of any multipliers.
"""

import math

import numpy as np

from sim.jit import Floats, inner, kernel

_MAX_STEPS = 100
FIRST, CONSTANT = 0, 4  # a row is its first variable, three coefficients and a constant


@kernel
def relax(
    arrivals: Floats,
    horizon: int,
    alpha: float,
    energy: float,
    quadratic: bool,
    idle_until: int,
    initial: int,
    startup: int,
) -> Floats:
    """Rows of backlog, servers, the price of a change and of the cap, in each slot to `horizon`.

    Servers may idle in the slots before `idle_until`. It is negative for a model without idling.
    The first `startup` slots are capped at the `initial` servers.
    """
    total = squares = 0.0
    for jobs in arrivals:
        total += jobs
        squares += jobs * jobs
    unit = squares / total
    load = np.zeros(horizon + 1)
    for t in range(len(arrivals)):
        load[t] = arrivals[t] / unit

    idling = idle_until >= 0
    changes, stride = horizon + 1, 2 if idling else 1
    rows = np.zeros((changes + (stride + 1) * horizon + startup, 5))  # changes first, caps last
    cost, free = np.zeros(stride * changes + 2), np.zeros(stride * changes + 2)
    for t in range(changes):
        b = stride * t + stride + 1  # the backlog after slot t; with idling, servers are at b - 1
        if idling:
            _put(rows, t, b - 3, -1.0, 0.0, 1.0, 0.0)
        else:
            _put(rows, t, b - 2, -1.0, 2.0, -1.0, load[t] - load[t - 1])
        if t == 0:
            rows[0, CONSTANT] -= initial / unit
        if t < startup:  # a little above, so that a cap of 0 leaves an interior
            _put(rows, len(rows) - startup + t, b - 2, 0.0, -1.0, 0.0, (initial + 1e-4) / unit)
        if t == horizon:
            break
        cost[b], free[b] = 1.0, t < horizon - 1
        row = changes + (stride + 1) * t
        _put(rows, row, b - 2, 0.0, 0.0, 1.0, 1.0 - free[b])
        if idling:
            fine = 4.0 * (horizon - idle_until) if t >= idle_until else 0.0
            cost[b - 2] -= fine
            cost[b - 1], free[b - 1] = energy + fine, 1.0
            cost[b] += fine
            _put(rows, row + 1, b - 2, 0.0, 1.0, 0.0, 0.0)
            _put(rows, row + 2, b - 2, -1.0, 1.0, 1.0, -load[t])
        else:
            _put(rows, row + 1, b - 2, 0.0, 1.0, -1.0, load[t])

    # The integer optimum lies further above the relaxed one than this anyway.
    tolerance = max(0.1 * math.sqrt(horizon), 1e-11 * total) / unit
    curve = 2 * alpha * unit if quadratic else 0.0
    x, y = _minimise(rows, changes, cost, free, alpha, curve, tolerance)

    plan = np.zeros((4, changes))
    for t in range(changes):
        b = stride * t + stride + 1
        plan[0, t] = unit * x[b]
        plan[1, t] = unit * (x[b - 1] if idling else x[b - 1] + load[t] - x[b])
        plan[2, t] = y[t]
        if t < startup:
            plan[3, t] = -y[len(rows) - startup + t]
    return plan


@inner
def _put(rows: Floats, i: int, first: int, p: float, q: float, r: float, constant: float) -> None:
    rows[i, FIRST], rows[i, CONSTANT] = first, constant
    rows[i, 1], rows[i, 2], rows[i, 3] = p, q, r


@kernel
def _minimise(
    rows: Floats,
    changes: int,
    cost: Floats,
    free: Floats,
    alpha: float,
    curve: float,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Mehrotra's predictor and corrector.

    Row i has a multiplier y[i]. Pair k is a slack v[k] and its price z[k], whose product goes to
    0. An inequality has one pair, with z = -y. A change has two: its rise, with z = slope - y,
    and after all the rows its fall, with z = slope + y. The slope is max(alpha, curve * v).
    """
    count, size = len(rows), len(cost)
    pairs = count + changes
    x, dx, band = np.zeros(size), np.zeros(size), np.zeros((size + 2, 3))
    work = np.zeros((14, pairs))
    y, dy, residual, stiff, shift, v, z = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    dv, dz, aim, inverse, give, bend, miss = (
        work[7],
        work[8],
        work[9],
        work[10],
        work[11],
        work[12],
        work[13],
    )
    start = 1.0 + max(alpha**0.5, curve**0.25)
    for k in range(pairs):
        if changes <= k < count:
            v[k], z[k], y[k] = start, start, -start
        else:
            z[k] = max(alpha, start * curve**0.5)
            v[k] = start * start / z[k]

    for _ in range(_MAX_STEPS):
        gap = 0.0
        for k in range(pairs):
            gap += v[k] * z[k]
            if k < changes or k >= count:
                bend[k] = curve if curve * v[k] > alpha else 0.0
                miss[k] = max(alpha, curve * v[k]) - z[k] + (-y[k] if k < count else y[k - count])
            inverse[k] = 1.0 / (z[k] + v[k] * bend[k])
            give[k] = v[k] * inverse[k]
            aim[k] = -give[k] * (z[k] + miss[k])
        if gap < tolerance:
            break
        for j in range(size):
            band[j, 0] = band[j, 1] = band[j, 2] = 0.0
        for i in range(count):
            at, p, q, r = np.uint32(rows[i, FIRST]), rows[i, 1], rows[i, 2], rows[i, 3]
            residual[i] = p * x[at] + q * x[at + 1] + r * x[at + 2] + rows[i, CONSTANT] - v[i]
            w = give[i]
            if i < changes:
                residual[i] += v[count + i]
                w += give[count + i]
            w = stiff[i] = 1.0 / w
            band[at, 0] += w * p * p
            band[at, 1] += w * p * q
            band[at, 2] += w * p * r
            band[at + 1, 0] += w * q * q
            band[at + 1, 1] += w * q * r
            band[at + 2, 0] += w * r * r
        _factor(band, free)

        step = 0.0
        for corrector in range(2):
            for j in range(size):
                dx[j] = -cost[j]
            for i in range(count):
                shift[i] = stiff[i] * (
                    residual[i] - aim[i] + (aim[count + i] if i < changes else 0.0)
                )
                at, force = np.uint32(rows[i, FIRST]), y[i] + shift[i]
                dx[at] -= force * rows[i, 1]
                dx[at + 1] -= force * rows[i, 2]
                dx[at + 2] -= force * rows[i, 3]
            _substitute(band, dx)
            for i in range(count):
                at = np.uint32(rows[i, FIRST])
                moved = rows[i, 1] * dx[at] + rows[i, 2] * dx[at + 1] + rows[i, 3] * dx[at + 2]
                dy[i] = shift[i] + stiff[i] * moved
            for i in range(changes):
                dy[count + i] = -dy[i]
            step = 1.0
            for k in range(pairs):
                dv[k] = aim[k] + give[k] * dy[k]
                dz[k] = miss[k] + bend[k] * dv[k] - dy[k]
                if v[k] + step * dv[k] < 0:
                    step = -v[k] / dv[k]
                if z[k] + step * dz[k] < 0:
                    step = -z[k] / dz[k]
            if not corrector:
                left = 0.0
                for k in range(pairs):
                    left += (v[k] + step * dv[k]) * (z[k] + step * dz[k])
                centre = (left / gap) ** 3 * gap / pairs
                for k in range(pairs):
                    aim[k] += (centre - step * dv[k] * dz[k]) * inverse[k]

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


@inner
def _factor(band: Floats, free: Floats) -> None:
    """L D L' in place, with 1 / D stored. A fixed variable or a lost pivot gets no step."""
    for j in range(len(free)):
        pivot = 1.0 / band[j, 0] if free[j] and band[j, 0] > 1e-300 else 0.0
        near, far = band[j, 1] * pivot, band[j, 2] * pivot
        band[j + 1, 0] -= near * band[j, 1]
        band[j + 1, 1] -= near * band[j, 2]
        band[j + 2, 0] -= far * band[j, 2]
        band[j, 0], band[j, 1], band[j, 2] = pivot, near, far


@inner
def _substitute(band: Floats, x: Floats) -> None:
    near = far = 0.0
    for j in range(len(x)):
        value = x[j] - near
        near, far = far + band[j, 1] * value, band[j, 2] * value
        x[j] = value * band[j, 0]
    near = far = 0.0
    for j in range(len(x) - 1, -1, -1):
        x[j] -= band[j, 2] * far + band[j, 1] * near
        near, far = x[j], near
