"""Value iteration on the joint graph at a trial ratio.

It either converges or runs into a cycle with a positive value. Converged values are a potential: no
edge gains more than they fall along it.

Sweeps visit the policy's states upwards and downwards in turn, and skip those whose targets have
not risen. A sweep goes in rounds, and the parts of a round run in parallel. A part sees its own new
values at once, and the other parts' after the round. The parts depend only on the problem, so the
number of cores changes no result.
"""

import functools
import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import PYTHON_STEP, Budget
from adversary.exact.automaton import BARRED, int64_overflow
from adversary.exact.bellman import SweepPart
from adversary.exact.joint_graph import (
    Endings,
    JointGraph,
    OfflineSide,
    Overflow,
    Step,
    edge_steps_of,
    no_memory_for_64_bits,
)
from adversary.exact.policy_graph import PolicyGraph
from sim.jit import Ints

_MIN_PART_STEPS = 2_000_000  # A part has at least this much work, in budget steps.
_MAX_PARTS, MAX_ROUNDS = 8, 8  # The most parts in a round, and the most rounds in a sweep.
_CYCLE_STARTS = 8  # A check for a positive cycle starts from at most this many states.
_CYCLE_CHECK_STEPS = 1_000_000  # At least this many budget steps pass between two checks.


class ImprovingPath(NamedTuple):
    """A cycle or a whole run whose ratio is above the trial ratio.

    In a whole run, the steps after the last arrival have the choice BARRED.
    """

    ratio: Fraction | float  # inf if the offline side pays nothing
    steps: list[Step]
    is_cycle: bool


class Potential(NamedTuple):
    """Converged values. The block of policy state p is `values[rows[p]]`."""

    values: Ints
    rows: Ints


def iterate(
    policy: PolicyGraph, side: OfflineSide, trial: Fraction, budget: Budget, max_bytes: float
) -> ImprovingPath | Potential:
    """Return a path that beats the trial ratio, or else a potential that proves there is none.

    Tries 32-bit values first. Raises TooLarge if the values need more than `max_bytes`.
    """
    for wide in (False, True):
        joint = JointGraph(side, trial, policy.max_cost, policy.max_work, wide)
        blocks = len(policy.numbers) * (1 + 1 / MAX_ROUNDS)
        if blocks * joint.block * joint.dtype.itemsize > max_bytes:
            raise no_memory_for_64_bits(budget)
        try:
            return _Iteration(policy, joint, budget).run()
        except Overflow:
            if joint.wide:
                raise int64_overflow() from None
    raise AssertionError


class _Iteration:
    """One value iteration, which starts from the values of ending the run.

    A round writes new blocks to `spare` rows. A state whose values rose then swaps its entry of
    `rows` for the spare row, so no block is copied.
    """

    def __init__(self, policy: PolicyGraph, joint: JointGraph, budget: Budget) -> None:
        self.policy, self.joint, self.budget, self.edges = policy, joint, budget, policy.edges
        states = len(policy.numbers)
        self.sweep_steps = self.edges.size * edge_steps_of(self.edges, joint.side.size)
        # Each part must fill its sliding window anew, so it should be many windows long.
        parts = min(
            int(self.sweep_steps / _MIN_PART_STEPS),
            self.edges.size // (4 * self.edges.choices),
        )
        parts_per_round = 2 ** int(np.log2(np.clip(parts, 1, _MAX_PARTS)))
        rounds = int(np.clip(parts // parts_per_round, 1, MAX_ROUNDS))
        cuts = np.linspace(0, self.edges.size, parts_per_round * rounds + 1)[:-1]
        cuts = np.append(np.searchsorted(self.edges.first, cuts), states).tolist()
        self.rounds = [
            cuts[k * parts_per_round : (k + 1) * parts_per_round + 1] for k in range(rounds)
        ]
        spare = max(cuts[-1] - cuts[0] for cuts in self.rounds)
        self.values = np.empty((states + spare, joint.block), joint.dtype)

        def write_endings(part: slice) -> None:
            endings = Endings(*(column[part] for column in policy.endings))
            joint.write_ending_values(endings, self.values[part])

        budget.parallel_map(
            write_endings, [slice(*ends) for ends in pairwise(cuts)], self.values.size
        )
        self.part_steps = np.zeros((rounds, parts_per_round))  # what each part last took
        self.rows, self.spare = np.arange(states), np.arange(states, states + spare)
        self.marks = np.zeros(states, np.int32)  # the round in which a state last rose
        self.raised_cell = np.zeros(states, np.int32)
        self.round = 0  # counts the rounds of all sweeps
        self.visited = [0] * rounds  # that count when each round of a sweep last ran

    def run(self) -> ImprovingPath | Potential:
        """Sweep until no value rises, or until a periodic check finds a positive cycle."""
        budget = self.budget
        sweep, next_check = 0, 2
        budget.spend(self.values.size + 10**5)
        check_after_steps = budget.spent + _CYCLE_CHECK_STEPS
        while True:
            sweep += 1
            upwards = sweep % 2 == 1
            numbers = range(len(self.rounds))
            for number in numbers if upwards else reversed(numbers):
                self._run_round(number, upwards)
            rising = np.flatnonzero(self.raised_cell)
            if not len(rising):
                return self._converged_result()
            if sweep >= next_check and budget.spent >= check_after_steps:
                if cycles := list(self._cycles(rising[:: len(rising) // _CYCLE_STARTS + 1])):
                    return max(cycles, key=lambda cycle: (cycle.ratio, -len(cycle.steps)))
                next_check = sweep + 1 + sweep // 4
                check_after_steps = budget.spent + _CYCLE_CHECK_STEPS

    def _converged_result(self) -> ImprovingPath | Potential:
        """Return the potential, or the path from the start if the start's value is above 0.

        Raise Overflow if that path is empty or does not beat the trial ratio.
        """
        start, starts = self.joint.side.start, self.policy.starts
        best = self.values[self.rows[starts], self.joint.cell(start)].argmax()
        start = start._replace(state=int(starts[best]))
        if self._value(start) <= 0:
            return Potential(self.values, self.rows)
        steps, is_cycle = self._follow_best_moves(start, set())
        if not steps or (path := self._price_path(steps, is_cycle)).ratio <= self.joint.ratio:
            raise Overflow  # The start only looked good because a value was clamped.
        return path

    def _run_round(self, number: int, upwards: bool) -> None:
        """Update the parts of one round in parallel, and then publish the blocks that rose."""
        cuts, since = self.rounds[number], self.visited[number]
        shared = self.rows, self.spare, cuts[0], self.marks, since, True, self.raised_cell
        ends = pairwise(cuts) if upwards else ((b - 1, a - 1) for a, b in pairwise(cuts))
        bellman_update = functools.partial(
            self.joint.bellman_update, self.edges, later=self.values, out=self.values
        )
        parts = [SweepPart(start, stop, *shared) for start, stop in ends]
        # The longest parts go first, so that the cores finish together.
        order = np.argsort(-self.part_steps[number])
        steps = self.part_steps[number, order] = self.budget.parallel_map(
            bellman_update, [parts[k] for k in order], self.sweep_steps / len(self.rounds)
        )
        self.round = self.visited[number] = self.round + 1
        spare = np.flatnonzero(self.raised_cell[cuts[0] : cuts[-1]])
        risen = spare + cuts[0]
        self.rows[risen], self.spare[spare] = self.spare[spare], self.rows[risen]
        self.marks[risen] = self.round
        self.budget.spend(sum(steps) + 50_000)

    def _cycles(self, states: Ints) -> Iterator[ImprovingPath]:
        """Yield the positive cycles that the best moves lead to from states that just rose."""
        walked: set[tuple[int, ...]] = set()
        for state in states.tolist():
            servers, node = divmod(
                int(self.raised_cell[state]) - 1, len(self.joint.side.graph.base)
            )
            steps, is_cycle = self._follow_best_moves(Step(0, node, servers, state), walked)
            if is_cycle and (cycle := self._price_path(steps, True)).ratio > self.joint.ratio:
                yield cycle

    def _value(self, at: Step) -> int:
        return int(self.values[self.rows[at.state], self.joint.cell(at)])

    def _follow_best_moves(self, at: Step, walked: set[tuple[int, ...]]) -> tuple[list[Step], bool]:
        """Follow the best moves, depth first, to the end of the run or round a positive cycle.

        Returns the steps and whether they are a cycle. There are no steps if the search fails, or
        if it joins a joint state in `walked`, which collects the states of earlier calls' paths.

        No best move is worth less than the value that it starts from, so a cycle of best moves is
        positive if one of them is worth more. Every value was raised by a chain of moves from an
        ending, so from any state the best moves lead to such a move or to an ending.
        """
        steps = [at]
        untried: list[list[Step]] = []  # for each step of the path, the best moves still to try
        depth = {at.joint_state: 0}  # the index in `steps` of each state on the path
        dead: set[tuple[int, ...]] = set()  # states from which the search had to turn back
        last_gain_depth = -1  # the last step whose best move is worth more than its value
        while True:
            if len(untried) < len(steps):
                if at.joint_state in walked:
                    return [], False
                self.budget.spend(8 * PYTHON_STEP)
                gain, best = self.joint.best_steps(self.edges, self.values, self.rows, at)
                value = self._value(at)
                if gain > value:
                    last_gain_depth, dead = len(untried), set()
                elif self.joint.ending_value(self.policy.endings, at) == value:
                    walked.update(depth)
                    return steps, False
                untried.append(best[::-1] if gain >= value else [])
            if not untried[-1]:
                dead.add(steps.pop().joint_state)
                del untried[-1], depth[next(reversed(depth))]
                if not steps:  # The value came from the clamp, or from a state with no ending.
                    return [], False
                continue
            at = untried[-1].pop()
            if depth.get(at.joint_state, len(steps)) <= last_gain_depth:
                walked.update(depth)
                return [*steps[depth[at.joint_state] :], at], True
            if at.joint_state not in depth and at.joint_state not in dead:
                depth[at.joint_state] = len(steps)
                steps.append(at)

    def _price_path(self, steps: list[Step], is_cycle: bool) -> ImprovingPath:
        """Return a path with its exact ratio. The first of `steps` only says where it starts."""
        side, edges = self.joint.side, self.edges
        policy = offline = 0
        if not is_cycle:
            policy = int(self.policy.endings.cost[steps[-1].state])
            steps = steps + side.finishing_steps(steps[-1])
            offline = int(side.switching[steps[-1].servers, 0])
        for before, step in pairwise(steps):
            jobs = 0
            if step.choice != BARRED:
                jobs = edges.min_arrivals + step.choice
                policy += int(edges.cost[step.edge])
            offline += side.cost(before, step, jobs)
        # Only saturation can make the offline cost negative, by losing work that it is paid for.
        is_free = offline < 0 or (policy and not offline)
        ratio = math.inf if is_free else Fraction(policy, offline or 1)
        return ImprovingPath(ratio, steps[1:], is_cycle)
