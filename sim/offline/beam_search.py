"""A good schedule for jobs of any size: a forward DP that keeps a few states near a plan.

A state tries a few counts of servers, and for each a few orders in which to serve its jobs. The
excess (see `prices`) cannot see the trouble that a drift from the plan stores up, so it compares
only states that have drifted alike. They fall into cells by their work left, their servers and
their count of jobs, coarser away from the plan, and each cell keeps its best. A state that is
exactly on the plan has a cell to itself, so a search near a schedule can keep any stretch of it.
"""

from typing import NamedTuple

import numpy as np

from sim.jit import INT_LIMIT, Floats, Ints, bare_kernel, inlined, kernel
from sim.offline.duals import ARRIVALS, DualPrices, change_excess, closing_excess, serving_excess

# A state is these columns, then the counts of jobs with 1, 2, ... units left.
EXCESS, SCORE, CELL, NODE, STEP, COUNTS = range(6)
# Which jobs to serve. A step is a count of servers times CHOICES, plus one of these.
AS_PLANNED, SHORTEST, LONGEST, CHOICES = range(4)
_OPTIONS = 8


class Cells(NamedTuple):
    """How many cells lie on either side of the plan, and the nearest one's work, in jobs."""

    work: int
    servers: int
    jobs: int
    grain: float = 0.3

    @property
    def states(self) -> int:
        return (2 * self.work + 1) * (2 * self.servers + 1) * (2 * self.jobs + 1) + 1


class BeamPath(NamedTuple):
    """A schedule's ready servers, and the jobs of each size that it serves.

    Its excess is INT_LIMIT if none was found below that.
    """

    excess: int
    servers: Ints
    served: Ints


def cells_for(states: int) -> Cells:
    """The most useful cells that are about so many."""
    if states >= 150:
        return Cells(min(states // 30, 12), 2, 1)
    return Cells(states // 10, 2, 0) if states >= 30 else Cells(states // 6, int(states >= 3), 0)


def near_plan(prices: DualPrices, servers: Floats, late: Floats, cells: Cells) -> BeamPath:
    """Search near real-valued servers and late jobs, as `relaxation` gives them."""
    size = prices.job.shape[1] - 1
    arrived = np.cumsum(np.append(np.zeros(size, np.int64), prices.table[ARRIVALS]))
    goal = arrived[size:, None] - np.lib.stride_tricks.sliding_window_view(arrived[1:], size)
    goal[: len(late)] += late[: len(goal), ::-1].clip(0, arrived[-1]).round().astype(np.int64)
    return _search(prices, servers.clip(0, arrived[-1] + prices.initial).round(), goal, cells)


def near_path(prices: DualPrices, path: BeamPath, cells: Cells) -> BeamPath:
    arrived, done = np.cumsum(prices.table[ARRIVALS]), np.cumsum(path.served, axis=0)
    goal = arrived[:, None] - done[np.minimum(np.arange(len(arrived)), len(done) - 1)]
    return _search(prices, path.servers, goal, cells)


def _search(prices: DualPrices, servers: Ints | Floats, goal: Ints, cells: Cells) -> BeamPath:
    """`goal[t, k]` counts the jobs that slot t should leave with more than k units."""
    columns, size = goal.shape
    plan = np.zeros(columns, np.int64)
    plan[: len(servers)] = servers[:columns]
    # By what serving a job saves, rounded so that the shortest job wins a near tie.
    saved = np.diff(prices.job[np.minimum(np.arange(columns) + 1, columns - 1)])
    forgone = (saved.max(axis=1, keepdims=True) - saved) // (prices.flow // 64 + 1)
    order = np.argsort(forgone, kind="stable")
    excess, steps = _sweep(prices, plan, goal, order, cells, cells.states)
    served = np.empty((len(steps), size), np.int64)
    _replay(prices, goal, order, steps, np.zeros((2, size), np.int64), served)
    return BeamPath(excess, steps // CHOICES, served)


@kernel
def _sweep(
    prices: DualPrices, plan: Ints, goal: Ints, order: Ints, cells: Cells, width: int
) -> tuple[int, Ints]:
    """The least excess found, and its steps."""
    last, size = len(goal) - 1, goal.shape[1]
    layer = np.zeros((width + 1, COUNTS + size), np.int64)
    fresh = np.zeros((width + 1, COUNTS + size), np.int64)
    trail = np.zeros((width * (last + 2), 2), np.int64)  # parent, step
    work = np.zeros((5, max(size, width, _OPTIONS)), np.int64)
    queue, due, served, options, places = work[0, :size], work[1], work[2], work[3], work[4]
    layer[0, STEP] = prices.initial * CHOICES
    states = used = 1
    best, best_slot, best_node, best_step, t = INT_LIMIT, -1, 0, 0, 0

    while states:
        now, count = min(t, last), 0
        for i in range(states):
            _copy(layer[i, COUNTS:], queue)
            n, behind = _admit(prices, now, goal, queue, due)
            previous = layer[i, STEP] // CHOICES
            for option in range(_suggest(prices, t, plan, previous, n, behind, options)):
                s = options[option]
                paid = layer[i, EXCESS] + change_excess(prices, now, s - previous)
                room = prices.capacity * s
                for choice in range(CHOICES if size > 1 and 0 < room < n else 1):
                    _choose(queue, due, order[now], room, choice, served)
                    row, step = fresh[count], s * CHOICES + choice
                    row[EXCESS] = paid + serving_excess(prices, now, queue, served, s)
                    jobs = _place(prices, goal[now], cells, queue, served, s - plan[now], row)
                    if jobs == 0 and t >= prices.slots - 1:
                        total = row[EXCESS] + closing_excess(prices, t + 1, s)
                        if total < best:
                            best, best_slot, best_node, best_step = total, t, layer[i, NODE], step
                    elif row[EXCESS] < best:
                        row[NODE], row[STEP] = layer[i, NODE], step
                        if not places[row[CELL]]:
                            places[row[CELL]] = count = count + 1
                        elif row[SCORE] < fresh[places[row[CELL]] - 1, SCORE]:
                            _copy(row, fresh[places[row[CELL]] - 1])

        if used + count > len(trail):
            earlier, trail = trail, np.zeros((2 * len(trail), 2), np.int64)
            for j in range(used):
                _copy(earlier[j], trail[j])
        for j in range(count):
            trail[used, 0], trail[used, 1] = fresh[j, NODE], fresh[j, STEP]
            places[fresh[j, CELL]], fresh[j, NODE] = 0, used
            used += 1
        layer, fresh, states, t = fresh, layer, count, t + 1

    steps = np.zeros(best_slot + 1, np.int64)
    for t in range(best_slot, -1, -1):
        steps[t] = best_step
        best_node, best_step = trail[best_node, 0], trail[best_node, 1]
    return best, steps


@bare_kernel
def _replay(
    prices: DualPrices, goal: Ints, order: Ints, steps: Ints, work: Ints, served: Ints
) -> None:
    queue, due, size = work[0], work[1], goal.shape[1]
    for t in range(len(steps)):
        now, room = min(t, len(goal) - 1), prices.capacity * (steps[t] // CHOICES)
        _admit(prices, now, goal, queue, due)
        _choose(queue, due, order[now], room, steps[t] % CHOICES, served[t])
        for k in range(size):
            queue[k] += (served[t, k + 1] if k + 1 < size else 0) - served[t, k]


@inlined
def _admit(prices: DualPrices, t: int, goal: Ints, queue: Ints, due: Ints) -> tuple[int, int]:
    """Add the arrivals, and note what the plan would serve. Returns the jobs, and the work due."""
    queue[len(queue) - 1] += prices.table[ARRIVALS, t]
    jobs = behind = 0
    for k in range(len(queue) - 1, -1, -1):
        jobs += queue[k]
        due[k] = min(max(jobs - goal[t, k], 0), queue[k])
        behind += jobs - goal[t, k]
    return jobs, behind


@inlined
def _suggest(
    prices: DualPrices, t: int, plan: Ints, previous: int, n: int, behind: int, options: Ints
) -> int:
    """Write some distinct counts of servers that obey the rules, and return how many."""
    now, capacity = min(t, len(plan) - 1), prices.capacity
    along = previous + plan[now] - (plan[now - 1] if t else prices.initial)
    against, all_jobs = previous + (1 if along < previous else -1), -(-n // capacity)
    catching_up = (behind + capacity // 2) // capacity
    top = prices.initial if t < prices.startup else INT_LIMIT if prices.idling else all_jobs
    count = 0
    for s in (along, along - 1, along + 1, previous, against, plan[now], catching_up, all_jobs):
        # After the last arrival, a slot with no server could just be left out.
        options[count], first = min(max(s, 1 if t >= prices.slots else 0), top), 0
        while options[first] != options[count]:
            first += 1
        count += first == count
    return count


@inlined
def _choose(queue: Ints, due: Ints, order: Ints, room: int, choice: int, served: Ints) -> None:
    size = len(queue)
    for j in range(size):
        k = order[j]
        served[k] = min(due[k], room) if choice == AS_PLANNED else 0
        room -= served[k]
    for j in range(size):
        k = order[j] if choice == AS_PLANNED else j if choice == SHORTEST else size - 1 - j
        more = min(queue[k] - served[k], room)
        served[k], room = served[k] + more, room - more


@inlined
def _place(
    prices: DualPrices, goal: Ints, cells: Cells, queue: Ints, served: Ints, more: int, row: Ints
) -> int:
    """Write the counts, cell and score of a state with `more` servers. Returns its jobs."""
    size = len(queue)
    jobs = work = apart = promoted = 0
    for k in range(size - 1, -1, -1):
        row[COUNTS + k] = left = queue[k] - served[k] + promoted
        jobs, promoted = jobs + left, served[k]
        work, apart = work + jobs - goal[k], apart + abs(jobs - goal[k])
    cell = _cell(0, work / max(cells.grain * size, 1.0), cells.work)
    cell = _cell(_cell(cell, more, cells.servers), jobs - goal[0] - work / size, cells.jobs)
    row[CELL] = cell + 1 if apart or more else 0
    row[SCORE] = row[EXCESS] + int(min(3.0 * prices.flow * apart / size, INT_LIMIT))
    return jobs


@inlined
def _cell(outer: int, distance: float, side: int) -> int:
    """Add a dimension to a cell's number. Cells are 1 wide near the plan, and then ever wider."""
    far = min(int(abs(distance) / (1 + abs(distance) / (1.5 * side + 2)) + 0.65), side)
    return outer * (2 * side + 1) + side + (far if distance > 0 else -far)


@inlined
def _copy(source: Ints, target: Ints) -> None:
    for column in range(len(source)):
        target[column] = source[column]
