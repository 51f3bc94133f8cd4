"""One slot of the joint game, for a trial ratio r = numerator / denominator.

    value[q, s, p] = the most `denominator * policy cost - numerator * offline cost` still to gain

from offline queue q, offline servers s and policy state p. All of it is int64.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.exact.automaton import BARRED, Transitions, check_range
from adversary.exact.offline_graph import Moves, OfflineGraph
from sim.jit import INT_LIMIT, Ints, bare_kernel, inner
from sim.model import Model, is_quadratic, weights

# Gains stay within INT_LIMIT, so nothing that starts here can pass for a real value.
IMPOSSIBLE = -2 * INT_LIMIT


class Charges(NamedTuple):
    """The offline side's prices, times the numerator."""

    flow: int
    switch: int
    energy: int
    quadratic: bool
    rise: int  # under linear cost: the switch, and the energy of the start-up


class Slot(NamedTuple):
    """The adversary's choices: offline arrivals, policy target and gain, for each of them."""

    arrivals: Ints
    target: Ints
    gain: Ints


class Step(NamedTuple):
    choice: int
    queue: int
    servers: int
    state: int


class Game:
    """The offline side at a trial ratio. It moves jobs and servers in lots of `unit`."""

    def __init__(self, graph: OfflineGraph, model: Model, ratio: Fraction, unit: int = 1) -> None:
        self.graph, self.ratio, self.unit = graph, ratio, unit
        flow, switch, energy = (ratio.numerator * unit * weight for weight in weights(model))
        quadratic = is_quadratic(model)
        rise = switch + energy * model.startup
        self.charges = Charges(
            flow, switch * unit if quadratic else switch, energy, quadratic, rise
        )
        self.start = Step(0, graph.start, model.initial, 0)
        self.shape = len(graph.moves.load), graph.caps.servers + 1
        most = graph.caps.servers
        self._dearest = flow * int(graph.moves.jobs.max()) + energy * most * (1 + model.startup)
        self._dearest += self.charges.switch * most ** (1 + quadratic)
        self._drain_slots = graph.caps.backlog * model.job_size + model.startup + 2
        self.check_range(0, 0)
        self._closing = self._solve_closing()

    def check_range(self, slots: int, policy_cost: int) -> None:
        """Refuse if a path of so many slots, costing the policy so much, could overflow."""
        offline_cost = (slots + self._drain_slots) * self._dearest
        check_range(max(offline_cost, policy_cost * self.ratio.denominator))

    def slot(self, transitions: Transitions) -> Slot:
        barred = transitions.target == BARRED
        return Slot(
            np.array(transitions.alphabet) // self.unit,
            np.where(barred, 0, transitions.target).astype(np.uint32),
            np.where(barred, IMPOSSIBLE, transitions.cost * self.ratio.denominator),
        )

    def ending(self, drains: Ints) -> Ints:
        """The value of stopping. `drains[p]` is the policy's cost of finishing, or BARRED."""
        gains = np.where(drains == BARRED, IMPOSSIBLE, drains * self.ratio.denominator)
        return np.maximum(self._closing + gains, IMPOSSIBLE)

    def earlier(self, later: Ints, slot: Slot) -> Ints:
        value = np.full((*self.shape, slot.target.shape[1]), IMPOSSIBLE)
        self.improve(later, slot, value)
        return value

    def improve(self, later: Ints, slot: Slot, value: Ints) -> None:
        """Raise `value` to the best of playing one slot and then collecting `later`."""
        scratch = np.empty((2, self.shape[1], later.shape[2]), np.int64)
        _back_up(self.graph.moves, self.charges, slot, later, value, scratch)

    def best_step(
        self, later: Ints, slot: Slot, at: Step, age: Ints | None = None
    ) -> tuple[int, Step]:
        """The best move and its value. Ties go to the lowest `age`, then to the first."""
        ages = _NO_AGES if age is None else age
        gain, *step = _best_step(self.graph.moves, self.charges, slot, later, ages, *at[1:])
        return gain, Step(*step)

    def closing_steps(self, at: Step) -> list[Step]:
        """The cheapest way for the offline side to finish."""
        steps = [at._replace(state=0)]
        while steps[-1].queue % self.graph.period:
            steps.append(self.best_step(self._closing, _QUIET, steps[-1])[1])
        return steps[1:]

    def _solve_closing(self) -> Ints:
        servers = np.arange(self.shape[1])
        value = np.full((*self.shape, 1), IMPOSSIBLE)
        empty = slice(None, None, self.graph.period)
        value[empty, :, 0] = -self.charges.switch * servers ** (1 + self.charges.quadratic)
        while True:
            earlier = self.earlier(value, _QUIET)
            earlier[empty] = value[empty]  # the run ends as soon as the queue is empty
            if np.array_equal(earlier, value):
                return value
            value = earlier


def work(graph: OfflineGraph, choices: int, model: Model) -> int:
    """The steps of one slot, for each policy state."""
    (queues, _), levels = graph.moves.load.shape, graph.caps.servers + 1
    switching = len(graph.moves.jobs) * levels * (levels // 2 + 2 if is_quadratic(model) else 4)
    return int(queues * levels * choices + len(graph.moves.moves) + switching)


_QUIET = Slot(np.zeros(1, np.int64), np.zeros((1, 1), np.uint32), np.zeros((1, 1), np.int64))
_NO_AGES = np.zeros((0, 0, 0), np.int32)


@inner
def _raise_to(row: Ints, other: Ints, charge: int) -> None:
    for p in range(len(row)):
        row[p] = max(row[p], other[p] - charge)


@bare_kernel
def _back_up(
    graph: Moves, charges: Charges, slot: Slot, later: Ints, value: Ints, scratch: Ints
) -> None:
    levels, states = later.shape[1], later.shape[2]
    served = scratch[0]  # by the servers chosen for this slot
    switched = scratch[1] if charges.quadratic else served  # by the servers of the slot before
    for m in range(len(graph.jobs)):
        wanted = False
        for jobs in slot.arrivals:
            wanted = wanted or graph.origin[m, jobs] >= 0
        if not wanted:
            continue
        for s in range(levels):
            for p in range(states):
                served[s, p] = switched[s, p] = IMPOSSIBLE
        top = 0
        for move in range(graph.first[m], graph.first[m + 1]):
            top, queue = graph.moves[move, 0], graph.moves[move, 1]
            charge = charges.flow * graph.jobs[m] + charges.energy * top
            _raise_to(served[top], later[queue, top], charge)

        if charges.quadratic:
            for s in range(levels):
                for chosen in range(top + 1):
                    _raise_to(switched[s], served[chosen], charges.switch * (chosen - s) ** 2)
        else:
            for s in range(top - 1, -1, -1):
                _raise_to(served[s], served[s + 1], charges.rise)
            for s in range(1, levels):
                _raise_to(served[s], served[s - 1], charges.switch)

        for s in range(levels):
            onward = switched[s]
            for k in range(len(slot.arrivals)):
                queue = graph.origin[m, slot.arrivals[k]]
                if queue >= 0:
                    row, target, gain = value[queue, s], slot.target[k], slot.gain[k]
                    for p in range(len(row)):
                        row[p] = max(row[p], gain[p] + onward[target[p]])


@bare_kernel
def _best_step(
    graph: Moves, charges: Charges, slot: Slot, later: Ints, age: Ints, q: int, s: int, p: int
) -> tuple[int, int, int, int, int]:
    best, youngest = (IMPOSSIBLE, 0, 0, 0, 0), 0
    for k in range(len(slot.arrivals)):
        m, state = graph.load[q, slot.arrivals[k]], np.int64(slot.target[k, p])
        for move in range(graph.first[m], graph.first[m + 1]):
            servers, queue = graph.moves[move, 0], graph.moves[move, 1]
            change = servers - s
            switching = max(charges.rise * change, -charges.switch * change)
            if charges.quadratic:
                switching = charges.switch * change * change
            gain = slot.gain[k, p] + later[queue, servers, state] - switching
            gain -= charges.flow * graph.jobs[m] + charges.energy * servers
            rank = age[queue, servers, state] if len(age) else 0
            if gain > best[0] or (gain == best[0] and rank < youngest):
                best, youngest = (gain, k, queue, servers, state), rank  # type: ignore[assignment]
    return best
