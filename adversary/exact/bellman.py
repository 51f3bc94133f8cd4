"""The kernel of the exact methods: one slot, backwards, for a run of policy states.

A policy state has a block of values, `block[s, q]` for offline servers s and node q. An edge of the
policy takes its target's block, adds its gain, and lets the offline side serve and switch. That
leaves a loaded block, `loaded[s, m]`, in which a arrivals are a shift by a. The state's block is
the maximum over its edges.

States that differ only in their backlog share most of their edges, so that maximum is over a
sliding window. It is kept on two stacks, and costs three passes a state, whatever the peak.
"""

from typing import Any, NamedTuple

import numpy as np

from adversary.exact.offline_graph import OfflineGraph
from adversary.exact.simd import (
    LANES,
    carry,
    exceeds,
    fill,
    larger,
    lift,
    load,
    plus,
    prefetch,
    spread,
    store,
)
from sim.jit import Ints, bare_kernel

OVERFLOW = -1


class Program(NamedTuple):
    """The offline side's moves, as operations on vectors of a loaded block.

    They read cells: a block, and after it the best values over queues of at least so many jobs.
    """

    levels: int
    used: int  # cells of a block
    block: int  # the same, with padding
    cells: int
    width: int  # of a row of a loaded block
    scans: Ints  # a cell to read, the cell that takes the most read so far, and 1 to start anew
    shifts: int  # so many operations read a vector, and the others read one cell for all lanes
    operations: Ints  # the vector to raise, and the cell to read
    copies: Ints  # the vector of the block to write, and where it is in a loaded block


class BellmanCosts(NamedTuple):
    """What the offline side pays, below 0, in the type of the values."""

    serving: Ints  # for each lane of each operation
    switching: Ints  # a rise and a fall; or, if quadratic, a change of 0, 1, 2, ...
    quadratic: bool
    floor: int  # no value is below this
    ceiling: int  # or above this, so that no sum overflows
    scale: int  # of the policy's costs


class PolicyEdges(NamedTuple):
    """Choice k in state p is the edge `first[p] + k`, with `low + k` lots of arrivals."""

    first: Ints
    target: Ints  # below 0 if the choice is barred
    cost: Ints
    low: int
    choices: int
    ring: int  # loaded blocks to keep: 1 if no edge is shared


class Pass(NamedTuple):
    """The states `start` to `stop`, which are visited in that order, up or down.

    State p reads row `rows[p]` of the later values and writes row `spare[p - offset]`. It is
    skipped unless `marks[p] >= since`.

    With `chained`, earlier and later values are the same states. Then a state keeps its old values
    where they are higher, sees those written before it in this pass, and is skipped unless a target
    rose in this pass or is marked. `rose[p]` becomes 1 + a cell that rose, or 0.
    """

    start: int
    stop: int
    rows: Ints
    spare: Ints
    offset: int
    marks: Ints
    since: int
    chained: bool
    rose: Ints


def padded(cells: int) -> int:
    return -(-cells // LANES) * LANES


def program_of(graph: OfflineGraph) -> tuple[Program, Ints]:
    """Return the program, and which lanes of each of its operations are moves."""
    nodes, levels, period = len(graph.base), graph.caps.servers + 1, graph.period
    block, width, cap = padded(nodes * levels), padded(len(graph.jobs)), graph.caps.backlog
    sources, (servers, targets, _) = graph.sources, graph.moves.T
    is_full = np.zeros(len(graph.jobs), bool)
    is_full[graph.full] = True
    # A full queue's moves with one count of servers are one read, of a scan.
    full = is_full[sources]
    kept = ~full | (targets % period == len(graph.queues))
    sources, servers, targets, full = sources[kept], servers[kept], targets[kept], full[kept]
    reads = servers * nodes + targets
    rows, row = np.unique(reads[full] - len(graph.queues), return_inverse=True)
    fewest = graph.fewest_left(sources[full], servers[full])
    reads[full] = block + row * (cap + 1) + fewest
    least = np.full(len(rows), cap)
    np.minimum.at(least, row, fewest)
    sizes = np.array([*map(sum, graph.queues), cap])
    longest = np.argsort(-sizes)
    row, k = np.nonzero(sizes[longest] >= least[:, None])
    scans = [rows[row] + longest[k], block + row * (cap + 1) + sizes[longest[k]], k == 0]

    cells = padded(block + len(rows) * (cap + 1)) + LANES
    lane = sources % LANES
    keys = (servers * width + sources - lane) * cells + reads + LANES
    _, group, alike = np.unique(keys, return_inverse=True, return_counts=True)
    spreads = alike[group] > 2
    shifted = levels * width * cells
    keys, group = np.unique(np.where(spreads, keys + shifted, keys - lane), return_inverse=True)
    lanes = np.zeros((len(keys), LANES), np.int8)
    lanes[group, lane] = 1
    operations = [keys % shifted // cells, keys % cells - LANES]

    run = np.cumsum(np.diff(graph.base, prepend=-2) != 1)
    starts = np.flatnonzero((np.arange(nodes) - np.searchsorted(run, run)) % LANES == 0)
    level = np.arange(levels)[:, None]
    copies = [(level * nodes + starts).ravel(), (level * width + graph.base[starts]).ravel()]
    scans_, operations_, copies_ = (
        np.column_stack(columns).astype(np.uint32 if columns is scans else np.int32)
        for columns in (scans, operations, copies)
    )
    shifts = int(np.searchsorted(keys, shifted))
    shape = levels, nodes * levels, block, cells, width
    return Program(*shape, scans_, shifts, operations_, copies_), lanes


def workspace(program: Program, slot: PolicyEdges, kind: np.dtype[Any]) -> Ints:
    """Room for `back_up`. It is aligned, and vectors may reach a little beyond either end."""
    loaded = (slot.ring + 3) * program.levels * program.width
    room = np.zeros(program.cells + loaded + 2 * padded(slot.choices) + 8 * LANES, kind)
    return room[LANES + -room.ctypes.data % 64 // kind.itemsize :]


@bare_kernel
def back_up(
    program: Program,
    prices: BellmanCosts,
    slot: PolicyEdges,
    run: Pass,
    later: Ints,
    out: Ints,
    work: Ints,
) -> int:
    """Return the number of edges that it worked on, or OVERFLOW."""
    levels, used, block, cells, width, scans, shifts, operations, copies = program
    serving, switching, quadratic, lowest, ceiling, scale = prices
    first, target, cost, low, choices, ring = slot
    start, stop, rows, spare, offset, marks, since, chained, rose = run
    floor, size, step = spread(work, lowest), levels * width, 1 - 2 * (stop < start)
    # `work` holds the cells, two loaded blocks to work in, the back stack's maximum, and the ring.
    back = cells + 2 * size + (choices + LANES - 1) // LANES * LANES
    front, far = back + size, (choices - 1) * (step < 0)
    # Edges are counted in the order of the pass. Those before `middle` are on the front stack,
    # where each holds the maximum from itself on. `back` is that of those from there to `end`.
    middle = end = -len(target) - 1
    worked = 0
    for p in range(start, stop, step):
        begin, due, fresh = (first[p] + far) * step, marks[p] >= since, -1
        if chained:
            due, rose[p] = False, 0
            if (p != start) & (rose[(p - step) * (p != start)] > 0):
                fresh = p - step  # an edge in the window may have read its old values
            for u in range(begin, begin + choices):
                t = target[u * step]
                done = ((t - start) * step >= 0) & ((p - t) * step > 0)
                if (t >= 0) & ((marks[t] >= since) | (done & (rose[t] > 0))):
                    due = True
                    break
        if not due:
            continue
        new = block * spare[p - offset]
        if begin > middle:
            for u in range(end - 2, begin - 1, -1):
                lift(work, front + u % ring * size, size, front + (u + 1) % ring * size + step)
            middle = end = max(end, begin)
            fill(work, back, size, floor)

        for u in range(end if fresh < 0 else begin, begin + choices):
            t = target[u * step]
            if (u < end) & (t != fresh):
                continue
            into = cells + size if u < middle else front + u % ring * size
            fill(work, into, size * ((t >= 0) | (ring > 1)), floor)
            if t < 0:
                continue
            worked += 1
            done = chained & ((t - start) * step >= 0) & ((p - t) * step > 0)
            source = block * (spare[t - offset] if done and rose[t] else rows[t])
            gain = spread(work, cost[u * step] * scale)
            for i in range(0, block, LANES):
                store(work, i, plus(load(later, source + i), gain))

            most = lowest
            for k in range(len(scans)):
                most = max(lowest if scans[k, 2] else most, work[scans[k, 0]])
                work[scans[k, 1]] = most
            served = cells if quadratic else into
            fill(work, cells, size * quadratic, floor)
            following = block * rows[target[((u + 1) * step) % len(target)]]
            for k in range(len(operations)):
                if k * LANES < block:  # this loop is long enough to hide the wait for memory
                    prefetch(later, following + k * LANES)
                    prefetch(out, new + k * LANES)
                i, cell = served + operations[k, 0], operations[k, 1]
                read = load(work, cell) if k < shifts else spread(work, work[np.uint64(cell)])
                store(work, i, larger(load(work, i), plus(read, load(serving, k * LANES))))
            # From values by the servers chosen in this slot to values by those of the slot before.
            for i in range(0, size if quadratic else width, LANES):
                if quadratic:
                    best, s = floor, i // width
                    for chosen in range(levels):
                        charge = spread(work, switching[np.uint64(abs(chosen - s))])
                        best = larger(
                            best, plus(load(work, cells + i + (chosen - s) * width), charge)
                        )
                    store(work, into + i, best)
                else:
                    carry(
                        work,
                        into + i + size - width,
                        levels - 1,
                        -width,
                        spread(work, switching[0]),
                    )
                    carry(work, into + i, levels - 1, width, spread(work, switching[1]))

            lift(work, back, size * (u >= middle), into + step * (u - middle))
            for v in range(begin, (u + 1) if u < middle else begin):
                lift(work, front + v % ring * size, size, into + step * (u - v))
        end = begin + choices

        behind = back + low + far + step * (middle - begin)
        ahead = front + begin % ring * size + low + far if begin < middle else behind
        for k in range(len(copies)):
            at = copies[k, 1]
            store(work, copies[k, 0], larger(load(work, ahead + at), load(work, behind + at)))
        store(work, used, floor)
        old, highest = block * rows[p * chained], floor
        for i in range(0, block, LANES):
            value = load(work, i)
            highest = larger(highest, value)
            if chained:
                before = load(later, old + i)
                lane = exceeds(value, before)
                if (lane > 0) & (rose[p] == 0):
                    rose[p] = i + lane
                value = larger(value, before)
            store(out, new + i, value)
        if exceeds(highest, spread(work, ceiling)):
            return OVERFLOW
    return worked
