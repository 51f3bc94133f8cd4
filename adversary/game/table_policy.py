"""Builds a finite-state policy, as a table, for a given ratio. `table_growth` has the method."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget, OutOfBudget
from adversary.exact.automaton import Automaton
from adversary.game import table_growth
from adversary.game.game_values import GameValues
from adversary.game.state_grid import Grid, make_grids
from adversary.game.table_growth import NONE, CreditStore, Guide, Nodes, Scratch, TableRules
from adversary.game.work_functions import (
    ABSENT,
    build_automaton,
    delivered_jobs,
    dominance_margins,
    fits_in_memory,
)
from adversary.problem.evaluator import Evaluator
from policies.policy import Policy
from sim.errors import TooLarge
from sim.jit import Floats, Ints
from sim.model import PRICES, Model, cost_unit

_MAX_TABULATED = 30_000  # states

# A row for each node: its servers, its backlog, and the next node for 0, 1, ... arrivals. With a
# lookahead those are the arrivals that enter the forecast, and a place is a window with a state.
PolicyTable = list[list[int]]

_MAX_NODES = 40_000
_MAX_PLACES, _MAX_GUIDE_VALUES = 20_000, 40_000_000
_MEAN_ENTRIES = 48  # room for the entries of one credit, on average
_STEPS_PER_CALL = 30_000_000  # of the kernel, between two checks of the budget
_PRICE_DENOMINATOR = 8  # prices are rounded to eighths, so that float32 holds their sums exactly
# (slack, max_entries) for a guide whose exact automaton is too large. With few entries, the work
# functions that fit reach deep into long loads. Which pair does best varies, so they take turns.
_PRUNINGS = ((1, 6), (0, 3), (2, 6))


class SolvedGuide(NamedTuple):
    """The adversary's game solved at `ratio`, in units of the offline cost.

    `exact` says that no work function is missing or pruned. `table_growth.Guide` explains the
    arrays.
    """

    ratio: Fraction
    exact: bool
    states: Ints
    costs: Floats
    value: Floats


class TableBuilder:
    """Builds tables for one model and peak. `extra` widens the offline side's grid."""

    def __init__(self, model: Model, peak: int, budget: Budget, extra: int = 0) -> None:
        if cost_unit(model) > _PRICE_DENOMINATOR:
            eighths = {name: np.ceil(getattr(model, name) * _PRICE_DENOMINATOR) for name in PRICES}
            model = replace(model, **{k: v / _PRICE_DENOMINATOR for k, v in eighths.items()})
        offline, self.online = make_grids(model, peak)
        self.offline = offline = offline._replace(
            servers=offline.servers + extra, backlog=offline.backlog * (2 + extra) // 2
        )
        self.places = self.online.windows * self.online.size
        if self.places > _MAX_PLACES or not fits_in_memory(
            offline, self.online, _MAX_NODES // 4, budget
        ):
            raise TooLarge("The game is too large for a table.")
        self.finishing = offline.finishing_costs().ravel()
        self.extra_cost = (
            dominance_margins(offline, budget, spare_servers=0)
            + self.finishing[:, None]
            - self.finishing
        )
        self.extra_cost[:, np.indices(offline.shape)[1].ravel() > offline.backlog] = np.inf
        self.step_cost = _step_costs(offline, self.extra_cost)
        self._margin = dominance_margins(offline, budget)

    def solve_guide(self, ratio: Fraction, size: int, turn: int, budget: Budget) -> SolvedGuide:
        """Solve the game at `ratio` on at most `size` work functions, as a guide for `build`.

        If the exact automaton is larger than that, `turn` chooses one of `_PRUNINGS`.
        """
        size = min(size, _MAX_NODES // 2, _MAX_GUIDE_VALUES // self.places)
        functions = build_automaton(self.offline, self._margin, 0, size, budget)
        exact = functions.complete
        if not exact:
            slack, entries = _PRUNINGS[turn % len(_PRUNINGS)]
            functions = build_automaton(self.offline, self._margin, slack, size, budget, entries)
        horizon = 400 if exact else int(min(20 + 6 * self.offline.model.alpha, 200))
        value = GameValues(functions, self.online, ratio).guaranteed_values(budget, horizon)
        kept = np.flatnonzero(functions.started)
        listed = functions.states != ABSENT
        # Pad each work function to the same length by repeating its first entry.
        states, costs = (
            np.where(listed, table, table[:, :1])[kept, : listed.sum(axis=1).max()].T
            for table in (functions.states, functions.costs)
        )
        fits = np.arange(self.online.windows)[:, None, None] == functions.window[kept]
        by_place = np.where(fits, value[:, kept] / ratio.numerator, -np.inf)
        return SolvedGuide(ratio, exact, states, costs, by_place.reshape(self.places, -1))

    def build(
        self, ratio: Fraction, solved: SolvedGuide, steps: float, budget: Budget
    ) -> tuple[PolicyTable | None, float]:
        """Return a table that keeps `ratio`, or None, and the share of `steps` that was used.

        The ratio holds against schedules on the offline grid. None with a share below 1 means that
        the adversary wins at this ratio. None with a share of 1 means that the steps or the room
        ran out.
        """
        p, q = ratio.as_integer_ratio()
        offline = self.offline
        costs, value = (
            np.ascontiguousarray(p * table, np.float32) for table in (solved.costs, solved.value)
        )
        states = np.ascontiguousarray(solved.states, np.uint32)
        cost_factor = ratio / solved.ratio
        guide = Guide(states, costs, value, self._empty_store(), np.float32(float(cost_factor)))
        links = np.zeros((_MAX_NODES, offline.peak + 1), np.int32)
        value_to_go = np.zeros((_MAX_NODES, offline.size), np.float32)
        place, changed, seen, order = np.zeros((4, _MAX_NODES), np.int32)
        nodes = Nodes(
            self._empty_store(), place, links, value_to_go, changed, seen, order, np.zeros(2, int)
        )
        tables = np.zeros((3, *offline.shape), np.float32)
        rows = np.zeros((3, offline.size), np.float32)
        above = np.zeros(value.shape[1], np.float32)
        scratch = Scratch(tables, tables.reshape(3, -1), rows[0], rows[1:], above)
        rules = self._rules(p, q)
        traps = self._empty_store()
        status = table_growth.UNFINISHED
        used = 0
        while status == table_growth.UNFINISHED and used < steps:
            budget.spend(_STEPS_PER_CALL)
            status = table_growth.grow(rules, nodes, traps, guide, scratch, _STEPS_PER_CALL)
            used += _STEPS_PER_CALL
        if status != table_growth.RATIO_HOLDS:
            return None, used / steps if status == table_growth.ADVERSARY_WINS else 1.0
        live = order[: np.count_nonzero(seen == nodes.clock[0])]
        numbers = np.zeros(_MAX_NODES, int)
        numbers[live] = np.arange(len(live))
        servers, backlog = np.divmod(place[live] % self.online.size, self.online.shape[1])
        return merge_equivalent_nodes(
            np.column_stack([servers, backlog, numbers[links[live]]])
        ), used / steps

    def _empty_store(self) -> CreditStore:
        first = np.zeros(_MAX_NODES + 1, np.int32)
        older = np.zeros(_MAX_NODES, np.int32)
        states = np.zeros(_MAX_NODES * _MEAN_ENTRIES, np.uint32)
        newest = np.full(self.places, NONE, np.int32)
        return CreditStore(
            np.zeros(1, int), first, states, np.zeros(len(states), np.float32), newest, older
        )

    def _rules(self, p: int, q: int) -> TableRules:
        """Return the kernel's cost tables for the ratio p / q."""
        online = self.online
        levels, width = online.shape
        window, state = np.divmod(np.arange(self.places, dtype=np.int32), online.size)
        costs = online.move_costs(q, np.float32, closed=True)
        cost, after = online.answers(costs, state, delivered_jobs(online)[window])
        following = (
            window[:, None] * (online.peak + 1) + np.arange(online.peak + 1)
        ) % online.windows
        place = np.where(cost < np.inf, online.size * following[..., None] + after, NONE)
        ending = q * online.stopping_costs()[1::2, :levels].ravel()
        finishing, extra_cost, step_cost = (
            (p * table).astype(np.float32)
            for table in (self.finishing, self.extra_cost, self.step_cost)
        )
        prices = self.offline.move_costs(p, np.float32, closed=True)
        moves = np.ascontiguousarray(cost), np.ascontiguousarray(place, np.int32)
        before = state // np.int32(width)
        return TableRules(
            prices, finishing, extra_cost, step_cost, *moves, ending.astype(np.float32), before
        )


def _step_costs(grid: Grid, extra_cost: Floats) -> Floats:
    """Return `TableRules.step_cost`, before it is scaled.

    Entry [a, x, y] is the minimum, over the slots with a arrivals that lead from x to some z, of
    the slot's cost plus `extra_cost[z, y]`.
    """
    slot, switch, _ = grid.move_costs(closed=True)
    left = grid.jobs_left()
    after_arrivals = np.full((*grid.shape, grid.size), np.inf)
    for s, onward in enumerate(extra_cost.reshape(*grid.shape, -1)):
        np.minimum(
            after_arrivals,
            switch[s, :, None, None] + slot[s, :, None] + onward[left[s]],
            out=after_arrivals,
        )
    rows = after_arrivals.reshape(grid.size, -1).astype(np.float32)
    return np.stack([np.roll(rows, -a, axis=0) for a in range(grid.peak + 1)])


def table_of(policy: Policy, model: Model, peak: int, budget: Budget) -> PolicyTable:
    """Return the table of a policy that reads no input. Raise OutOfBudget if it is too large."""
    automaton, rows = Automaton(Evaluator(policy, model), None, budget), []
    for number, ((queue, servers, *_), *_) in enumerate(automaton.states):  # a row may add states
        if len(automaton.states) > _MAX_TABULATED:
            raise OutOfBudget
        rows.append([servers, sum(queue), *automaton.row(number, range(peak + 1))[0]])
    return merge_equivalent_nodes(np.array(rows))


def merge_equivalent_nodes(rows: Ints) -> PolicyTable:
    """Return the table with nodes that always act alike merged, by partition refinement.

    Node 0 stays the start.
    """
    classes = np.zeros(len(rows), int)
    count = 0
    while True:
        described = np.column_stack([rows[:, :2], classes[rows[:, 2:]]])
        _, first, classes = np.unique(described, axis=0, return_index=True, return_inverse=True)
        classes = np.argsort(np.argsort(first))[classes.ravel()]
        if len(first) == count:
            kept = rows[np.sort(first)]
            return list(np.column_stack([kept[:, :2], classes[kept[:, 2:]]]).tolist())
        count = len(first)
