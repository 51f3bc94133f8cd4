"""Value iteration on the joint graph at a trial ratio.

It either settles or runs into a cycle with a positive value. Settled values are a potential: no
edge gains more than they fall along it.
"""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.exact import joint
from adversary.exact.automaton import BARRED
from adversary.exact.closure import Closure
from adversary.exact.joint import Game, Step
from adversary.exact.offline_graph import OfflineGraph
from sim.jit import Ints, kernel
from sim.model import Model, is_quadratic, weights


class Path(NamedTuple):
    """A cycle, or a whole run whose steps after the last arrival have the choice BARRED."""

    ratio: Fraction
    steps: list[Step]
    is_cycle: bool


def iterate(
    policy: Closure, graph: OfflineGraph, model: Model, trial: Fraction, budget: Budget
) -> "Path | Ints":
    """A path that beats the trial ratio, or else the potential."""
    return _Iteration(policy, graph, model, trial).run(budget)


class _Iteration:
    def __init__(self, policy: Closure, graph: OfflineGraph, model: Model, trial: Fraction) -> None:
        self.policy, self.model, self.game = policy, model, Game(graph, model, trial)
        self._dearest, self._drain = int(policy.table.cost.max()), max(policy.drains)
        self._check_range(1)
        self.slot = self.game.slot(policy.table)
        self.value = self.game.ending(np.array(policy.drains))
        self.age = np.zeros(self.value.shape, np.int32)  # the sweep in which a value last rose

    def _check_range(self, slots: int) -> None:
        self.game.check_range(slots, self._dearest * slots + self._drain)

    def run(self, budget: Budget) -> "Path | Ints":
        game, value, age = self.game, self.value, self.age
        choices, states = self.slot.target.shape
        work = joint.work(game.graph, choices, self.model) * (states + 4) + 30_000
        earlier, sweep, next_look = value.copy(), 0, 3
        while True:
            sweep += 1
            budget.spend(work)
            self._check_range(sweep + 1)
            game.improve(value, self.slot, earlier)
            if not _adopt(earlier.ravel(), value.ravel(), age.ravel(), sweep):
                return value if value[game.start[1:]] <= 0 else self._walk(game.start)
            if sweep >= next_look:
                next_look += 1 + sweep // 4
                rising = np.flatnonzero(age.ravel() == sweep)
                starts = np.transpose(np.unravel_index(rising[:: len(rising) // 8 + 1], age.shape))
                walks = [self._walk(Step(0, *start)) for start in starts.tolist()]
                if cycles := [walk for walk in walks if walk.is_cycle and walk.ratio > game.ratio]:
                    return max(cycles, key=lambda walk: (walk.ratio, -len(walk.steps)))

    def _walk(self, at: Step) -> Path:
        """Follow the best moves, to the end of the run or round a cycle.

        Among equal moves it takes the one whose value rose longest ago. Ages then fall along
        moves that merely keep a value, so a cycle must hold a move that raises one.
        """
        steps, seen = [at], {at[1:]: 0}
        while True:
            gain, step = self.game.best_step(self.value, self.slot, at, self.age)
            if gain <= self.value[at[1:]] and self.age[at[1:]] == 0:
                ending = [s._replace(choice=BARRED) for s in self.game.closing_steps(at)]
                return self._priced(steps + ending, self.policy.drains[at.state])
            steps.append(at := step)
            if at[1:] in seen:
                return self._priced(steps[seen[at[1:]] :], None)
            seen[at[1:]] = len(steps) - 1

    def _priced(self, steps: list[Step], drain: int | None) -> Path:
        """The ratio of a walk, whose first step only says where it starts."""
        flow, switch, energy = weights(self.model)
        power, table, moves = 1 + is_quadratic(self.model), self.policy.table, self.game.graph.moves
        policy = drain or 0
        offline = 0 if drain is None else switch * steps[-1].servers ** power
        for before, step in pairwise(steps):
            jobs = 0
            if step.choice != BARRED:
                jobs = table.alphabet[step.choice]
                policy += int(table.cost[step.choice, before.state])
            offline += flow * int(moves.jobs[moves.load[before.queue, jobs]])
            offline += switch * abs(step.servers - before.servers) ** power + energy * step.servers
            offline += energy * self.model.startup * max(step.servers - before.servers, 0)
        return Path(Fraction(policy, offline or 1), steps[1:], drain is None)


@kernel
def _adopt(earlier: Ints, value: Ints, age: Ints, sweep: int) -> bool:
    """Copy the values that rose, and note when they did."""
    rose = False
    for i in range(len(value)):
        if earlier[i] > value[i]:
            value[i], age[i], rose = earlier[i], sweep, True
    return rose
