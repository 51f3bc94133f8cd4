"""The worst sequence within given limits, by Dinkelbach's iteration.

Each pass is a backward DP at the best ratio so far. A path with a positive value names a sequence
to judge. If it only looked good because the offline caps saturated, they are raised. A pass on a
saturating graph with no positive path proves that no sequence is worse.

Before a large pass runs, cheap ones over the policy states near the last path raise the ratio and
the caps as far as they can.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget, OutOfBudget
from adversary.exact import joint_graph, offline_graph
from adversary.exact.automaton import BARRED, Automaton, Transitions, check_range
from adversary.exact.backward_pass import LAYER_STEPS, Layers, spacing
from adversary.exact.bellman import PolicyEdges
from adversary.exact.joint_graph import OfflineSide, Step
from adversary.exact.offline_graph import Caps, OfflineGraph
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import Limits
from adversary.problem.witness import Witness
from sim import queue as queues
from sim.costs import servers_for
from sim.errors import TooLarge
from sim.jit import Ints
from sim.offline import OfflineOptimum
from sim.offline.plans import realise
from sim.schedule import Schedule

_PASSES = 2  # that the budget must be able to pay for
_QUICK_JUDGING = 2_000_000
_DEAR = 200_000_000  # steps of a pass that is worth putting off


class Worst(NamedTuple):
    witness: Witness
    optimal: bool
    shortfall: str = ""  # why it is not optimal


def worst_of_fixed_length(
    problem: Problem, budget: Budget, found: Callable[[Witness], None] = lambda witness: None
) -> Worst:
    """Return the worst sequence, or the worst that the budget reaches.

    Raises TooLarge if the search cannot even begin, and Inconsistent for a random policy.
    """
    evaluator, limits = problem.evaluator, problem.limits
    rough, caps = offline_graph.first_caps(max(limits.bounds[1]), evaluator.model)
    usual = offline_graph.usual_caps(max(limits.bounds[1]), evaluator.model)
    box = _HorizonSearch(evaluator, limits, budget, usual, found)
    if box.best.policy is None:
        return Worst(box.best, box.best.outcome.certain)
    try:
        box.climb(rough)
        while saturated := box.climb(caps):
            box.polish(usual._replace(saturate=False))
            before, caps = caps, caps.raised(*saturated, usual)
            if before.servers < usual.servers == caps.servers:
                # The worst arrivals are large, so a small backlog is no longer worth a try.
                caps = caps._replace(backlog=max(caps.backlog, usual.backlog))
                box.scout(Caps(usual.backlog // 2 + 1, usual.servers - 1, False, caps.startup))
            box.check_fits(caps)
    except OutOfBudget:
        return Worst(box.best, False, "The exact search ran out of time.")
    except TooLarge as error:
        return Worst(box.best, False, str(error))
    # A cheaper offline schedule for the witness would have been a positive path.
    schedule = box.best.offline.schedule
    return Worst(replace(box.best, offline=OfflineOptimum(schedule, schedule.cost)), True)


def quick_bad_sequence(problem: Problem, unit: int, budget: Budget) -> Witness:
    """Find a bad sequence quickly: arrivals move in lots of `unit`, and the caps are small.

    Servers move in the same lots, so a `unit` above 1 needs no capacity and no initial servers.
    """
    evaluator, limits = problem.evaluator, problem.limits
    lots, model = limits.peak // unit, evaluator.model
    servers = max(servers_for(lots * model.job_size, model), model.initial) + 1
    caps = Caps(3 * lots + 2, servers, False, model.startup)
    box = _HorizonSearch(evaluator, limits, budget, caps, lambda witness: None, unit)
    try:
        if box.best.policy:
            box.climb(caps)
    except OutOfBudget:
        pass  # the best so far is still a seed
    return box.best


class _HorizonSearch:
    def __init__(
        self,
        evaluator: Evaluator,
        limits: Limits,
        budget: Budget,
        caps: Caps,
        found: Callable[[Witness], None],
        unit: int = 1,
    ) -> None:
        self.evaluator, self.limits, self.budget, self.found = evaluator, limits, budget, found
        self.unit, self.peak = unit, max(limits.bounds[1]) // unit
        self.slots: list[PolicyEdges] = []
        self._states = self._edges = self._widest = 0  # the first two summed over the slots
        self._held = 0  # bytes
        automaton = Automaton(evaluator, limits.max_step, budget)
        try:
            last = self._explore(automaton, caps)
            costs = [automaton.drain_cost(number) for number in last]
        except OutOfBudget:
            raise self._too_large(f"over {len(automaton.states):,} policy states") from None
        finally:
            automaton.check_consistency()
        # Kept only where it is needed, since it is large.
        self._automaton = automaton if evaluator.policy.is_users else None

        started = [automaton.states[number][2] for number in last]
        if None in costs:
            first = self._arrivals_reaching(costs.index(None))
        else:
            first = self._arrivals_reaching(started.index(True))
            check_range(max(cost or 0 for cost in costs))
            self._layers = Layers(self.slots, np.where(started, np.array(costs), BARRED), budget)
        # The policy's states on the last path found, and on the best if it has not been polished.
        self._last: list[int] = []
        self._rough: list[int] = []
        self.best = evaluator.judge(first, budget=_QUICK_JUDGING)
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
                self.budget.spend(30 * len(numbers) * len(alphabet) + 5 * LAYER_STEPS)
                rows = (
                    rows if rows and rows.alphabet == alphabet else _RowArrays(automaton, alphabet)
                )
                table = rows.of(numbers)
                reached = automaton.in_order(table.target)
                local = np.full(len(automaton.states) + 1, BARRED, np.int32)
                local[reached] = np.arange(len(reached))
                laid_out = joint_graph.slot_of(
                    table._replace(target=local[table.target]), self.unit
                )
                previous, numbers = key, reached
                tables += sum(part.nbytes for part in laid_out[:3])
            self.slots.append(laid_out)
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
        size = joint_graph.size_of(caps, self.peak, self.evaluator.model)
        steps = size.edge * (self._edges + more_edges) / self.budget.speed
        return (
            size.block * self._widest * sum(spacing(self.limits.slots)) <= self._room(size)
            and _PASSES * (steps + LAYER_STEPS * self.limits.slots) <= self.budget.total
            and size.building <= self.budget.left
        )

    def check_fits(self, caps: Caps, more_states: int = 0, more_edges: int = 0) -> None:
        if not self._fits(caps, more_edges):
            states = caps.states(self.evaluator.model.job_size) * (self._states + more_states)
            raise self._too_large(f"at least {float(min(states, 10**300)):.1e} joint states")

    def _room(self, size: joint_graph.Size) -> float:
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

    def climb(self, caps: Caps) -> tuple[bool, bool] | None:
        """Improve the witness until no path beats it (None), or the caps named get in the way."""
        side = self._side(caps)
        while steps := self._search_near(side, self._last) or self._search(side, None):
            self._last = self._judge(side, steps)
            if any(saturated := side.saturation(steps)):
                return saturated
        return None

    def polish(self, caps: Caps) -> None:
        """Improve the witness by paths near it, where a whole pass with these caps is dear."""
        if self._rough and self._is_dear(caps) and self._fits(caps):
            side = self._side(caps)
            while steps := self._search_near(side, self._rough):
                self._judge(side, steps)
        self._rough = []

    def scout(self, caps: Caps) -> None:
        """Make one whole pass with lower caps, which may spare a dear one that is not the last."""
        if not self._is_dear(caps):
            return
        if steps := self._search(side := self._side(caps), None):
            self._judge(side, steps)
            self.polish(caps)

    def _side(self, caps: Caps) -> OfflineSide:
        self.budget.spend(joint_graph.size_of(caps, self.peak, self.evaluator.model).building)
        return joint_graph.side_of(caps, self.peak, self.evaluator.model, self.unit)

    def _is_dear(self, caps: Caps) -> bool:
        return self._edges * joint_graph.size_of(caps, self.peak, self.evaluator.model).edge > _DEAR

    def _judge(self, side: OfflineSide, steps: list[Step]) -> list[int]:
        """Keep a path's sequence if it is the worst so far. Returns the policy's states on it."""
        choices = zip(self.slots, steps, strict=False)
        arrivals = [self.unit * (slot.low + step.choice) for slot, step in choices]
        known = None if any(side.saturation(steps)) else self._schedule(side.graph, arrivals, steps)
        if self._automaton:
            self._automaton.check_run(arrivals)
        witness = self.evaluator.judge(arrivals, known, _QUICK_JUDGING)
        path = [0, *(step.state for step in steps[: len(self.slots)])]
        if witness.ratio > self.best.ratio:
            self.best, self._rough = witness, path
            self.found(witness)
        elif known:
            raise AssertionError("A real path with a positive value must raise the ratio.")
        return path

    def _search_near(self, side: OfflineSide, path: list[int]) -> list[Step] | None:
        near = self._layers.near(path) if self._is_dear(side.graph.caps) else None
        return self._search(side, near) if near else None

    def _search(self, side: OfflineSide, near: list[Ints] | None) -> list[Step] | None:
        ratio = Fraction(self.best.ratio)
        return self._layers.positive_path(side, ratio, near, self._room(side.size))

    def _schedule(self, graph: OfflineGraph, arrivals: list[int], steps: list[Step]) -> Schedule:
        served = []
        queue = graph.queues[0]
        for slot, step in enumerate(steps):
            loaded = queues.admit(queue, arrivals[slot] if slot < len(arrivals) else 0)
            queue = tuple(self.unit * jobs for jobs in graph.queues[step.queue % graph.period])
            served.append(queues.served_between(loaded, queue))
        servers = [self.unit * step.servers for step in steps]
        return realise(arrivals, servers, self.evaluator.model, served)


class _RowArrays:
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
