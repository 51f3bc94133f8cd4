"""Policies with memory that keep a given ratio, as tables. `growth` has the method."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.game import table_kernel
from adversary.game.game_values import Values
from adversary.game.state_grid import Grid, grids
from adversary.game.table_kernel import NONE, Guide, Nodes, Scratch, Shelf, TableRules
from adversary.game.work_functions import ABSENT, explore, fits, margins
from sim.errors import TooLarge
from sim.jit import Floats, Ints
from sim.model import Model, weights

# A row for each node: its servers, its backlog, and the next node for 0, 1, ... arrivals.
Table = list[list[int]]

_MOST_NODES = 40_000
_ENTRIES = 48  # of a credit, on average
_STEPS = 30_000_000  # between two looks at the budget
_FINEST = 8  # prices are rounded to eighths, so that float32 holds their sums exactly
# The slack and entries of a guide that cannot be exact. With few entries, the part that fits
# reaches deep into long loads. Which does best varies, so they take turns.
_PRUNINGS = ((1, 6), (0, 3), (2, 6))


class Advice(NamedTuple):
    """The adversary's game at a ratio, in units of the offline cost. See `growth.Guide`."""

    ratio: Fraction
    exact: bool
    states: Ints
    costs: Floats
    value: Floats


class Builder:
    """The tables of one model and peak. `extra` widens the offline side's grid."""

    def __init__(self, model: Model, peak: int, budget: Budget, extra: int = 0) -> None:
        if weights(model).flow > _FINEST:
            alpha, energy = (np.ceil(x * _FINEST) / _FINEST for x in (model.alpha, model.energy))
            model = replace(model, alpha=alpha, energy=energy)
        offline, self.online = grids(model, peak)
        self.offline = offline = offline._replace(
            servers=offline.servers + extra, backlog=offline.backlog * (2 + extra) // 2
        )
        if not fits(offline, self.online, _MOST_NODES // 4, budget):
            raise TooLarge("The game is too large for a table.")
        self.finishing = offline.finishing().ravel()
        self.more = margins(offline, budget, spare=0) + self.finishing[:, None] - self.finishing
        self.more[:, np.indices(offline.shape)[1].ravel() > offline.backlog] = np.inf
        self.step = _steps(offline, self.more)
        self._margin = margins(offline, budget)

    def advice(self, ratio: Fraction, size: int, turn: int, budget: Budget) -> Advice:
        """Solve the game on at most `size` work functions: the exact ones if they are so few."""
        size = min(size, _MOST_NODES // 2)
        functions = explore(self.offline, self._margin, 0, size, budget)
        if not (exact := functions.complete):
            slack, entries = _PRUNINGS[turn % len(_PRUNINGS)]
            functions = explore(self.offline, self._margin, slack, size, budget, entries)
        horizon = 400 if exact else int(min(20 + 6 * self.offline.model.alpha, 200))
        value = Values(functions, self.online, ratio).assured(budget, horizon)
        kept, listed = np.flatnonzero(functions.started), functions.states != ABSENT
        # A missing entry repeats the first.
        states, costs = (
            np.where(listed, table, table[:, :1])[kept, : listed.sum(axis=1).max()].T
            for table in (functions.states, functions.costs)
        )
        return Advice(ratio, exact, states, costs, value[:, kept] / ratio.numerator)

    def build(
        self, ratio: Fraction, advice: Advice, steps: float, budget: Budget
    ) -> tuple[Table | None, float]:
        """Return a policy that keeps the ratio on the offline grid, and the share of `steps` used.

        With no policy and a share below 1, the adversary wins at this ratio.
        """
        (p, q), offline = ratio.as_integer_ratio(), self.offline
        costs, value = (np.ascontiguousarray(p * table, np.float32) for table in advice[3:])
        states, charge = np.ascontiguousarray(advice.states, np.uint32), ratio / advice.ratio
        guide = Guide(states, costs, value, self._shelf(), np.float32(float(charge)))
        links = np.zeros((_MOST_NODES, offline.peak + 1), np.int32)
        outlook = np.zeros((_MOST_NODES, offline.size), np.float32)
        place, changed, seen, order = np.zeros((4, _MOST_NODES), np.int32)
        nodes = Nodes(self._shelf(), place, links, outlook, changed, seen, order, np.zeros(2, int))
        tables, rows = (
            np.zeros((3, *offline.shape), np.float32),
            np.zeros((3, offline.size), np.float32),
        )
        above = np.zeros(value.shape[1], np.float32)
        work = Scratch(tables, tables.reshape(3, -1), rows[0], rows[1:], above)
        rules, traps, state = self._rules(p, q), self._shelf(), table_kernel.UNFINISHED
        used = 0
        while state == table_kernel.UNFINISHED and used < steps:
            budget.spend(_STEPS)
            state, used = table_kernel.grow(rules, nodes, traps, guide, work, _STEPS), used + _STEPS
        if state != table_kernel.KEPT:
            return None, used / steps if state == table_kernel.LOST else 1.0
        live = order[: np.count_nonzero(seen == nodes.clock[0])]
        numbers = np.zeros(_MOST_NODES, int)
        numbers[live] = np.arange(len(live))
        servers, backlog = np.divmod(place[live], self.online.shape[1])
        return merged(np.column_stack([servers, backlog, numbers[links[live]]])), used / steps

    def _shelf(self) -> Shelf:
        first, older = np.zeros(_MOST_NODES + 1, np.int32), np.zeros(_MOST_NODES, np.int32)
        states = np.zeros(_MOST_NODES * _ENTRIES, np.uint32)
        newest = np.full(self.online.size, NONE, np.int32)
        return Shelf(
            np.zeros(1, int), first, states, np.zeros(len(states), np.float32), newest, older
        )

    def _rules(self, p: int, q: int) -> TableRules:
        online = self.online
        (levels, width), (slot, switch, _) = online.shape, online.prices(q, np.float32, closed=True)
        before, backlog = np.divmod(np.arange(online.size, dtype=np.int32), width)
        n = np.minimum(backlog[:, None] + np.arange(online.peak + 1), width - 1)
        cost = switch[before, None] + slot.T[n]
        place = np.where(cost < np.inf, np.arange(levels) * width + online.left().T[n], NONE)
        ending = q * online._replace(servers=max(width, levels)).finishing()[:levels].ravel()
        finishing, more, step = (
            (p * table).astype(np.float32) for table in (self.finishing, self.more, self.step)
        )
        prices = self.offline.prices(p, np.float32, closed=True)
        moves = np.ascontiguousarray(cost), np.ascontiguousarray(place, np.int32)
        return TableRules(prices, finishing, more, step, *moves, ending.astype(np.float32), before)


def _steps(grid: Grid, more: Floats) -> Floats:
    """For each count of arrivals and each state, the least cost of a slot plus `more` after it."""
    (slot, switch, _), left = grid.prices(closed=True), grid.left()
    loaded = np.full((*grid.shape, grid.size), np.inf)
    for s, onward in enumerate(more.reshape(*grid.shape, -1)):
        np.minimum(
            loaded, switch[s, :, None, None] + slot[s, :, None] + onward[left[s]], out=loaded
        )
    rows = loaded.reshape(grid.size, -1).astype(np.float32)
    return np.stack([np.roll(rows, -a, axis=0) for a in range(grid.peak + 1)])


def merged(rows: Ints) -> Table:
    """Return the table with nodes that always act alike made one. The first stays first."""
    kinds, count = np.zeros(len(rows), int), 0
    while True:
        described = np.column_stack([rows[:, :2], kinds[rows[:, 2:]]])
        _, first, kinds = np.unique(described, axis=0, return_index=True, return_inverse=True)
        kinds = np.argsort(np.argsort(first))[kinds.ravel()]
        if len(first) == count:
            kept = rows[np.sort(first)]
            return list(np.column_stack([kept[:, :2], kinds[kept[:, 2:]]]).tolist())
        count = len(first)
