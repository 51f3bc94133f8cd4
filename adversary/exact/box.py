"""The worst sequence within given limits, by Dinkelbach's iteration.

Each pass is a backward DP at the best ratio so far. A path with a positive value names a sequence
to judge. If it only looked good because the offline caps saturated, they are raised. A pass on a
saturating graph with no positive path proves that no sequence is worse.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import MEMORY, PYTHON_STEP, Budget, OutOfBudget
from adversary.exact import joint, offline_graph
from adversary.exact.automaton import BARRED, Automaton, Transitions
from adversary.exact.joint import Game, Step
from adversary.exact.offline_graph import Caps, OfflineGraph
from adversary.problem.limits import Limits
from adversary.problem.question import Problem
from adversary.problem.referee import Referee
from adversary.problem.witness import Witness
from sim import queue as queues
from sim.errors import TooLarge
from sim.fleet import servers_for
from sim.jit import Ints
from sim.offline import Offline
from sim.offline.plans import realise
from sim.schedule import Schedule

_PASSES = 3  # that the budget must be able to pay for
_QUICK_JUDGING = 2_000_000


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
    box = _Box(referee, limits, budget, caps, found)
    if box.best.policy is None:
        return Worst(box.best, box.best.outcome.certain)
    try:
        box.climb(rough)
        while saturated := box.climb(caps):
            caps = caps.raised(*saturated)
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
        self.slots: list[Transitions] = []
        self._policy_states = self._choices = 0  # summed over the slots
        automaton = Automaton(referee, limits.max_step, budget)
        try:
            last = self._explore(automaton, caps)
            costs = [automaton.drain_cost(number) for number in last]
        except OutOfBudget:
            raise self._too_large(f"over {len(automaton.states):,} policy states") from None
        finally:
            automaton.check_consistency()

        started = [automaton.states[number][2] for number in last]
        self._drains = [c if job else BARRED for c, job in zip(costs, started, strict=True)]
        if None in costs:
            first = self._arrivals_reaching(costs.index(None))
        else:
            first = self._arrivals_reaching(started.index(True))
        self.best = referee.judge(first, budget=_QUICK_JUDGING)
        found(self.best)

    def _explore(self, automaton: Automaton, caps: Caps) -> list[int]:
        """Tabulate each slot over the states that it can start in. Returns the final states."""
        numbers, previous, known = [0], None, 0
        reserve = self.budget.left - self.budget.total / 3
        self.check_fits(caps, self.limits.slots, self.limits.slots)
        for slot, (low, high) in enumerate(zip(*self.limits.bounds, strict=True)):
            alphabet = range(-(-low // self.unit) * self.unit, high + 1, self.unit)
            self._policy_states += len(numbers)
            self._choices += len(numbers) * len(alphabet)
            if previous == (numbers, alphabet):
                self.slots.append(self.slots[-1])
                continue
            # The set of states seldom shrinks, so the slots to come will cost at least as much.
            ahead = 0 if self.limits.around else (self.limits.slots - slot - 1) * len(numbers)
            self.check_fits(caps, ahead, ahead * len(alphabet))
            # New states that keep coming are likely to come for as many slots again.
            new = len(automaton.states) - known
            known += new
            coming = new * max(1, min(slot, self.limits.slots - slot)) * len(alphabet)
            if self.budget.left - coming * automaton.step_cost < reserve:
                raise OutOfBudget
            self.budget.spend(100 * len(numbers) * len(alphabet))
            table = automaton.transitions(numbers, alphabet)
            reached = np.unique(table.target[table.target != BARRED])
            local = np.where(table.target == BARRED, BARRED, np.searchsorted(reached, table.target))
            self.slots.append(table._replace(target=local))
            previous, numbers = (numbers, alphabet), reached.tolist()
        return numbers

    def check_fits(self, caps: Caps, more_states: int = 0, more_choices: int = 0) -> None:
        size = self.referee.model.job_size
        joint_states = caps.states(size) * (self._policy_states + more_states)
        steps = 2 * caps.states(size) * (self._choices + more_choices) + 30_000 * self.limits.slots
        if (
            8 * joint_states > MEMORY
            or _PASSES * steps > self.budget.total
            or offline_graph.building_cost(caps, self.peak, size) * PYTHON_STEP > self.budget.left
        ):
            raise self._too_large(f"at least {float(min(joint_states, 10**300)):.1e} joint states")

    def _too_large(self, size: str) -> TooLarge:
        return TooLarge(
            f"Exact search over {self.limits.slots:,} slots with --peak {self.limits.peak} needs "
            f"{size}, more than fit the time and {MEMORY / 1e9:g} GB. Lower --slots or --peak, "
            "raise --time, or use --method heuristic."
        )

    def _arrivals_reaching(self, state: int) -> list[int]:
        arrivals = []
        for slot in reversed(self.slots):
            choice, state = np.argwhere(slot.target == state)[0]
            arrivals.append(slot.alphabet[choice])
        return arrivals[::-1]

    def climb(self, caps: Caps) -> tuple[bool, bool] | None:
        """Improve the witness until no path beats it (None), or the caps named get in the way."""
        model = self.referee.model
        self.budget.spend(
            offline_graph.building_cost(caps, self.peak, model.job_size) * PYTHON_STEP
        )
        graph = offline_graph.build(caps, self.peak, model)
        while steps := self._positive_path(graph):
            arrivals = [s.alphabet[step.choice] for s, step in zip(self.slots, steps, strict=False)]
            saturated = graph.saturation([(step.queue, step.servers) for step in steps])
            known = None if any(saturated) else self._schedule(graph, arrivals, steps)
            witness = self.referee.judge(arrivals, known, _QUICK_JUDGING)
            if witness.ratio > self.best.ratio:
                self.best = witness
                self.found(witness)
            elif known:
                raise AssertionError("A real path with a positive value must raise the ratio.")
            if any(saturated):
                return saturated
        return None

    def _positive_path(self, graph: OfflineGraph) -> list[Step] | None:
        model = self.referee.model
        game = Game(graph, model, Fraction(self.best.ratio), self.unit)
        distinct = {id(slot): slot for slot in self.slots}
        dearest = max(int(slot.cost.max()) for slot in distinct.values())
        drains: list[int] = self._drains  # type: ignore[assignment]
        game.check_range(len(self.slots), dearest * len(self.slots) + max(drains))
        slots = {key: game.slot(slot) for key, slot in distinct.items()}

        values: list[Ints] = [game.ending(np.array(drains))]
        for slot in reversed(self.slots):
            choices, states = slot.target.shape
            self.budget.spend(joint.work(graph, choices, model) * (states + 4) + 10_000)
            values.append(game.earlier(values[-1], slots[id(slot)]))
        if values.pop()[game.start[1:]] <= 0:
            return None
        steps = [game.start]
        for slot in self.slots:
            steps.append(game.best_step(values.pop(), slots[id(slot)], steps[-1])[1])
        return steps[1:] + game.closing_steps(steps[-1])

    def _schedule(self, graph: OfflineGraph, arrivals: list[int], steps: list[Step]) -> Schedule:
        served = []
        queue = graph.queues[0]
        for slot, step in enumerate(steps):
            loaded = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
            queue = tuple(self.unit * jobs for jobs in graph.queues[step.queue % graph.period])
            served.append(queues.served_between(loaded, queue))
        servers = [self.unit * step.servers for step in steps]
        return realise(arrivals, servers, self.referee.model, served)
