"""One player's vectors, with the tables and the memory that its kernels need."""

import copy
import math
from collections.abc import Callable, Iterator

import numpy as np

from adversary.compute.budget import Budget
from adversary.game import vector_store
from adversary.game.point_iteration import Habits, Mentor, Outlook, PointRules, play
from adversary.game.state_grid import FloatArray, Grid, make_grids
from adversary.game.vector_store import BARRED, BYTES_PER_ITEM
from sim.jit import Floats, Ints
from sim.model import Model

ADVERSARY, POLICY = 1, -1
PLAYS_PER_MARGIN = 4

# Of the offline side. With more, as at a peak of 8, `table_policy` finds better tables in a minute.
_MAX_SLOTS = 10_000
_MAX_ITEMS, _MAX_VECTORS, _MAX_NODES = 2**15, 2**20, 60_000
_STEPS_PER_ITEM = 3
_HABITS = {
    ADVERSARY: Habits(length=3, noise=0.15, detours=20.0, slips=0.0, lifetime=200, gain=0.125),
    POLICY: Habits(length=1, noise=0.08, detours=11.0, slips=4.0, lifetime=25, gain=0.6),
}
_GUIDED = 0.5  # the share of the policy's plays that follow the adversary's vectors


def _grids(model: Model, peak: int) -> tuple[Grid, Grid]:
    """Return the grids of the offline side and of the policy.

    Offline servers beyond the peak change the ratio very little. The adversary can only stop once
    the policy leaves its grid, so that grid is wide.
    """
    offline, online = make_grids(model, peak)
    online = online._replace(servers=peak + 5, backlog=2 * online.backlog)
    return offline._replace(servers=peak), online


def suits_point_iteration(model: Model, peak: int, memory: float) -> bool:
    """Return True if the game has no lookahead, and is small enough for plays to be quick."""
    offline, online = _grids(model, peak)
    slots = offline.size * offline.shape[0] * (peak + 1)
    fits = slots <= _MAX_SLOTS and memory >= 20_000 * (online.size + offline.size)
    return bool(model.alpha and not model.lookahead and fits)


class PointPlayer:
    """The adversary or the policy, by `sign`. `retarget` sets its trial ratio.

    `plays` and `work` count what it has done. `mentor` returns the adversary's latest vectors, if
    there are any. `time_scale` is about the number of slots in which one waiting job costs alpha.
    In `horizon` slots, a play can come back from a rare state to those that are well known.
    """

    def __init__(self, model: Model, peak: int, sign: int, memory: float) -> None:
        self.sign = sign
        self.offline, self.online = offline, online = _grids(model, peak)
        items = int(min(memory / 4 / (BYTES_PER_ITEM * online.size), _MAX_ITEMS))
        rows = int(min(memory / 2 / (4 * offline.size + 12), _MAX_VECTORS))
        self.max_nodes = int(min(memory / 4 / (16 * offline.size), _MAX_NODES))

        first, source, self.prices = _offline_slots(offline)
        self.costs, place = _answers(online, sign)
        self.finishing = offline.finishing_costs().ravel()
        self._unit = unit = offline.move_costs().switch[0, 1]
        self.rules = PointRules(
            np.float32(sign),
            1.0,
            first,
            source,
            _finite(self.prices / unit),
            _finite(self.finishing / unit),
            _finite(self.costs / unit),
            place,
            _finite(online.stopping_costs()[1, : online.shape[0]].ravel() / unit),
            np.arange(online.size, dtype=np.int32) // np.int32(online.shape[1]),
            _HABITS[sign],
            np.zeros(online.size, np.float32),
            np.float32(0),
            np.float32(0),
        )
        self.store = vector_store.empty_store(online.size, items, rows, offline.size)
        self.ahead = Outlook(
            np.zeros((peak + 1, offline.size), np.float32),
            np.zeros(peak + 1, np.float32),
            np.zeros(peak + 1, int),
            np.zeros((peak + 1, online.shape[0]), int),
            np.zeros((4, offline.size), np.float32),
        )
        self.mentor: Callable[[], Mentor | None] = lambda: None
        self.time_scale = min(max(model.alpha / model.wait_price, 8.0), 1000.0)
        self.horizon = int(max(min(self.time_scale, 8 * self.time_scale**0.5), 20))
        self._places = np.zeros(_HABITS[sign].length * self.horizon, int)
        self._credits = np.zeros((len(self._places), offline.size), np.float32)
        self.plays = self.work = 0
        self._fallen = 0.0

    def as_mentor(self) -> Mentor:
        """Return a copy of the vectors, which another thread may search."""
        store = vector_store.snapshot(self.store)
        return Mentor(self.rules, store, copy.deepcopy(self.ahead), _GUIDED)

    def first_credit(self) -> FloatArray:
        """Return the first credit. The policy must allow for empty slots before the first job."""
        credit = np.full(self.offline.size, BARRED)
        credit[0] = 0
        first, source, price = self.rules.first[0], self.rules.source, self.rules.price
        targets = np.repeat(np.arange(len(credit)), np.diff(first))
        for _ in range(self.offline.servers * (self.sign == POLICY)):
            np.minimum.at(credit, targets, (credit[source] + price)[: len(targets)])
        return credit

    def charge(self, budget: Budget) -> None:
        """Charge the budget for the kernels' work since the last call."""
        work, self.store.work[0] = int(self.store.work[0]), 0
        self.work += work
        budget.spend(_STEPS_PER_ITEM * work)

    def play(self, place: int, credit: FloatArray, slots: int, budget: Budget) -> None:
        """Sample one play of at most so many slots, and learn from it."""
        self._places[0], self._credits[0] = place, credit
        self.plays += 1
        path = self._places[:slots], self._credits[:slots]
        mentor = self.mentor() or Mentor(self.rules, self.store, self.ahead, 0.0)
        play(self.rules, self.store, self.ahead, mentor, *path, self.time_scale, self.plays)
        self.charge(budget)

    def margins(self, budget: Budget) -> Iterator[float]:
        """Play for ever, and yield by how many alphas the vectors say that the player wins."""
        start = self.first_credit()
        while True:
            for _ in range(PLAYS_PER_MARGIN):
                self.play(0, start, len(self._places), budget)
            yield self.sign * float(self.ahead.value[1:].max())

    def retarget(self, ratio: float, precision: float) -> None:
        """Go on at another ratio, which lies the share `precision` beyond one that is reached."""
        vector_store.rescale(self.store, ratio / self.rules.ratio, 0)
        # `unexplored` rises with the backlog, or the policy would wait to reach a place with none.
        backlog = np.arange(self.online.size) % self.online.shape[1]
        unexplored = 2.2 * ratio + self._fallen + backlog**2 / (4 * self.time_scale)
        gain = min(0.15 * precision, self.rules.habits.gain / self.time_scale, 3e-3)
        self.rules = self.rules._replace(
            ratio=ratio,
            price=_finite(self.prices * ratio / self._unit),
            finishing=_finite(self.finishing * ratio / self._unit),
            unexplored=_finite(unexplored),
            gain=np.float32(max(gain, 2e-4)),
            # Two entries of a play's credit differ by a multiple of ratio / unit.
            resolution=np.float32(self._unit * math.ceil(2048 / self._unit) / ratio),
        )

    def lower_estimates(self, fall: float) -> None:
        """Lower every vector. Those that only an earlier ratio supported do not rise again."""
        vector_store.rescale(self.store, 1, fall)
        self._fallen += fall
        self.rules.unexplored[:] += fall


def _finite(costs: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.minimum(costs, BARRED), np.float32)


def _offline_slots(grid: Grid) -> tuple[Ints, Ints, Floats]:
    """Return `first` and `source` of `PointRules`, and each slot's exact cost."""
    slot, switch, _ = grid.move_costs(closed=True)
    levels, width = grid.shape
    a, before, backlog, servers = np.indices((grid.peak + 1, levels, grid.backlog + 1, levels))
    cost = switch[before, servers] + slot[servers, backlog + a]
    allowed = cost < np.inf
    key = (a * grid.size + servers * width + np.maximum(backlog + a - servers, 0))[allowed]
    order = np.argsort(key, kind="stable")
    starts = np.add.outer(np.arange(grid.peak + 1) * grid.size, np.arange(grid.size + 1))
    source = (before * width + backlog)[allowed][order].astype(np.uint16)
    return np.searchsorted(key[order], starts).astype(np.int32), source, cost[allowed][order]


def _answers(grid: Grid, sign: int) -> tuple[Floats, Ints]:
    """Return the exact cost of each answer, by [place, a, servers], and the place after it."""
    before, backlog = np.divmod(np.arange(grid.size), grid.shape[1])
    arrivals = np.arange(grid.peak + 1)
    cost, place = grid.answers(
        grid.move_costs(closed=sign == POLICY), np.arange(grid.size), arrivals
    )
    cost[backlog > grid.backlog] = np.inf
    if sign == POLICY:
        cost[:, :, grid.peak + 2 :] = np.inf
    else:  # a move that is free to the policy could repeat for ever, and is no win
        cost[(cost == 0).any(axis=2)] = np.inf
        cost[before == grid.servers] = np.inf  # the top level stands for all beyond the grid
    return np.asarray(cost, float), np.ascontiguousarray(place, np.int32)
