"""A policy as a table of transitions, built by asking its Python function."""

from typing import NamedTuple

import numpy as np

from adversary.compute.budget import PYTHON_STEP, Budget
from adversary.problem.referee import Referee
from policies import consistency
from sim import queue as queues
from sim.errors import TooLarge
from sim.jit import INT_LIMIT, Ints
from sim.model import is_quadratic, weights
from sim.queue import Queue
from sim.simulate import Memory, Rule, drain

# What the policy's future depends on: its queue, servers and memory.
Core = tuple[Queue, int, Memory]
# The core, the last arrivals (-1 where no limit looks at them), and whether a job has come.
State = tuple[Core, int, bool]

BARRED = -1


class Transitions(NamedTuple):
    """`target[k, p]` and `cost[k, p]` for `alphabet[k]` jobs arriving in state p."""

    alphabet: range
    target: Ints
    cost: Ints


class Automaton:
    """States are numbered as they are found, from 0. Costs are in the model's integer weights."""

    def __init__(self, referee: Referee, max_step: int | None, budget: Budget) -> None:
        self.referee, self.max_step, self.budget = referee, max_step, budget
        self._weights, self._power = weights(referee.model), 1 + is_quadratic(referee.model)
        start = ((queues.empty(referee.model.job_size), 0, referee.rule.memory), -1, False)
        self.step_cost = PYTHON_STEP * (1 + len(referee.rule.memory) / 4)
        self.states: list[State] = [start]
        self.parent = [(0, 0)]  # the state and arrivals by which each was found
        self.decisions: dict[consistency.Question, tuple[int, Memory]] = {}
        self._numbers: dict[State, int] = {start: 0}
        self._slots: dict[Core, tuple[Core, int]] = {}
        self._rows: dict[tuple[int, range], tuple[list[int], list[int]]] = {}
        self._drains: dict[Core, int | None] = {}

    def _decide(self, n: int, s: int, memory: Memory) -> tuple[int, Memory]:
        if (question := (n, s, memory)) not in self.decisions:
            self.decisions[question] = self.referee.rule.decide(n, s, memory)
        return self.decisions[question]

    def _play(self, loaded: Core) -> tuple[Core, int]:
        """One slot, from a core that already holds the arrivals."""
        if (known := self._slots.get(loaded)) is None:
            queue, s, memory = loaded
            flow, switch, energy = self._weights
            servers, memory = self._decide(sum(queue), s, memory)
            cost = flow * sum(queue) + switch * abs(servers - s) ** self._power + energy * servers
            known = self._slots[loaded] = (queues.serve(queue, servers), servers, memory), cost
        return known

    def row(self, number: int, alphabet: range) -> tuple[list[int], list[int]]:
        """The target and cost for each count of arrivals."""
        if (known := self._rows.get((number, alphabet))) is not None:
            return known
        self.budget.spend(len(alphabet) * self.step_cost)
        (queue, s, memory), last, started = self.states[number]
        limit, older, newest = self.max_step, queue[:-1], queue[-1]
        targets, costs = self._rows[number, alphabet] = [], []
        for jobs in alphabet:
            target, cost = BARRED, 0
            if limit is None or last < 0 or abs(jobs - last) <= limit:
                core, cost = self._play(((*older, newest + jobs), s, memory))
                state = (core, -1 if limit is None else jobs, started or jobs > 0)
                target = self._numbers.setdefault(state, len(self.states))
                if target == len(self.states):
                    self.states.append(state)
                    self.parent.append((number, jobs))
            targets.append(target)
            costs.append(cost)
        return targets, costs

    def transitions(self, numbers: list[int], alphabet: range) -> Transitions:
        targets, costs = zip(*(self.row(number, alphabet) for number in numbers), strict=True)
        check_range(max(map(max, costs)))
        return Transitions(alphabet, np.array(targets).T.copy(), np.array(costs).T.copy())

    def drain_cost(self, number: int) -> int | None:
        """The cost of finishing with no more arrivals, or None if the policy never does."""
        core = self.states[number][0]
        path: list[tuple[Core, int]] = []
        stalled = 0
        while core not in self._drains:
            queue, s, memory = core
            if not any(queue):
                self._drains[core] = self._weights.switch * s**self._power
            elif (
                stalled == 100
                and not drain(Rule(self.referee.rule.decide, memory), queue, s).finishes
            ):
                self._drains[core] = None
            else:
                self.budget.spend(PYTHON_STEP)
                following, cost = self._play(core)
                path.append((core, cost))
                core, stalled = following, 0 if following[1] else stalled + 1
        total = self._drains[core]
        for core, cost in reversed(path):
            total = self._drains[core] = None if total is None else total + cost
        return total

    def lead_in(self, number: int) -> list[int]:
        """Arrivals that reach a state: the shortest, if the states were found breadth first."""
        arrivals = []
        while number:
            number, jobs = self.parent[number]
            arrivals.append(jobs)
        return arrivals[::-1]

    def check_consistency(self) -> None:
        consistency.check(self.referee.policy, self.referee.rule, self.decisions)


def check_range(largest: float) -> None:
    if largest >= INT_LIMIT:
        raise TooLarge(
            "The exact costs do not fit 64-bit integers. Round --alpha and --energy to fewer "
            "digits, lower the limits, or use search --method heuristic."
        )
