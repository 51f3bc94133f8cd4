"""The offline optimum for unit jobs and small counts: a backward DP on every (servers, backlog).

    value[t, s, b] = min over r of (switching from s to r + slot t on r servers
                                    + value[t + 1, r, jobs left])

The grid is finite, so its edges saturate, and each does so in the schedule's favour:

- The last backlog stands for that many jobs or more, whichever is cheapest from the next slot on.
- Under quadratic cost, so does the last count of servers. The k-th server of a change costs
  2 k - 1 times the first, but only up to `k = bends + 1`.
- A run that is not over at the horizon pays for one more slot.
- A value is cut off at `_MAX_VALUE`, since 32-bit rows are three times as quick.

So the value is a lower bound on a grid of any size. A walk forwards then follows the values under
the true rules. If it costs as much, it is optimal. If not, the edges that it met are moved out.

Energy for a place with a job in it is the same for all schedules, and is kept out of the values.
Otherwise it would pay to lose jobs over the edge.
"""

import math
from typing import NamedTuple

import numpy as np

from sim.jit import Ints, bare_kernel, inlined
from sim.model import Model, Weights, is_quadratic

_MAX_VALUE = 2**30
_BLOCK_CELLS = 2**20  # cells of the layers that are kept at once, where that is enough
_MAX_CELLS = 2**26

# Indices into the state of a forward walk: where it is, what it has paid, and its largest backlog,
# count of servers and change so far.
BACKLOG, SERVERS, COST, SLOT, PEAK_BACKLOG, PEAK_SERVERS, PEAK_CHANGE = range(7)


class GridShape(NamedTuple):
    """The size of a grid along each of its edges."""

    counts: int  # the servers run from 0 to counts - 1
    backlogs: int  # the backlog runs from 0 to backlogs - 1
    bends: int  # quadratic cost is exact for changes of up to bends + 1 servers
    tail: int  # slots from the end of the arrivals to the horizon


class GridResult(NamedTuple):
    """A lower bound, and a schedule that meets it if one was found."""

    bound: int
    servers: list[int] | None


def solve(
    arrivals: list[int], weights: Weights, model: Model, max_servers: int, work: int
) -> GridResult:
    """Solve on ever larger grids, until a schedule is optimal or `work` cell updates are spent.

    Under linear cost, some optimum must use no more than `max_servers`.
    """
    shape = _first_shape(arrivals, weights, model, max_servers)
    bound = 0
    while _fits(shape, arrivals, weights, model):
        work -= _cell_updates(shape, len(arrivals))
        if work < 0:
            break
        bound, servers, walk = _solve_on(shape, arrivals, weights, model)
        if not walk[BACKLOG] and walk[COST] == bound:
            return GridResult(bound, servers)
        grown = _grown_shape(shape, walk, model)
        if grown == shape:
            break
        shape = grown
    return GridResult(bound, None)


def _first_shape(
    arrivals: list[int], weights: Weights, model: Model, max_servers: int
) -> GridShape:
    """Return a grid that is usually large enough. A poor guess costs only time."""
    slots = len(arrivals)
    total = sum(arrivals)
    capacity = model.capacity
    alpha = max(weights.switch / weights.flow / capacity, 1 / 4)
    mean = total / slots
    counts = max_servers + 1
    bends = 0
    wait = math.sqrt(alpha)
    if is_quadratic(model):
        counts += 2
        bends = min(int((max_servers * max_servers / alpha) ** (1 / 3)), counts)
        wait = 2 * (alpha * max(mean / capacity, 1)) ** (1 / 3)
    jobs = (
        max(arrivals)
        + wait
        + mean * (model.startup + math.sqrt(wait) + wait * min(wait / slots, 1))
    )
    backlogs = max(min(int(jobs), total) + 2, capacity * counts)
    backlogs += -backlogs % 8
    return GridShape(counts, backlogs, bends, min(int(2.5 * wait) + 3, backlogs))


def _grown_shape(shape: GridShape, walk: list[int], model: Model) -> GridShape:
    """Return the shape with each edge that the walk reached moved outwards."""
    counts, backlogs, bends, tail = shape
    if is_quadratic(model) and walk[PEAK_SERVERS] == counts - 1:
        counts += counts // 2
    if is_quadratic(model) and walk[PEAK_CHANGE] > bends + 1:
        bends = min(2 * bends + 1, counts)
    if walk[PEAK_BACKLOG] >= backlogs - 1:
        backlogs *= 2
    if walk[BACKLOG] and backlogs == shape.backlogs:
        tail *= 2
    return GridShape(counts, max(backlogs, model.capacity * counts), bends, tail)


def _block_length(shape: GridShape, slots: int) -> int:
    """Return the number of slots whose layers of values are held in memory at once."""
    horizon = slots + shape.tail
    return min(max(_BLOCK_CELLS // (shape.counts * shape.backlogs), math.isqrt(horizon)), horizon)


def _cell_updates(shape: GridShape, slots: int) -> int:
    """Estimate the work of solving on a grid, in cell updates."""
    return (slots + shape.tail) * shape.counts * (shape.backlogs + 32) * (3 + 2 * shape.bends)


def _fits(shape: GridShape, arrivals: list[int], weights: Weights, model: Model) -> bool:
    """Return True if the layers fit in memory, and no sum in a Bellman update can overflow."""
    jobs = shape.backlogs + max(arrivals) + model.capacity * shape.counts
    step = (weights.flow + weights.energy) * jobs + weights.switch * (2 * shape.bends + 1)
    cells = 2 * shape.counts * shape.backlogs * _block_length(shape, len(arrivals))
    return step < _MAX_VALUE // 16 and cells <= _MAX_CELLS


def _solve_on(
    shape: GridShape, arrivals: list[int], weights: Weights, model: Model
) -> tuple[int, list[int], list[int]]:
    """Solve on one grid. Return the lower bound, and the forward walk's servers and final state.

    Only the last layer of each block of slots is kept, and the walk computes the others again.
    """
    slots = len(arrivals)
    quadratic = is_quadratic(model)
    jobs = np.array(arrivals + [0] * shape.tail, np.int64)
    block_length = _block_length(shape, slots)
    exponent = 2 if quadratic else 1
    rules = model.capacity, model.startup, model.initial, int(model.idling), int(quadratic)
    terms = (*weights, *rules, slots, shape.bends)
    block = np.empty((block_length + 1, shape.counts, shape.backlogs), np.int32)
    closing = weights.switch * np.arange(shape.counts)[:, None]
    layer = np.minimum(closing + weights.flow * np.arange(shape.backlogs), _MAX_VALUE)
    layer[:, 0] = [min(weights.switch * s**exponent, _MAX_VALUE) for s in range(shape.counts)]

    blocks = [(t, min(t + block_length, len(jobs))) for t in range(0, len(jobs), block_length)]
    checkpoints = []
    paid = weights.energy // model.capacity * sum(arrivals)
    for start, stop in reversed(blocks):
        checkpoints.append(layer)
        block[stop - start] = layer
        _fill_layers(terms, jobs, start, stop, block)
        if start:
            least = int(block[0].min())  # 0 after the arrivals, where closing is priced
            layer = block[0] - least
            paid = paid + least
    bound = paid + int(block[0, model.initial, 0])

    servers = np.empty(len(jobs), np.int64)
    walk = np.zeros(7, np.int64)
    walk[SERVERS] = model.initial
    for (start, stop), checkpoint in zip(blocks, reversed(checkpoints), strict=True):
        if start:
            block[stop - start] = checkpoint
            _fill_layers(terms, jobs, start, stop, block)
        _walk_forwards(terms, jobs, start, stop, block, walk, servers)
    state: list[int] = walk.tolist()
    state[COST] += weights.switch * state[SERVERS] ** exponent
    return bound, servers[: state[SLOT]].tolist(), state


@bare_kernel
def _fill_layers(
    terms: tuple[int, ...], arrivals: Ints, start: int, stop: int, block: Ints
) -> None:
    """Do the Bellman updates of slots `stop - 1` down to `start`.

    `block[t - start]` receives the values of slot t. Those of slot `stop` must be there already.
    """
    flow, switch, energy, capacity, startup, initial, idling, quadratic, slots, bends = terms
    _, counts, backlogs = block.shape
    edge = backlogs - 1
    energy_per_job = energy // capacity
    for t in range(stop - 1, start - 1, -1):
        now = block[t - start]
        later = block[t - start + 1]
        jobs = arrivals[t]
        if quadratic:  # more servers than the last count may leave any fewer jobs
            for b in range(edge):
                later[counts - 1, b + 1] = min(later[counts - 1, b + 1], later[counts - 1, b])
        for r in range(counts):
            row = now[r]
            source = later[r]
            growth = jobs - capacity * r
            paid = flow * jobs + energy * r
            emptied = max(-growth, 0)
            # After the last arrival, a slot with no server could just be left out.
            if (t >= slots and r == 0) or (t < startup and r > initial):
                _fill_linear(row, 0, backlogs, _MAX_VALUE, 0)
                continue
            needed = 0 if idling else max(emptied - capacity + 1, 0)
            _fill_linear(row, 0, needed, _MAX_VALUE, 0)
            _fill_linear(
                row,
                needed,
                emptied,
                source[0] + paid - energy_per_job * jobs,
                flow - energy_per_job,
            )
            paid -= energy_per_job * capacity * r
            over = max(min(edge - growth, edge), emptied)
            for b in range(np.uint32(emptied), np.uint32(over)):
                value = np.int32(source[np.uint32(b + growth)] + paid + flow * b)
                row[b] = min(value, np.int32(_MAX_VALUE))
            _fill_linear(row, over, edge, source[edge] + paid, flow)
            least = np.int32(source[edge] + flow * emptied)
            for k in range(np.uint32(emptied)):
                least = min(least, np.int32(source[np.uint32(edge - emptied) + k] + flow * k))
            row[edge] = min(least + paid + flow * edge, _MAX_VALUE)

        # The k-th server of a change costs 2 k - 1. A pass against the direction of the change
        # moves by one server only, and the last one, with it, by any number.
        for k in range(bends):
            for s in range(counts - 1, 0, -1):
                _min_in_place(now[s], now[s - 1], switch * (2 * k + 1))
            for s in range(counts - 1):
                _min_in_place(now[s], now[s + 1], switch * (2 * k + 1))
        for s in range(1, counts):
            _min_in_place(now[s], now[s - 1], switch * (2 * bends + 1))
        for s in range(counts - 2, -1, -1):
            _min_in_place(now[s], now[s + 1], switch * (2 * bends + 1))
        if t >= slots:  # with no backlog the run is over
            for s in range(counts):
                now[s, 0] = min(switch * s * (s if quadratic else 1), _MAX_VALUE)


@inlined
def _fill_linear(row: Ints, start: int, stop: int, intercept: int, slope: int) -> None:
    """Set row[b] to `intercept + slope * b`, cut off at _MAX_VALUE, for start <= b < stop."""
    for b in range(np.uint32(start), np.uint32(stop)):
        row[b] = min(np.int32(intercept + slope * b), np.int32(_MAX_VALUE))


@inlined
def _min_in_place(row: Ints, other: Ints, price: int) -> None:
    """Set each row[b] to the lesser of itself and `other[b] + price`."""
    for b in range(len(row)):
        row[b] = min(row[b], np.int32(other[b] + price))


@bare_kernel
def _walk_forwards(
    terms: tuple[int, ...],
    arrivals: Ints,
    start: int,
    stop: int,
    block: Ints,
    walk: Ints,
    servers: Ints,
) -> None:
    """Continue `walk` through slots `start` to `stop - 1`, by the choices that gave the values.

    The choices are written to `servers`, and are priced under the true rules.
    """
    flow, switch, energy, capacity, startup, initial, idling, quadratic, slots, bends = terms
    _, counts, backlogs = block.shape
    for t in range(start, stop):
        if t >= slots and not walk[BACKLOG]:
            return
        n = walk[BACKLOG] + arrivals[t]
        best = 2**62
        chosen = 0
        for r in range(1 if t >= slots else 0, initial + 1 if t < startup else counts):
            if not idling and capacity * (r - 1) >= n:
                break
            left = max(n - capacity * r, 0)
            change = abs(r - walk[SERVERS])
            bent = min(change, bends)
            value = switch * (bent * bent + (2 * bends + 1) * (change - bent)) + energy * r
            value += energy // capacity * left + block[t - start + 1, r, min(left, backlogs - 1)]
            if value < best:
                best, chosen = value, r
        change = abs(chosen - walk[SERVERS])
        walk[COST] += flow * n + switch * change * (change if quadratic else 1) + energy * chosen
        walk[BACKLOG] = max(n - capacity * chosen, 0)
        walk[SLOT] = t + 1
        walk[SERVERS] = servers[t] = chosen
        walk[PEAK_BACKLOG] = max(walk[PEAK_BACKLOG], walk[BACKLOG])
        walk[PEAK_SERVERS] = max(walk[PEAK_SERVERS], chosen)
        walk[PEAK_CHANGE] = max(walk[PEAK_CHANGE], change)
