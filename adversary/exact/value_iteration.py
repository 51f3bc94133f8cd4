"""Value iteration on the joint graph at a trial ratio.

It either settles or runs into a cycle with a positive value. Settled values are a potential: no
edge gains more than they fall along it.

A sweep visits the policy's states up or down, in turn, and skips those whose targets have not
risen. It goes in rounds of parts that run side by side. A part sees its own new values at once, and
the others' after the round. The parts depend only on the problem, so the cores change no result.
"""

import functools
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import PYTHON_STEP, Budget
from adversary.exact.automaton import BARRED, check_range
from adversary.exact.bellman import Pass
from adversary.exact.joint_graph import Game, OfflineSide, Overflow, Step, too_wide
from adversary.exact.policy_graph import PolicyGraph
from sim.jit import INT_LIMIT, Ints

_PART = 2_000_000  # steps, at least
_PARTS, ROUNDS = 8, 8
_WALKS, _LOOK = 8, 1_000_000  # in a look for a cycle, and the least steps between two


class ImprovingPath(NamedTuple):
    """A cycle, or a whole run whose steps after the last arrival have the choice BARRED."""

    ratio: Fraction
    steps: list[Step]
    is_cycle: bool


class Potential(NamedTuple):
    """The block of policy state p is `values[rows[p]]`."""

    values: Ints
    rows: Ints


def iterate(
    policy: PolicyGraph, side: OfflineSide, trial: Fraction, budget: Budget, room: float
) -> ImprovingPath | Potential:
    """A path that beats the trial ratio, or else the potential. Values may take `room` bytes."""
    for wide in (False, True):
        game = Game(side, trial, policy.max_cost, wide)
        if len(policy.drains) * (1 + 1 / ROUNDS) * game.block * game.kind.itemsize > room:
            raise too_wide(budget)
        try:
            return _Iteration(policy, game, budget).run()
        except Overflow:
            check_range(game.wide * INT_LIMIT)
    raise AssertionError


class _Iteration:
    def __init__(self, policy: PolicyGraph, game: Game, budget: Budget) -> None:
        self.policy, self.game, self.budget, self.slot = policy, game, budget, policy.slot
        states, self.steps = len(policy.drains), len(self.slot.target) * game.side.size.edge
        # A part begins with an empty window, so it must be much longer than one.
        parts = min(int(self.steps / _PART), len(self.slot.target) // (4 * self.slot.choices))
        wide = 2 ** int(np.log2(np.clip(parts, 1, _PARTS)))
        rounds = int(np.clip(parts // wide, 1, ROUNDS))
        cuts = np.linspace(0, len(self.slot.target), wide * rounds + 1)[:-1]
        cuts = np.append(np.searchsorted(self.slot.first, cuts), states).tolist()
        self.rounds = [cuts[k * wide : (k + 1) * wide + 1] for k in range(rounds)]
        spare = max(cuts[-1] - cuts[0] for cuts in self.rounds)
        self.values = np.empty((states + spare, game.block), game.kind)
        game.ending(policy.drains, self.values[:states])
        self.rows, self.spare = np.arange(states), np.arange(states, states + spare)
        self.marks = np.zeros(states, np.int32)  # the round in which a state last rose
        self.rose = np.zeros(states, np.int32)
        self.visited, self.round = [0] * rounds, 0

    def run(self) -> ImprovingPath | Potential:
        sweep, next_look, budget = 0, 2, self.budget
        budget.spend(self.values.size + 10**5)
        worth_a_look = budget.spent + _LOOK
        while True:
            sweep += 1
            for number in range(len(self.rounds))[:: 1 if sweep % 2 else -1]:
                self._play(number, upwards=sweep % 2 == 1)
            if not len(rising := np.flatnonzero(self.rose)):
                return self._settled()
            if sweep >= next_look and budget.spent >= worth_a_look:
                if cycles := list(self._cycles(rising[:: len(rising) // _WALKS + 1])):
                    return max(cycles, key=lambda cycle: (cycle.ratio, -len(cycle.steps)))
                next_look, worth_a_look = sweep + 1 + sweep // 4, budget.spent + _LOOK

    def _settled(self) -> ImprovingPath | Potential:
        start = self.game.side.start._replace(state=self.policy.start)
        if self._value(start) <= 0:
            return Potential(self.values, self.rows)
        steps, is_cycle = self._walk(start, set())
        if not steps or (path := self._priced(steps, is_cycle)).ratio <= self.game.ratio:
            raise Overflow  # it only looked good because a value was raised to the floor
        return path

    def _play(self, number: int, upwards: bool) -> None:
        cuts, since = self.rounds[number], self.visited[number]
        shared = self.rows, self.spare, cuts[0], self.marks, since, True, self.rose
        ends = pairwise(cuts) if upwards else ((b - 1, a - 1) for a, b in pairwise(cuts))
        back_up = functools.partial(
            self.game.back_up, self.slot, later=self.values, out=self.values
        )
        parts = [Pass(start, stop, *shared) for start, stop in ends]
        steps = self.budget.side_by_side(back_up, parts, self.steps / len(self.rounds))
        self.round = self.visited[number] = self.round + 1
        spare = np.flatnonzero(self.rose[cuts[0] : cuts[-1]])
        risen = spare + cuts[0]
        self.rows[risen], self.spare[spare] = self.spare[spare], self.rows[risen]
        self.marks[risen] = self.round
        self.budget.spend(sum(steps) + 50_000)

    def _cycles(self, states: Ints) -> Iterator[ImprovingPath]:
        """Yield the positive cycles that the best moves lead to from states that just rose."""
        walked: set[tuple[int, ...]] = set()
        for state in states.tolist():
            servers, queue = divmod(int(self.rose[state]) - 1, len(self.game.side.graph.base))
            steps, is_cycle = self._walk(Step(0, queue, servers, state), walked)
            if is_cycle and (cycle := self._priced(steps, True)).ratio > self.game.ratio:
                yield cycle

    def _value(self, at: Step) -> int:
        return int(self.values[self.rows[at.state], self.game.cell(at)])

    def _walk(self, at: Step, walked: set[tuple[int, ...]]) -> tuple[list[Step], bool]:
        """Follow the best moves, depth first, to the end of the run or round a positive cycle.

        Returns the steps and whether they are a cycle. Gives up on joining a path in `walked`.

        No best move is worth less than the value that it starts from, so a cycle of them is
        positive if it holds one that is worth more. Every value was raised by a chain of moves
        from an ending, so from any state the best moves lead to such a move or to an ending.
        """
        steps, untried = [at], list[list[Step]]()
        depth, dead, gaining = {at[1:4]: 0}, set[tuple[int, ...]](), -1
        while True:
            if len(untried) < len(steps):
                if at[1:4] in walked:
                    return [], False
                self.budget.spend(8 * PYTHON_STEP)
                gain, best = self.game.best_steps(self.slot, self.values, self.rows, at)
                value, drain = self._value(at), int(self.policy.drains[at.state])
                if gain > value:
                    gaining, dead = len(untried), set()
                elif self.game.ends_with(drain, at) == value:
                    walked.update(depth)
                    return steps, False
                untried.append(best[::-1] if gain >= value else [])
            if not untried[-1]:
                dead.add(steps.pop()[1:4])
                del untried[-1], depth[next(reversed(depth))]
                if not steps:  # the value came from the floor, or from a state with no ending
                    return [], False
                continue
            at = untried[-1].pop()
            if depth.get(at[1:4], len(steps)) <= gaining:
                walked.update(depth)
                return [*steps[depth[at[1:4]] :], at], True
            if at[1:4] not in depth and at[1:4] not in dead:
                depth[at[1:4]] = len(steps)
                steps.append(at)

    def _priced(self, steps: list[Step], is_cycle: bool) -> ImprovingPath:
        """The ratio of a walk, whose first step only says where it starts."""
        side, slot, policy, offline = self.game.side, self.slot, 0, 0
        if not is_cycle:
            policy = int(self.policy.drains[steps[-1].state])
            steps = steps + side.closing_steps(steps[-1])
            offline = int(side.switching[steps[-1].servers, 0])
        for before, step in pairwise(steps):
            jobs = 0
            if step.choice != BARRED:
                jobs = slot.low + step.choice
                policy += int(slot.cost[slot.first[before.state] + step.choice])
            offline += side.cost(before, step, jobs)
        return ImprovingPath(Fraction(policy, offline or 1), steps[1:], is_cycle)
