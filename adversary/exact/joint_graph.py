"""One slot of the joint game, for a trial ratio r = numerator / denominator.

    value[p, s, q] = the most `denominator * policy cost - numerator * offline cost` still to gain

from policy state p, offline servers s and offline node q. Values have 32 bits where they fit, which
doubles the speed, and else 64. One below the floor is raised to it, so a bound stays a bound.
"""

import functools
import math
import operator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.exact import bellman, offline_graph
from adversary.exact.automaton import BARRED, Transitions, check_range
from adversary.exact.bellman import BellmanCosts, Pass, PolicyEdges
from adversary.exact.offline_graph import BACKLOG, SERVERS, Caps
from sim.costs import slot_cost, startup_cost, switching_cost, terms_of
from sim.errors import TooLarge
from sim.jit import INT_LIMIT, Ints
from sim.model import Model, is_quadratic

NARROW_LIMIT = 2**29
_NO_MOVE = -4 * INT_LIMIT
_SMALL = 20_000  # moves of an offline side that is kept for the next problem
_BYTES_PER_MOVE = 120


class Overflow(Exception):
    """The values left their range."""


def too_wide(budget: Budget) -> TooLarge:
    return TooLarge(
        f"The costs need 64 bits, which do not fit {budget.machine}. Raise --memory-limit, lower "
        "the limits, or round --alpha and --energy to fewer digits."
    )


class Step(NamedTuple):
    choice: int
    queue: int
    servers: int
    state: int
    loose: int = 0  # the caps whose saturation alone allows it


class Size(NamedTuple):
    """What an offline side will take, in steps and in bytes."""

    building: float
    held: float
    edge: float  # steps for each edge of the policy
    block: int  # bytes for each state of the policy, at 32 bits
    loaded: int  # and for each loaded block


def size_of(caps: Caps, peak: int, model: Model) -> Size:
    moves, levels = offline_graph.most_moves(caps, peak, model), caps.servers + 1
    queues = offline_graph.loaded_queues(caps, peak, model.job_size) * (caps.startup + 1)
    loaded = levels * bellman.padded(queues)
    edge = 30 + loaded * (1 + is_quadratic(model) * levels / 12) + (model.job_size > 1) * moves / 4
    block = 4 * bellman.padded(caps.states(model.job_size))
    building = 2 * 10**6 + 100 * moves + 4.0 * caps.backlog**3  # the last is for the ways to finish
    return Size(building, _BYTES_PER_MOVE * moves, edge, block, 4 * loaded)


class OfflineSide:
    """The offline side's graph at a model's prices. It moves jobs and servers in lots of `unit`."""

    def __init__(self, caps: Caps, peak: int, model: Model, unit: int) -> None:
        self.size = size_of(caps, peak, model)
        self.graph = graph = offline_graph.build(caps, peak, model)
        self.start, self.unit = Step(0, graph.start, model.initial, 0), unit
        self.program, self.lanes = bellman.program_of(graph)
        self.quadratic = is_quadratic(model)
        terms, top, most = terms_of(model), unit * caps.servers, unit * int(graph.jobs.max())
        self.max_cost: int = max(slot_cost(terms, most, k, top, top) for k in (0, most))
        self.max_cost += startup_cost(terms, top)
        check_range(self.max_cost * (caps.backlog * model.job_size + model.startup + 2))
        n, servers = unit * graph.jobs, unit * np.arange(caps.servers + 1)[:, None]
        served, change = np.minimum(n, model.capacity * servers), servers.T - servers
        # By the servers before and in a slot; and by those in it and the loaded queue.
        self.switching = switching_cost(terms, change) + startup_cost(terms, change)
        self.serving = np.zeros((len(servers), self.program.width), np.int64)
        self.serving[:, : len(n)] = slot_cost(terms, n, served, servers, 0)
        self.cells = (
            graph.moves[:, 0] * len(graph.base) + graph.moves[:, 1]
        )  # where each move leads
        self.charges = self.serving[graph.moves[:, 0], graph.sources]
        self.closing = self._solve_closing()

    def _solve_closing(self) -> Ints:
        """The least cost of finishing, by servers and node. A run ends with an empty queue."""
        graph = self.graph
        nodes = np.arange(len(graph.base))
        node_of = np.full(len(graph.jobs), -1)
        node_of[graph.base] = np.where(nodes % graph.period, nodes, -1)
        sources = graph.sources
        quiet = node_of[sources] >= 0
        sources, (servers, targets, _) = sources[quiet], graph.moves[quiet].T
        cells, costs = servers * len(nodes) + node_of[sources], self.serving[servers, sources]
        value = np.where(nodes % graph.period, INT_LIMIT, self.switching[:, :1])
        while True:
            served = np.full(value.shape, INT_LIMIT)
            np.minimum.at(served.ravel(), cells, value[servers, targets] + costs)
            lower = np.minimum(value, (served + self.switching[..., None]).min(axis=1))
            if np.array_equal(lower, value):
                return value
            value = lower

    def closing_steps(self, at: Step) -> list[Step]:
        """The cheapest way to finish."""
        steps, graph = [], self.graph
        while at.queue % graph.period:
            m = graph.base[at.queue]
            moves = graph.moves[graph.first[m] : graph.first[m + 1]]
            servers, queues, loose = moves.T
            costs = self.closing[servers, queues] + self.serving[servers, m]
            best = np.lexsort([loose, costs + self.switching[at.servers, servers]])[0]
            steps.append(at := Step(BARRED, int(queues[best]), int(servers[best]), 0, loose[best]))
        return steps

    def cost(self, before: Step, step: Step, jobs: int) -> int:
        serving = self.serving[step.servers, self.graph.base[before.queue] + jobs // self.unit]
        return int(serving + self.switching[before.servers, step.servers])

    def saturation(self, steps: list[Step]) -> tuple[bool, bool]:
        """Whether a path leans on the saturated backlog, and on the saturated servers."""
        loose = functools.reduce(operator.or_, (step.loose for step in steps))
        full = any(step.queue % self.graph.period == len(self.graph.queues) for step in steps)
        return full or bool(loose & BACKLOG), bool(loose & SERVERS)


_kept_side = functools.lru_cache(maxsize=32)(OfflineSide)


def side_of(caps: Caps, peak: int, model: Model, unit: int = 1) -> OfflineSide:
    """Small ones are kept, since the cells of a study share them."""
    small = offline_graph.most_moves(caps, peak, model) < _SMALL
    return (_kept_side if small else OfflineSide)(caps, peak, model, unit)


def slot_of(table: Transitions, unit: int = 1) -> PolicyEdges:
    """Lay out a table, so that neighbouring states share the edges that they have in common."""
    (states, choices), low = table.target.shape, table.alphabet[0] // unit
    gaps = np.diff(table.places, prepend=table.places[0])
    gaps = np.where((gaps > 0) & (gaps % unit == 0), np.minimum(gaps // unit, choices), choices)
    first = np.cumsum(gaps) - choices
    if first[-1] < 0.8 * (states - 1) * choices:
        edges = first[:, None] + np.arange(choices)
        target, cost = (np.empty(edges[-1, -1] + 1, kind) for kind in (np.int32, np.int64))
        target[edges], cost[edges] = table.target, table.cost
        if np.array_equal(target[edges], table.target) and np.array_equal(cost[edges], table.cost):
            return PolicyEdges(first, target, cost, low, choices, choices)
    target = table.target.astype(np.int32, copy=False).ravel()
    return PolicyEdges(np.arange(states) * choices, target, table.cost.ravel(), low, choices, 1)


class Game:
    """Both sides at a trial ratio. No slot or ending costs the policy more than `max_cost`."""

    def __init__(self, side: OfflineSide, ratio: Fraction, max_cost: int, wide: bool) -> None:
        self.side, self.ratio, self.block = side, ratio, side.program.block
        numerator, scale = ratio.numerator, ratio.denominator
        possible = side.closing < INT_LIMIT
        offline = max(side.max_cost, int(side.closing[possible].max()), 1)
        check_range(2 * (largest := max(numerator * offline, scale * max_cost)))
        self.wide = wide or 4 * largest > NARROW_LIMIT
        self.kind = np.dtype(np.int64 if self.wide else np.int32)
        limit = 2 * INT_LIMIT if self.wide else NARROW_LIMIT
        self._charges, self._switching = numerator * side.charges, numerator * side.switching
        cells = side.program.operations[:, :1] + np.arange(side.lanes.shape[1])
        serving = np.where(side.lanes, -numerator * side.serving.ravel()[cells], -2 * limit)
        switching = -self._switching[0] if side.quadratic else -self._switching[[0, 1], [1, 0]]
        charges = serving.astype(self.kind), switching.astype(self.kind)
        self.floor = -limit
        self._prices = BellmanCosts(
            *charges, side.quadratic, -limit, limit - scale * max_cost, scale
        )
        self._closing = np.full(self.block, -limit, self.kind)
        self._closing[: possible.size][possible.ravel()] = -numerator * side.closing[possible]

    def cell(self, at: Step) -> int:
        return at.servers * len(self.side.graph.base) + at.queue

    def ending(self, drains: Ints, out: Ints) -> Ints:
        """The values of stopping. `drains[p]` is the policy's cost of finishing, or BARRED."""
        np.add(self._closing, (drains * self._prices.scale).astype(self.kind)[:, None], out=out)
        out[drains == BARRED] = self.floor
        return out

    def ends_with(self, drain: int, at: Step) -> float:
        gain = drain * self._prices.scale if drain != BARRED else -math.inf
        return gain + int(self._closing[self.cell(at)])

    def back_up(self, slot: PolicyEdges, run: Pass, later: Ints, out: Ints) -> float:
        """Play one slot and then collect `later`. Returns the steps that it took."""
        program = self.side.program
        work = bellman.workspace(program, slot, self.kind)
        edges = bellman.back_up(program, self._prices, slot, run, later.ravel(), out.ravel(), work)
        if edges == bellman.OVERFLOW:
            raise Overflow
        return edges * self.side.size.edge * (1 + self.wide) + 3 * abs(run.stop - run.start)

    def best_steps(
        self, slot: PolicyEdges, later: Ints, rows: Ints, at: Step
    ) -> tuple[int, list[Step]]:
        """The value of the best moves, and those moves, the real ones first."""
        graph, edge = self.side.graph, slot.first[at.state]
        m = graph.base[at.queue] + slot.low
        moves = slice(graph.first[m], graph.first[m + slot.choices])
        choices = graph.sources[moves] - m
        targets = slot.target[edges := choices + edge]
        gains = self._prices.scale * slot.cost[edges] + later[rows[targets], self.side.cells[moves]]
        gains -= self._charges[moves] + self._switching[at.servers][graph.moves[moves, 0]]
        gains[targets == BARRED] = _NO_MOVE
        best = int(gains.max(initial=_NO_MOVE))
        steps = []
        for k in (gains == best).nonzero()[0].tolist():
            servers, queue, loose = graph.moves[moves.start + k].tolist()
            steps.append(Step(int(choices[k]), queue, servers, int(targets[k]), loose))
        return best, sorted(steps, key=operator.attrgetter("loose"))
