"""The worst ratio over sequences of every length.

At a trial ratio, value iteration on the joint graph either settles or runs into a cycle with a
positive value, whose ratio is the next trial. Settled values on a saturating graph are a
potential: no edge gains more than the potential falls, so no sequence beats the trial ratio.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adversary.exact import joint, offline_graph
from adversary.exact.automaton import BARRED, Automaton, Transitions
from adversary.exact.budget import MEMORY, PYTHON_STEP, Budget, OutOfBudget
from adversary.exact.certificate import Certificate
from adversary.exact.joint import Game, Slot, Step
from adversary.exact.offline_graph import Caps, OfflineGraph
from adversary.limits import Limits
from adversary.witness import Referee
from sim import queue as queues
from sim.errors import TooLarge
from sim.jit import Ints, kernel
from sim.model import is_quadratic, weights
from sim.queue import Queue
from sim.schedule import Arrivals

_SWEEPS = 25  # that the budget must be able to pay for
_BYTES_PER_STATE = 40
# For a policy whose states do not close: how many, and how deep, to use for a lower bound.
_OPEN_STATES, _OPEN_DEPTH = 4000, 100
_CHEAP = 300_000  # joint states


class Loop(NamedTuple):
    """The offline side's way round a cycle: its queue at the start, and each slot's choice."""

    queue: Queue
    servers: list[int]
    served: list[Queue]


@dataclass(frozen=True)
class Bounds:
    """`lower` is None if the ratio is unbounded. With no cycle, the lead-in alone attains it."""

    lower: Fraction | None
    lead_in: Arrivals
    cycle: Arrivals = ()
    loop: Loop | None = None
    certificate: Certificate | None = None
    reason: str = ""


class _Path(NamedTuple):
    ratio: Fraction
    steps: list[Step]
    is_cycle: bool


def worst_of_any_length(
    referee: Referee, limits: Limits, budget: Budget, found: Callable[[Bounds], None]
) -> Bounds:
    peak, size = limits.peak, referee.model.job_size
    caps = Caps(2 * peak + 2 * size, peak * size + 1, saturate=True)
    prover = _Prover(referee, limits, budget, caps, found)
    if prover.bounds.lower is None:
        return prover.bounds
    try:
        prover.settle(Caps(peak + 2, max(2, peak * size // 2), saturate=False))
        if not prover.closed:
            prover.settle(caps._replace(saturate=False))
            return prover.bounds
        while saturated := prover.settle(caps):
            caps = caps.raised(*saturated)
            prover.check_fits(caps, len(prover.drains))
    except OutOfBudget:
        reason = "The time ran out before the bounds met. Raise --time or lower --peak."
        return replace(prover.bounds, reason=prover.bounds.reason or reason)
    except TooLarge as error:
        return replace(prover.bounds, reason=prover.bounds.reason or str(error))
    return prover.bounds


class _Prover:
    def __init__(
        self,
        referee: Referee,
        limits: Limits,
        budget: Budget,
        caps: Caps,
        found: Callable[[Bounds], None],
    ) -> None:
        self.referee, self.limits, self.budget, self.found = referee, limits, budget, found
        self.alphabet = range(limits.bounds[0][0], limits.peak + 1)
        self.check_fits(caps, len(self.alphabet))
        self.automaton = Automaton(referee, limits.max_step, budget)
        try:
            costs = self._explore(caps)
        except OutOfBudget:
            raise TooLarge("The time is too short to tabulate the policy. Raise --time.") from None
        finally:
            self.automaton.check_consistency()

        states = self.automaton.states
        self.closed = len(costs) == len(states)
        if unbounded := self._unbounded(costs):
            self.bounds = unbounded
            return
        kept = len(costs)
        if not self.closed:
            near = range(min(kept, _OPEN_STATES))
            kept = bisect.bisect(near, _OPEN_DEPTH, key=lambda p: len(self.automaton.lead_in(p)))
            budget.left = min(budget.left, budget.total / 12)
        table = self.automaton.transitions(list(range(kept)), self.alphabet)
        self.table: Transitions = table._replace(
            target=np.where(table.target < kept, table.target, BARRED)
        )
        self.drains = [cost or 0 if states[p][2] else BARRED for p, cost in enumerate(costs[:kept])]
        first = referee.judge([max(1, self.alphabet[0])])
        reason = "" if self.closed else self._why_open()
        self.bounds = Bounds(Fraction(first.ratio), first.arrivals, reason=reason)

    def _explore(self, caps: Caps) -> list[int | None]:
        """Visit the policy's states breadth first, as far as fits. Returns their drain costs."""
        costs: list[int | None] = []
        most = min(self._most_states(caps), self.budget.total / PYTHON_STEP / 200)
        reserve = self.budget.left - self.budget.total / 8
        while len(costs) < min(len(self.automaton.states), most) and self.budget.left > reserve:
            self.automaton.row(len(costs), self.alphabet)
            costs.append(self.automaton.drain_cost(len(costs)))
            if costs[-1] is None:
                break
        return costs

    def _most_states(self, caps: Caps) -> float:
        size = self.referee.model.job_size
        if (
            offline_graph.building_cost(caps, self.limits.peak, size) * PYTHON_STEP
            > self.budget.left
        ):
            return 0
        by_time = self.budget.total / (_SWEEPS * 1.3 * len(self.alphabet))
        return min(MEMORY / _BYTES_PER_STATE, by_time) / caps.states(size)

    def check_fits(self, caps: Caps, policy_states: int) -> None:
        if policy_states > self._most_states(caps):
            size = min(caps.states(self.referee.model.job_size) * policy_states, 10**300)
            raise TooLarge(
                f"A proof for --peak {self.limits.peak} needs at least {float(size):.1e} joint "
                f"states, more than fit the time and {MEMORY / 1e9:g} GB. Lower --peak, raise "
                "--time, or use search for a lower bound."
            )

    def _unbounded(self, costs: list[int | None]) -> Bounds | None:
        lead_in = self.automaton.lead_in
        if costs[-1] is None:
            reason = "The policy leaves a job waiting for ever once the arrivals stop."
            return Bounds(None, tuple(lead_in(len(costs) - 1)), reason=reason)
        visit: dict[int, int] = {}
        for first in range(len(costs)) if 0 in self.alphabet else ():
            state, trail = first, []
            while 0 <= state < len(costs) and state not in visit:
                visit[state] = first
                trail.append(state)
                state = self.automaton.row(state, self.alphabet)[0][0]
            ring = trail[trail.index(state) :] if visit.get(state) == first and trail else []
            if any(self.automaton.row(p, self.alphabet)[1][0] for p in ring):
                reason = (
                    "In empty slots the policy keeps paying for servers while the offline "
                    "schedule pays nothing, so a longer lull always makes the ratio worse."
                )
                return Bounds(None, tuple(lead_in(min(ring))), (0,) * len(ring), reason=reason)
        return None

    def _why_open(self) -> str:
        cores = [core for core, _, _ in self.automaton.states]
        measures: dict[str, Callable[[int], int]] = {
            "backlog": lambda p: sum(cores[p][0]),
            "servers": lambda p: cores[p][1],
            "memory": lambda p: max(map(abs, cores[p][2]), default=0),
        }
        early, late = range(len(cores) // 2), range(len(cores) // 2, len(cores))
        growing = [
            f"its {name} (now {max(map(measure, late)):,})"
            for name, measure in measures.items()
            if max(map(measure, late)) > max(map(measure, early), default=0)
        ]
        cause = " and ".join(growing) or "the number of its memory states"
        return (
            f"The policy's states did not close within {len(cores):,}: {cause} kept growing, "
            "so there is no upper bound. If they are finite, lower --peak or raise --time."
        )

    def settle(self, caps: Caps) -> tuple[bool, bool] | None:
        """Raise the lower bound as far as this graph can. Returns the caps in the way, if any."""
        model = self.referee.model
        size, peak = model.job_size, self.limits.peak
        self.budget.spend(offline_graph.building_cost(caps, peak, size) * PYTHON_STEP)
        graph = offline_graph.build(caps, peak, model)
        # A loose upper bound is worth its time where it is cheap, or the last one in reach.
        last = len(self.drains) > self._most_states(caps.raised(True, True))
        persist = last or caps.states(size) * len(self.drains) < _CHEAP
        trial, in_the_way = self.bounds.lower or Fraction(0), None
        while isinstance(outcome := self._iterate(graph, trial), _Path):
            trial = outcome.ratio
            saturated = graph.saturation([(step.queue, step.servers) for step in outcome.steps])
            in_the_way = saturated if any(saturated) else None
            if in_the_way is None:
                self._raise_lower(graph, outcome)
                trial = max(trial, self.bounds.lower or trial)
            elif not persist:
                return in_the_way
        known = self.bounds.certificate
        if caps.saturate and (known is None or trial < known.ratio):
            certificate = Certificate(trial, graph, self.automaton, outcome)
            self.bounds = replace(self.bounds, certificate=certificate)
            self.found(self.bounds)
        known = self.bounds.certificate
        return None if known and known.ratio == self.bounds.lower else in_the_way

    def _iterate(self, graph: OfflineGraph, trial: Fraction) -> "_Path | Ints":
        """A path or cycle that beats the trial ratio, or else the potential."""
        model = self.referee.model
        game = Game(graph, model, trial)
        dearest, drain = int(self.table.cost.max()), max(self.drains)
        game.check_range(1, dearest + drain)
        slot = game.slot(self.table)
        value = game.ending(np.array(self.drains))
        earlier, age = value.copy(), np.zeros(value.shape, np.int32)
        work = joint.work(graph, len(self.alphabet), model) * (len(self.drains) + 4) + 30_000
        sweep, next_look = 0, 3
        while True:
            sweep += 1
            self.budget.spend(work)
            game.check_range(sweep + 1, dearest * (sweep + 1) + drain)
            game.improve(value, slot, earlier)
            if not _adopt(earlier.ravel(), value.ravel(), age.ravel(), sweep):
                if value[0, 0, 0] <= 0:
                    return value
                return self._walk(game, slot, value, age, Step(0, 0, 0, 0))
            if sweep >= next_look:
                next_look += 1 + sweep // 4
                rising = np.flatnonzero(age.ravel() == sweep)
                starts = np.unravel_index(rising[:: len(rising) // 8 + 1], age.shape)
                walks = [
                    self._walk(game, slot, value, age, Step(0, int(q), int(s), int(p)))
                    for q, s, p in zip(*starts, strict=True)
                ]
                if cycles := [walk for walk in walks if walk.is_cycle and walk.ratio > trial]:
                    return max(cycles, key=lambda walk: (walk.ratio, -len(walk.steps)))

    def _walk(self, game: Game, slot: Slot, value: Ints, age: Ints, at: Step) -> _Path:
        """Follow the best moves, to the end of the run or round a cycle.

        Among equal moves it takes the one whose value rose longest ago. Ages then fall along
        moves that merely keep a value, so a cycle must hold a move that raises one.
        """
        steps, seen = [at], {at[1:]: 0}
        while True:
            gain, step = game.best_step(value, slot, at, age)
            if gain <= value[at[1:]] and age[at[1:]] == 0:
                ending = [s._replace(choice=BARRED) for s in game.closing_steps(at)]
                return self._priced(game.graph, steps + ending, self.drains[at.state])
            steps.append(at := step)
            if at[1:] in seen:
                return self._priced(game.graph, steps[seen[at[1:]] :], None)
            seen[at[1:]] = len(steps) - 1

    def _priced(self, graph: OfflineGraph, steps: list[Step], drain: int | None) -> _Path:
        """The ratio of a walk, whose first step only says where it starts."""
        flow, switch, energy = weights(self.referee.model)
        power = 1 + is_quadratic(self.referee.model)
        policy = drain or 0
        offline = 0 if drain is None else switch * steps[-1].servers ** power
        for before, step in pairwise(steps):
            jobs = 0
            if step.choice != BARRED:
                jobs = self.alphabet[step.choice]
                policy += int(self.table.cost[step.choice, before.state])
            offline += flow * int(graph.moves.jobs[graph.moves.load[before.queue, jobs]])
            offline += switch * abs(step.servers - before.servers) ** power + energy * step.servers
        return _Path(Fraction(policy, offline or 1), steps[1:], drain is None)

    def _raise_lower(self, graph: OfflineGraph, path: _Path) -> None:
        steps = path.steps
        if path.is_cycle:  # a pattern reads best from its highest slot on
            choices = [step.choice for step in steps]
            entry = max(range(len(steps)), key=lambda k: choices[k:] + choices[:k])
            steps = steps[entry:] + steps[:entry]
        arrivals = tuple(self.alphabet[step.choice] for step in steps if step.choice != BARRED)
        if path.is_cycle:
            stops = [graph.queues[step.queue] for step in steps]
            served = [
                queues.served_between(queues.admit(stops[k - 1], jobs), stops[k])
                for k, jobs in enumerate(arrivals)
            ]
            loop = Loop(stops[-1], [step.servers for step in steps], served)
            lead_in = tuple(self.automaton.lead_in(steps[-1].state))
            better = Bounds(path.ratio, lead_in, arrivals, loop)
        else:
            better = Bounds(Fraction(self.referee.judge(arrivals).ratio), arrivals)
        self.bounds = replace(
            better, certificate=self.bounds.certificate, reason=self.bounds.reason
        )
        self.found(self.bounds)


@kernel
def _adopt(earlier: Ints, value: Ints, age: Ints, sweep: int) -> bool:
    """Copy the values that rose, and note when they did."""
    rose = False
    for i in range(len(value)):
        if earlier[i] > value[i]:
            value[i], age[i], rose = earlier[i], sweep, True
    return rose
