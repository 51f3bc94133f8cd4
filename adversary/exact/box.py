"""The worst sequence within given limits, by Dinkelbach's iteration.

Each pass is a backward DP at the best ratio so far. A path with a positive value names a sequence
to judge. If it only looked good because the offline caps saturated, they are raised. A pass on a
saturating graph with no positive path proves that no sequence is worse.

A large pass keeps only some of its layers. To follow the path between two of those, it computes the
others again, for just the policy states that the path can reach. And before it runs, cheap
passes over the policy states near the last path raise the ratio and the caps as far as they can.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget, OutOfBudget
from adversary.exact import joint, offline_graph
from adversary.exact.automaton import BARRED, Automaton, Transitions, check_range
from adversary.exact.blocks import Pass, Slot
from adversary.exact.joint import Game, Overflow, Side, Step
from adversary.exact.offline_graph import Caps, OfflineGraph
from adversary.problem.limits import Limits
from adversary.problem.question import Problem
from adversary.problem.referee import Referee
from adversary.problem.witness import Witness
from sim import queue as queues
from sim.errors import TooLarge
from sim.fleet import servers_for
from sim.jit import INT_LIMIT, Ints
from sim.offline import Offline
from sim.offline.plans import realise
from sim.schedule import Schedule

_PASSES = 2  # that the budget must be able to pay for
_QUICK_JUDGING = 2_000_000
_ALL_LAYERS = 50_000_000  # bytes up to which every layer is kept
_LAYER = 40_000  # steps
_DETOUR, _FEW = 4, 1 / 4  # slots, and the share of the states that may be near a path
_DEAR = 200_000_000  # steps of a pass that is worth putting off


class Worst(NamedTuple):
    witness: Witness
    optimal: bool
    shortfall: str = ""  # why it is not optimal


def worst_in_box(
    problem: Problem, budget: Budget, found: Callable[[Witness], None] = lambda witness: None
) -> Worst:
    """Return the worst sequence, or the worst that the budget reaches.

    Raises TooLarge if the search cannot even begin, and Inconsistent for a random policy.
    """
    referee, limits = problem.referee, problem.limits
    rough, caps = offline_graph.first_caps(max(limits.bounds[1]), referee.model)
    usual = offline_graph.usual_caps(max(limits.bounds[1]), referee.model)
    box = _Box(referee, limits, budget, usual, found)
    if box.best.policy is None:
        return Worst(box.best, box.best.outcome.certain)
    try:
        box.climb(rough)
        while saturated := box.climb(caps):
            box.climb(usual._replace(saturate=False), only_near=True)
            caps = caps.raised(*saturated, usual)
            box.check_fits(caps)
    except OutOfBudget:
        return Worst(box.best, False, "The exact search ran out of time.")
    except TooLarge as error:
        return Worst(box.best, False, str(error))
    # A cheaper offline schedule for the witness would have been a positive path.
    schedule = box.best.offline.schedule
    return Worst(replace(box.best, offline=Offline(schedule, schedule.cost)), True)


def bad_in_box(problem: Problem, unit: int, budget: Budget) -> Witness:
    """Find a bad sequence quickly: arrivals move in lots of `unit`, and the caps are small.

    Servers move in the same lots, so a `unit` above 1 needs no capacity and no initial servers.
    """
    referee, limits = problem.referee, problem.limits
    lots, model = limits.peak // unit, referee.model
    servers = max(servers_for(lots * model.job_size, model), model.initial) + 1
    caps = Caps(3 * lots + 2, servers, False, model.startup)
    box = _Box(referee, limits, budget, caps, lambda witness: None, unit)
    try:
        if box.best.policy:
            box.climb(caps)
    except OutOfBudget:
        pass  # the best so far is still a seed
    return box.best


class _Layer(NamedTuple):
    """The block of policy state p is `values[rows[p]]`."""

    values: Ints
    rows: Ints


class _Box:
    def __init__(
        self,
        referee: Referee,
        limits: Limits,
        budget: Budget,
        caps: Caps,
        found: Callable[[Witness], None],
        unit: int = 1,
    ) -> None:
        self.referee, self.limits, self.budget, self.found = referee, limits, budget, found
        self.unit, self.peak = unit, max(limits.bounds[1]) // unit
        self.slots: list[Slot] = []
        self._numbers: list[Ints] = [np.zeros(1, np.int64)]  # the automaton's, of each layer
        self._states = self._edges = self._widest = 0  # the first two summed over the slots
        self._held = 0  # bytes
        automaton = Automaton(referee, limits.max_step, budget)
        try:
            last = self._explore(automaton, caps)
            costs = [automaton.drain_cost(number) for number in last]
        except OutOfBudget:
            raise self._too_large(f"over {len(automaton.states):,} policy states") from None
        finally:
            automaton.check_consistency()

        started = [automaton.states[number][2] for number in last]
        if None in costs:
            first = self._arrivals_reaching(costs.index(None))
        else:
            first = self._arrivals_reaching(started.index(True))
            check_range(dearest := max(cost or 0 for cost in costs))
            self._drains = np.where(started, np.array(costs), BARRED)
            distinct = {id(slot): slot for slot in self.slots}.values()
            self._dearest = max(dearest, *(int(slot.cost.max()) for slot in distinct))
        self._rows, self._every = np.arange(self._widest), np.zeros(self._widest, np.int32)
        # The policy's states on the last path found, and on the best if it has not been polished.
        self._last: list[int] = []
        self._rough: list[int] = []
        self.best = referee.judge(first, budget=_QUICK_JUDGING)
        found(self.best)

    def _explore(self, automaton: Automaton, caps: Caps) -> list[int]:
        """Tabulate each slot over the states that it can start in. Returns the final states."""
        numbers: Ints = np.zeros(1, np.int64)
        previous, known, tables = None, 0, 0
        reserve, rows = self.budget.left - self.budget.total / 3, None
        self.check_fits(caps, self.limits.slots, self.limits.slots)
        for slot, (low, high) in enumerate(zip(*self.limits.bounds, strict=True)):
            alphabet = range(-(-low // self.unit) * self.unit, high + 1, self.unit)
            if previous != (key := (numbers.tobytes(), alphabet)):
                # New states that keep coming are likely to come for as many slots again.
                new = len(automaton.states) - known
                known += new
                coming = new * max(1, min(slot, self.limits.slots - slot))
                if self.budget.left - coming * automaton.row_cost(alphabet) < reserve:
                    raise OutOfBudget
                self.budget.spend(30 * len(numbers) * len(alphabet) + 5 * _LAYER)
                rows = rows if rows and rows.alphabet == alphabet else _Rows(automaton, alphabet)
                table = rows.of(numbers)
                reached = automaton.in_order(table.target)
                local = np.full(len(automaton.states) + 1, BARRED, np.int32)
                local[reached] = np.arange(len(reached))
                laid_out = joint.slot_of(table._replace(target=local[table.target]), self.unit)
                previous, numbers = key, reached
                tables += sum(part.nbytes for part in laid_out[:3])
            self.slots.append(laid_out)
            self._numbers.append(numbers)
            self._states += len(laid_out.first)
            self._edges += len(laid_out.target)
            self._widest = max(self._widest, len(numbers))
            self._held = tables + automaton.bytes
            if previous is key:
                # The set of states seldom shrinks, so the slots to come will cost at least as much.
                ahead = 0 if self.limits.around else self.limits.slots - slot - 1
                self.check_fits(caps, ahead * len(numbers), ahead * len(laid_out.target))
        return list(numbers.tolist())

    def _fits(self, caps: Caps, more_edges: int = 0) -> bool:
        size = joint.size_of(caps, self.peak, self.referee.model)
        steps = size.edge * (self._edges + more_edges) / self.budget.speed
        return (
            size.block * self._widest * sum(_spacing(self.limits.slots)) <= self._room(size)
            and _PASSES * (steps + _LAYER * self.limits.slots) <= self.budget.total
            and size.building <= self.budget.left
        )

    def check_fits(self, caps: Caps, more_states: int = 0, more_edges: int = 0) -> None:
        if not self._fits(caps, more_edges):
            states = caps.states(self.referee.model.job_size) * (self._states + more_states)
            raise self._too_large(f"at least {float(min(states, 10**300)):.1e} joint states")

    def _room(self, size: joint.Size) -> float:
        """The bytes that are left for layers."""
        machine = self.budget.machine
        held = self._held + size.held + machine.cores * (self.peak + 5) * size.loaded
        return machine.memory - held

    def _too_large(self, size: str) -> TooLarge:
        return TooLarge(
            f"Exact search over {self.limits.slots:,} slots with --peak {self.limits.peak} needs "
            f"{size}, more than fit the time and {self.budget.machine}. Lower --slots or --peak, "
            "raise --time or --memory-limit, or use --method heuristic."
        )

    def _arrivals_reaching(self, state: int) -> list[int]:
        arrivals = []
        for slot in reversed(self.slots):
            edge = np.argmax(slot.target == state)
            state = int(np.searchsorted(slot.first, edge, "right")) - 1
            arrivals.append(self.unit * int(slot.low + edge - slot.first[state]))
        return arrivals[::-1]

    def climb(self, caps: Caps, only_near: bool = False) -> tuple[bool, bool] | None:
        """Improve the witness until no path beats it (None), or the caps named get in the way.

        With `only_near`, try just the paths near the witness, and only where that saves time.
        """
        size = joint.size_of(caps, self.peak, self.referee.model)
        dear = self._edges * size.edge > _DEAR
        if only_near and not (dear and self._rough and self._fits(caps)):
            return None
        self.budget.spend(size.building)
        side = joint.side_of(caps, self.peak, self.referee.model, self.unit)
        while True:
            near = self._near(self._rough if only_near else self._last) if dear else None
            steps = self._search(side, near) if near else None
            if not steps and only_near:
                self._rough = []
                return None
            if not (steps := steps or self._search(side, None)):
                return None
            choices = zip(self.slots, steps, strict=False)
            arrivals = [self.unit * (slot.low + step.choice) for slot, step in choices]
            saturated = side.saturation(steps)
            known = None if any(saturated) else self._schedule(side.graph, arrivals, steps)
            witness = self.referee.judge(arrivals, known, _QUICK_JUDGING)
            path = [0, *(step.state for step in steps[: len(self.slots)])]
            self._last = self._last if only_near else path
            if witness.ratio > self.best.ratio:
                self.best, self._rough = witness, path
                self.found(witness)
            elif known:
                raise AssertionError("A real path with a positive value must raise the ratio.")
            if any(saturated):
                return saturated

    def _near(self, path: list[int]) -> list[Ints] | None:
        """Return the states of each layer that are near a path, if they are few.

        They are those that a detour reaches, and those one slot off the path at any other time.
        """
        passed = np.zeros(max(int(numbers.max()) for numbers in self._numbers) + 1, bool)
        for t, state in enumerate(path[:-1]):
            passed[self._numbers[t + 1][_cone(self.slots[t : t + 1], state)[-1]]] = True
        near: list[Ints] = []
        for t in range(len(path)):
            since = max(0, t - _DETOUR)
            among = passed[self._numbers[t]]
            among[_cone(self.slots[since:t], path[since])[-1]] = True
            near.append(np.flatnonzero(among))
        return near if 0 < sum(map(len, near)) < _FEW * self._states else None

    def _search(self, side: Side, near: list[Ints] | None, wide: bool = False) -> list[Step] | None:
        game = Game(side, Fraction(self.best.ratio), self._dearest, wide)
        try:
            return self._pass(game, near)
        except Overflow:
            check_range(game.wide * INT_LIMIT)
        return self._search(side, near, wide=True)

    def _pass(self, game: Game, near: list[Ints] | None) -> list[Step] | None:
        """Return the best path through the states given, or through all, if it is positive."""
        side, slots = game.side, len(self.slots)
        height = max(map(len, near)) + 1 if near else self._widest
        layer = height * game.block * game.kind.itemsize
        stride, kept = _spacing(slots)
        if layer * (slots + 2) <= min(_ALL_LAYERS, self._room(side.size)):
            stride, kept = 1, slots + 1
        elif layer * (stride + kept) > self._room(side.size):
            raise self._too_large("64 bits for its costs")
        store = np.empty((kept + stride, height, game.block), game.kind)
        if near:
            store[:, -1] = game.floor

        def at(t: int, following: bool = True) -> _Layer:
            # Until the path is followed, two of the layers between those kept are enough.
            between = kept + (t % stride if following else t % 2)
            values = store[kept - 1 if t == slots else between if t % stride else t // stride]
            if not near:
                return _Layer(values, self._rows)
            rows = np.full(self._widest, height - 1)
            rows[near[t]] = np.arange(len(near[t]))
            return _Layer(values, rows)

        drains = self._drains[near[-1]] if near else self._drains
        game.ending(drains, store[kept - 1, : len(drains)])
        later = at(slots)
        for t in reversed(range(slots)):
            out = at(t, following=False)
            self.budget.spend(
                _LAYER + self._back_up(game, t, near[t] if near else None, later, out)
            )
            later = out
        if later.values[0, game.cell(side.start)] <= 0:
            return None

        steps = [side.start]
        for t, slot in enumerate(self.slots):
            if t % stride == 0 and stride > 1:
                cone = _cone(self.slots[t : min(t + stride, slots) - 1], steps[-1].state)
                for k in range(t + len(cone) - 1, t, -1):
                    states = np.intersect1d(cone[k - t], near[k]) if near else cone[k - t]
                    self._back_up(game, k, states, at(k + 1), at(k))
                self.budget.spend(0)  # not counted, so that memory changes no result
            steps.append(game.best_steps(slot, *at(t + 1), steps[-1])[1][0])
        if not self._is_positive(game, steps):
            raise Overflow  # the path only looked good because a value was raised to the floor
        return steps[1:] + side.closing_steps(steps[-1])

    def _is_positive(self, game: Game, steps: list[Step]) -> bool:
        side, end = game.side, steps[-1]
        policy, offline = int(self._drains[end.state]), int(side.closing[end.servers, end.queue])
        if policy == BARRED:
            return False
        for slot, (before, step) in zip(self.slots, pairwise(steps), strict=True):
            policy += int(slot.cost[slot.first[before.state] + step.choice])
            offline += side.cost(before, step, self.unit * (slot.low + step.choice))
        return policy > game.ratio * offline

    def _back_up(self, game: Game, t: int, only: Ints | None, later: _Layer, out: _Layer) -> float:
        """Compute layer t, for some states or for all. Returns its steps."""
        slot, marks = self.slots[t], self._every
        states = np.arange(len(slot.first)) if only is None else only
        if only is not None:
            marks = np.full(self._widest, -1, np.int32)
            marks[only] = 0
        edges = len(slot.target) if only is None else _edges(slot, only).sum()
        steps, cuts = edges * game.side.size.edge, [0, len(slot.first)]
        if self.budget.is_worth_threads(steps):  # a part begins with an empty window
            parts = min(8 * self.budget.machine.cores, 1 + edges // (8 * slot.choices))
            cuts[1:1] = states[np.arange(1, parts) * len(states) // parts].tolist()
        shared = later.rows, out.rows, 0, marks, 0, False, self._every
        runs = [Pass(start, stop, *shared) for start, stop in pairwise(cuts)]
        back_up = functools.partial(game.back_up, slot, later=later.values, out=out.values)
        self.budget.side_by_side(back_up, runs, steps)
        return float(steps * (1 + game.wide))

    def _schedule(self, graph: OfflineGraph, arrivals: list[int], steps: list[Step]) -> Schedule:
        served = []
        queue = graph.queues[0]
        for slot, step in enumerate(steps):
            loaded = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
            queue = tuple(self.unit * jobs for jobs in graph.queues[step.queue % graph.period])
            served.append(queues.served_between(loaded, queue))
        servers = [self.unit * step.servers for step in steps]
        return realise(arrivals, servers, self.referee.model, served)


def _spacing(slots: int) -> tuple[int, int]:
    """Return the distance between the layers that are kept, and how many those are."""
    stride = max(2, math.isqrt(slots))
    return stride, -(-slots // stride) + 1


def _edges(slot: Slot, states: Ints) -> Ints:
    """Return 1 for each edge of the states, and 0 for the others."""
    change = np.zeros(len(slot.target) + 1, np.int32)
    change[slot.first[states]] = 1
    change[slot.first[states] + slot.choices] -= 1
    return change[:-1].cumsum().clip(max=1)


def _cone(slots: list[Slot], state: int) -> list[Ints]:
    """Return a state, and those that it can reach after each of the slots."""
    cone: list[Ints] = [np.array([state])]
    for slot in slots:
        targets = slot.target[_edges(slot, cone[-1]) > 0]
        cone.append(np.flatnonzero(np.bincount(targets + 1)[1:]))
    return cone


class _Rows:
    """An automaton's rows for one alphabet as arrays, so that each is converted only once."""

    def __init__(self, automaton: Automaton, alphabet: range) -> None:
        self.automaton, self.alphabet = automaton, alphabet
        self._parts: list[Ints] = []
        self._row = np.zeros(0, np.int64)  # of each state, or -1

    def of(self, numbers: Ints) -> Transitions:
        self._row = np.append(self._row, np.full(len(self.automaton.states) - len(self._row), -1))
        if len(new := numbers[self._row[numbers] < 0]):
            self._row[new] = self._row.max() + 1 + np.arange(len(new))
            more = self.automaton.transitions(new.tolist(), self.alphabet)[1:]
            self._parts = [*map(np.concatenate, zip(self._parts, more, strict=False))] or [*more]
        return Transitions(self.alphabet, *(part[self._row[numbers]] for part in self._parts))
