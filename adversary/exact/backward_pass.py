"""A backward pass over the slots of an exact search, and the path that it finds.

A large pass keeps only some of its layers. To follow the path between two of those, it computes the
others again, for just the policy states that the path can reach.
"""

import functools
import math
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.exact.automaton import BARRED, check_range
from adversary.exact.bellman import Pass, PolicyEdges
from adversary.exact.joint_graph import Game, OfflineSide, Overflow, Step, too_wide
from sim.jit import INT_LIMIT, Ints

_ALL_LAYERS = 50_000_000  # bytes up to which every layer is kept
LAYER_STEPS = 40_000  # steps
_DETOUR, _FEW = 4, 1 / 4  # slots, and the share of the states that may be near a path


class _Layer(NamedTuple):
    """The block of policy state p is `values[rows[p]]`."""

    values: Ints
    rows: Ints


class Layers:
    """`drains[p]` is the policy's cost of finishing after the last slot, or BARRED."""

    def __init__(self, slots: list[PolicyEdges], drains: Ints, budget: Budget) -> None:
        self.slots, self._drains, self.budget = slots, drains, budget
        distinct = {id(slot): slot for slot in slots}.values()
        self._dearest = max(int(drains.max()), *(int(slot.cost.max()) for slot in distinct))
        self._widest = max(len(drains), *(len(slot.first) for slot in distinct))
        self._rows, self._every = np.arange(self._widest), np.zeros(self._widest, np.int32)
        # Kept from pass to pass: on a virtual machine, new pages can cost seconds a gigabyte.
        self._bytes = np.empty(0, np.uint8)

    def near(self, path: list[int]) -> list[Ints] | None:
        """Return the states of each layer that a detour from a path reaches, if they are few."""
        near = []
        for t in range(len(path)):
            since = max(0, t - _DETOUR)
            near.append(_cone(self.slots[since:t], path[since])[-1])
        return (
            near
            if 0 < sum(map(len, near)) < _FEW * sum(len(slot.first) for slot in self.slots)
            else None
        )

    def positive_path(
        self,
        side: OfflineSide,
        ratio: Fraction,
        near: list[Ints] | None,
        room: float,
        wide: bool = False,
    ) -> list[Step] | None:
        """Return the best path through the states given, or through all, if it is positive."""
        game = Game(side, ratio, self._dearest, wide)
        try:
            return self._pass(game, near, room)
        except Overflow:
            check_range(game.wide * INT_LIMIT)
        return self.positive_path(side, ratio, near, room, wide=True)

    def _pass(self, game: Game, near: list[Ints] | None, room: float) -> list[Step] | None:
        side, slots = game.side, len(self.slots)
        height = max(map(len, near)) + 1 if near else self._widest
        layer = height * game.block * game.kind.itemsize
        stride, kept = spacing(slots)
        if layer * (slots + 2) <= min(_ALL_LAYERS, room):
            stride, kept = 1, slots + 1
        elif layer * (stride + kept) > room:
            raise too_wide(self.budget)
        if not (needed := layer * (kept + stride)) <= len(self._bytes) <= room:
            del self._bytes
            self._bytes = np.empty(needed, np.uint8)
        store = self._bytes[:needed].view(game.kind).reshape(-1, height, game.block)
        if near:
            store[:, -1] = game.floor

        def at(t: int, between: int, states: Ints | None = None) -> _Layer:
            """Layer t, in a place of its own or in one between. Some states take its first rows."""
            values = store[
                kept - 1 if t == slots else kept + between if t % stride else t // stride
            ]
            if (states := near[t] if near and states is None else states) is None:
                return _Layer(values, self._rows)
            rows = np.full(self._widest, height - 1)
            rows[states] = np.arange(len(states))
            return _Layer(values, rows)

        drains = self._drains[near[-1]] if near else self._drains
        game.ending(drains, store[kept - 1, : len(drains)])
        later = at(slots, 0)
        for t in reversed(range(slots)):
            out, only = at(t, t % 2), near[t] if near else None
            self.budget.spend(LAYER_STEPS + self._back_up(game, t, only, later, out))
            later = out
        if later.values[0, game.cell(side.start)] <= 0:
            return None

        steps = [side.start]
        for t in range(0, slots, stride):
            stop = min(t + stride, slots)
            cone, span = _cone(self.slots[t : stop - 1], steps[-1].state), [at(stop, 0)]
            for k in range(stop - 1, t, -1):
                states = np.intersect1d(cone[k - t], near[k]) if near else cone[k - t]
                span.append(at(k, k - t, states))
                self._back_up(game, k, states, span[-2], span[-1])
            self.budget.spend(0)  # not counted, so that memory changes no result
            for slot, later in zip(self.slots[t:stop], reversed(span), strict=True):
                steps.append(game.best_steps(slot, *later, steps[-1])[1][0])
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
            offline += side.cost(before, step, side.unit * (slot.low + step.choice))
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


def spacing(slots: int) -> tuple[int, int]:
    """Return the distance between the layers that are kept, and how many those are."""
    stride = max(2, math.isqrt(slots))
    return stride, -(-slots // stride) + 1


def _edges(slot: PolicyEdges, states: Ints) -> Ints:
    """Return 1 for each edge of the states, and 0 for the others."""
    change = np.zeros(len(slot.target) + 1, np.int32)
    change[slot.first[states]] = 1
    change[slot.first[states] + slot.choices] -= 1
    return change[:-1].cumsum().clip(max=1)


def _cone(slots: list[PolicyEdges], state: int) -> list[Ints]:
    """Return a state, and those that it can reach after each of the slots."""
    cone: list[Ints] = [np.array([state])]
    for slot in slots:
        targets = slot.target[_edges(slot, cone[-1]) > 0]
        cone.append(np.flatnonzero(np.bincount(targets + 1)[1:]))
    return cone
