"""A good schedule for jobs of any size: a forward DP that keeps a few states near a plan.

A state tries a few counts of servers, and for each a few orders in which to serve its jobs. The
reduced cost (see `duals`) does not show what a drift from the plan will cost later, so the search
compares only states that have drifted alike. They fall into cells by their work left, their servers
and their count of jobs, coarser away from the plan, and each cell keeps its best. A state that is
exactly on the plan has a cell to itself, so a search near a schedule can keep any stretch of it.
"""

from typing import NamedTuple

import numpy as np

from sim.jit import INT_LIMIT, Floats, Ints, bare_kernel, inlined, kernel
from sim.offline.duals import (
    ARRIVALS,
    DualPrices,
    change_reduced_cost,
    closing_reduced_cost,
    serving_reduced_cost,
)

# A state is these columns, then the counts of jobs with 1, 2, ... units left.
REDUCED_COST, SCORE, CELL, NODE, STEP, COUNTS = range(6)
# Which jobs to serve. A step is a count of servers times CHOICES, plus one of these.
AS_PLANNED, SHORTEST, LONGEST, CHOICES = range(4)
_MAX_CANDIDATES = 8


class CellGrid(NamedTuple):
    """How many cells lie on either side of the plan, in work left, in servers and in jobs.

    `work_width` is the width of the cells nearest to the plan in work left, measured in whole jobs.
    """

    work: int
    servers: int
    jobs: int
    work_width: float = 0.3

    @property
    def states(self) -> int:
        """The most states that a slot can keep: one in each cell, and one exactly on the plan."""
        return (2 * self.work + 1) * (2 * self.servers + 1) * (2 * self.jobs + 1) + 1


class BeamPath(NamedTuple):
    """A schedule's reduced cost, its ready servers, and the jobs of each size that it serves.

    The reduced cost is INT_LIMIT if no schedule was found below that.
    """

    reduced_cost: int
    servers: Ints
    served: Ints


def cells_for(states: int) -> CellGrid:
    """Return the most useful grid that has about `states` cells."""
    if states >= 150:
        return CellGrid(min(states // 30, 12), 2, 1)
    return (
        CellGrid(states // 10, 2, 0) if states >= 30 else CellGrid(states // 6, int(states >= 3), 0)
    )


def near_plan(prices: DualPrices, servers: Floats, late: Floats, cells: CellGrid) -> BeamPath:
    """Return the best schedule found near the real-valued servers and late jobs of a plan."""
    size = prices.job.shape[1] - 1
    arrived = np.cumsum(np.append(np.zeros(size, np.int64), prices.table[ARRIVALS]))
    goal = arrived[size:, None] - np.lib.stride_tricks.sliding_window_view(arrived[1:], size)
    goal[: len(late)] += late[: len(goal), ::-1].clip(0, arrived[-1]).round().astype(np.int64)
    return _search(prices, servers.clip(0, arrived[-1] + prices.initial).round(), goal, cells)


def near_path(prices: DualPrices, path: BeamPath, cells: CellGrid) -> BeamPath:
    """Return the best schedule found near the schedule of an earlier search."""
    arrived = np.cumsum(prices.table[ARRIVALS])
    done = np.cumsum(path.served, axis=0)
    goal = arrived[:, None] - done[np.minimum(np.arange(len(arrived)), len(done) - 1)]
    return _search(prices, path.servers, goal, cells)


def _search(prices: DualPrices, servers: Ints | Floats, goal: Ints, cells: CellGrid) -> BeamPath:
    """Return the best schedule found near `servers` and `goal`.

    `goal[t, k]` counts the jobs that slot t should leave with more than k units.
    """
    columns, size = goal.shape
    plan = np.zeros(columns, np.int64)
    plan[: len(servers)] = servers[:columns]
    # Order the sizes by what serving a job saves, rounded so that the shortest job wins a near tie.
    saved = np.diff(prices.job[np.minimum(np.arange(columns) + 1, columns - 1)])
    forgone = (saved.max(axis=1, keepdims=True) - saved) // (prices.flow // 64 + 1)
    order = np.argsort(forgone, kind="stable")
    reduced_cost, steps = _sweep(prices, plan, goal, order, cells, cells.states)
    served = np.empty((len(steps), size), np.int64)
    _replay(prices, goal, order, steps, np.zeros((2, size), np.int64), served)
    return BeamPath(reduced_cost, steps // CHOICES, served)


@kernel
def _sweep(
    prices: DualPrices, plan: Ints, goal: Ints, order: Ints, cells: CellGrid, width: int
) -> tuple[int, Ints]:
    """Run the DP, and return the least reduced cost found and the step taken in each slot.

    `plan[t]` is the planned servers, `order[t]` lists the remaining sizes with the most worth
    serving first, and `width` is the number of cells.
    """
    last = len(goal) - 1
    size = goal.shape[1]
    layer = np.zeros((width + 1, COUNTS + size), np.int64)
    successors = np.zeros((width + 1, COUNTS + size), np.int64)
    backpointers = np.zeros((width * (last + 2), 2), np.int64)  # parent, step
    work = np.zeros((5, max(size, width, _MAX_CANDIDATES)), np.int64)
    queue = work[0, :size]
    due = work[1]
    served = work[2]
    candidates = work[3]
    row_of_cell = work[4]
    layer[0, STEP] = prices.initial * CHOICES
    states = used = 1
    best = INT_LIMIT
    best_slot = -1
    best_node = 0
    best_step = 0
    t = 0

    while states:
        now = min(t, last)
        count = 0
        for i in range(states):
            _copy(layer[i, COUNTS:], queue)
            n, behind = _admit(prices, now, goal, queue, due)
            previous = layer[i, STEP] // CHOICES
            for candidate in range(
                _candidate_servers(prices, t, plan, previous, n, behind, candidates)
            ):
                s = candidates[candidate]
                paid = layer[i, REDUCED_COST] + change_reduced_cost(prices, now, s - previous)
                room = prices.capacity * s
                for choice in range(CHOICES if size > 1 and 0 < room < n else 1):
                    _choose_jobs(queue, due, order[now], room, choice, served)
                    row = successors[count]
                    step = s * CHOICES + choice
                    row[REDUCED_COST] = paid + serving_reduced_cost(prices, now, queue, served, s)
                    jobs = _write_successor(
                        prices, goal[now], cells, queue, served, s - plan[now], row
                    )
                    if jobs == 0 and t >= prices.slots - 1:
                        total = row[REDUCED_COST] + closing_reduced_cost(prices, t + 1, s)
                        if total < best:
                            best, best_slot, best_node, best_step = total, t, layer[i, NODE], step
                    elif row[REDUCED_COST] < best:
                        row[NODE], row[STEP] = layer[i, NODE], step
                        if not row_of_cell[row[CELL]]:
                            row_of_cell[row[CELL]] = count = count + 1
                        elif row[SCORE] < successors[row_of_cell[row[CELL]] - 1, SCORE]:
                            _copy(row, successors[row_of_cell[row[CELL]] - 1])

        if used + count > len(backpointers):
            earlier, backpointers = backpointers, np.zeros((2 * len(backpointers), 2), np.int64)
            for j in range(used):
                _copy(earlier[j], backpointers[j])
        for j in range(count):
            backpointers[used, 0], backpointers[used, 1] = successors[j, NODE], successors[j, STEP]
            row_of_cell[successors[j, CELL]] = 0
            successors[j, NODE] = used
            used += 1
        layer, successors = successors, layer
        states = count
        t += 1

    steps = np.zeros(best_slot + 1, np.int64)
    for t in range(best_slot, -1, -1):
        steps[t] = best_step
        best_node, best_step = backpointers[best_node, 0], backpointers[best_node, 1]
    return best, steps


@bare_kernel
def _replay(
    prices: DualPrices, goal: Ints, order: Ints, steps: Ints, work: Ints, served: Ints
) -> None:
    """Fill in `served[t, k]`, the jobs with k + 1 units left that `steps` serves in slot t."""
    queue = work[0]
    due = work[1]
    size = goal.shape[1]
    for t in range(len(steps)):
        now = min(t, len(goal) - 1)
        room = prices.capacity * (steps[t] // CHOICES)
        _admit(prices, now, goal, queue, due)
        _choose_jobs(queue, due, order[now], room, steps[t] % CHOICES, served[t])
        for k in range(size):
            queue[k] += (served[t, k + 1] if k + 1 < size else 0) - served[t, k]


@inlined
def _admit(prices: DualPrices, t: int, goal: Ints, queue: Ints, due: Ints) -> tuple[int, int]:
    """Add slot t's arrivals to `queue`, and write the jobs that the plan would serve to `due`.

    Return the number of jobs present, and the units of work by which they exceed the goal.
    """
    queue[len(queue) - 1] += prices.table[ARRIVALS, t]
    jobs = behind = 0
    for k in range(len(queue) - 1, -1, -1):
        jobs += queue[k]
        due[k] = min(max(jobs - goal[t, k], 0), queue[k])
        behind += jobs - goal[t, k]
    return jobs, behind


@inlined
def _candidate_servers(
    prices: DualPrices, t: int, plan: Ints, previous: int, n: int, behind: int, candidates: Ints
) -> int:
    """Write distinct, allowed counts of servers to `candidates`, and return how many there are.

    `previous` is the last slot's servers, and `behind` the units of work needed to reach the goal.
    """
    now = min(t, len(plan) - 1)
    capacity = prices.capacity
    along = previous + plan[now] - (plan[now - 1] if t else prices.initial)
    against = previous + (1 if along < previous else -1)
    all_jobs = -(-n // capacity)
    catching_up = (behind + capacity // 2) // capacity
    top = prices.initial if t < prices.startup else INT_LIMIT if prices.idling else all_jobs
    count = 0
    for s in (along, along - 1, along + 1, previous, against, plan[now], catching_up, all_jobs):
        # After the last arrival, a slot with no server could just be left out.
        candidates[count] = min(max(s, 1 if t >= prices.slots else 0), top)
        first = 0
        while candidates[first] != candidates[count]:
            first += 1
        count += first == count  # keep the candidate only if it is not a repeat
    return count


@inlined
def _choose_jobs(queue: Ints, due: Ints, order: Ints, room: int, choice: int, served: Ints) -> None:
    """Write to `served` up to `room` jobs of the queue, picked by the rule `choice`.

    AS_PLANNED takes the `due` jobs first and then any others, both by size in the given `order`.
    """
    size = len(queue)
    for j in range(size):
        k = order[j]
        served[k] = min(due[k], room) if choice == AS_PLANNED else 0
        room -= served[k]
    for j in range(size):
        k = order[j] if choice == AS_PLANNED else j if choice == SHORTEST else size - 1 - j
        more = min(queue[k] - served[k], room)
        served[k] = served[k] + more
        room = room - more


@inlined
def _write_successor(
    prices: DualPrices,
    goal: Ints,
    cells: CellGrid,
    queue: Ints,
    served: Ints,
    extra_servers: int,
    row: Ints,
) -> int:
    """Write the counts, cell and score of the next state to `row`, and return its number of jobs.

    `extra_servers` is its servers minus the plan's. The score is the reduced cost, which must be in
    `row` already, plus a penalty for the distance from the plan.
    """
    size = len(queue)
    jobs = work = distance_from_plan = promoted = 0
    for k in range(size - 1, -1, -1):
        row[COUNTS + k] = left = queue[k] - served[k] + promoted
        jobs = jobs + left
        promoted = served[k]
        work = work + jobs - goal[k]
        distance_from_plan = distance_from_plan + abs(jobs - goal[k])
    cell = _extend_cell_index(0, work / max(cells.work_width * size, 1.0), cells.work)
    cell = _extend_cell_index(
        _extend_cell_index(cell, extra_servers, cells.servers),
        jobs - goal[0] - work / size,
        cells.jobs,
    )
    row[CELL] = cell + 1 if distance_from_plan or extra_servers else 0
    row[SCORE] = row[REDUCED_COST] + int(
        min(3.0 * prices.flow * distance_from_plan / size, INT_LIMIT)
    )
    return jobs


@inlined
def _extend_cell_index(outer: int, distance: float, side: int) -> int:
    """Return the cell index `outer`, extended by a dimension with `side` cells on either side.

    `distance` is from the plan. Cells are 1 wide near the plan, and then ever wider.
    """
    far = min(int(abs(distance) / (1 + abs(distance) / (1.5 * side + 2)) + 0.65), side)
    return outer * (2 * side + 1) + side + (far if distance > 0 else -far)


@inlined
def _copy(source: Ints, target: Ints) -> None:
    for column in range(len(source)):
        target[column] = source[column]
