"""One side's states, (servers, backlog), and the costs of its moves, as tables.

A table is indexed [servers, jobs]. Its rows are `peak` longer than the highest backlog, so that it
also holds the jobs present once a slot's arrivals are in. Adding `a` to a flat index admits `a`
jobs. Costs are whole numbers held in floats, which vectorise and have an infinity.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.costs import slot_cost, switching_cost, terms_of, usable_servers
from sim.jit import Floats, inlined
from sim.model import Model

FloatArray = NDArray[np.floating[Any]]


class MoveCosts(NamedTuple):
    """The two parts of a slot's cost.

    `slot[s, n]` is the cost of running s servers for n jobs, and infinite where that is not
    allowed. `switch[s, t]` is the cost of going from s servers to t. `linear` says that the
    switching cost is linear.
    """

    slot: FloatArray
    switch: FloatArray
    linear: bool


class Grid(NamedTuple):
    """The states with at most `servers` servers, and `backlog` jobs left at the end of a slot."""

    model: Model
    peak: int
    servers: int
    backlog: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.servers + 1, self.backlog + self.peak + 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def windows(self) -> int:
        """The number of different forecasts. Each is numbered by its digits in base `peak + 1`."""
        return int((self.peak + 1) ** self.model.lookahead)

    @property
    def widened(self) -> "Grid":
        """A grid with room for every state from which a policy on this one can end a run."""
        coming = self.model.lookahead * self.peak
        servers = max(self.shape[1] + coming, self.shape[0])
        return self._replace(servers=servers, backlog=self.backlog + 1 + coming)

    def stopping_costs(self) -> Floats:
        """Return a policy's least cost of ending the run, with the servers of the widened grid.

        Entry [2 * w + 1, s, n] is for s servers, n jobs left, and the arrivals of window w still to
        come. Entry [2 * w, s, n] has one more job after those, for a run that has had none.
        """
        wide = self.widened
        finishing, left = wide.finishing_costs(), wide.jobs_left()
        slot, switch, _ = wide.move_costs()
        costs = np.stack([finishing[:, 1:], finishing[:, :-1]])
        for _ in range(self.model.lookahead):
            width = costs.shape[2]
            chosen = slot[:, :width] + np.take_along_axis(costs, left[None, :, :width], 2)
            present = np.stack([(chosen + row[:, None]).min(axis=1) for row in switch], axis=1)
            kept = width - self.peak
            costs = np.concatenate([present[..., a : a + kept] for a in range(self.peak + 1)])
        return costs

    def jobs_left(self) -> NDArray[np.int64]:
        """Return the table whose entry [s, n] is the backlog after s servers work on n jobs."""
        s, n = np.indices(self.shape)
        return np.asarray(np.maximum(n - s, 0))

    def move_costs(
        self, scale: float = 1, dtype: type = np.float64, closed: bool = False
    ) -> MoveCosts:
        """Return the costs of all moves, in the model's integer weights times `scale`.

        If `closed`, a slot that leaves more than the grid's backlog has an infinite cost.
        """
        terms = terms_of(self.model, unit=1)
        s, n = np.indices(self.shape)
        allowed = usable_servers(terms, n, s) == s
        if closed:
            allowed &= n - s <= self.backlog
        slot = np.where(allowed, scale * slot_cost(terms, n, np.minimum(n, s), s, 0), np.inf)
        switch = scale * switching_cost(terms, s[:, 0] - s[:, :1])
        return MoveCosts(slot.astype(dtype), switch.astype(dtype), not terms.quadratic)

    def answers(
        self, costs: MoveCosts, states: NDArray[Any], arrivals: NDArray[Any]
    ) -> tuple[FloatArray, NDArray[np.int64]]:
        """Return the cost of each answer, by [state, arrivals, servers], and the state after it.

        States are flat indices. `arrivals` is one row for all of them, or a row for each.
        """
        levels, width = self.shape
        before, backlog = np.divmod(states, width)
        n = np.minimum(backlog[:, None] + arrivals, width - 1)
        following = np.arange(levels) * width + self.jobs_left().T[n]
        return costs.switch[before, None] + costs.slot.T[n], following

    def finishing_costs(self) -> Floats:
        """Return each state's least cost of ending the run if no more jobs arrive.

        Only the grid's counts of servers are used.
        """
        slot, switch, _ = self.move_costs()
        levels = np.arange(self.shape[0])
        left = self.jobs_left()
        cost = np.full(self.shape, np.inf)
        cost[:, 0] = switch[:, 0]
        for n in range(1, self.shape[1]):
            for _ in range(2):  # the second pass may also wait a slot with no server
                cost[:, n] = (switch + slot[:, n] + cost[levels, left[:, n]]).min(axis=1)
        return cost


def make_grids(model: Model, peak: int) -> tuple[Grid, Grid]:
    """Return a grid for the offline side, and one for the policy.

    Their sizes affect how tight a bound is, never whether it holds. A backlog of about `2 *
    sqrt(alpha * peak / wait_price)` is where waiting costs as much as more servers.
    """
    backlog = int(2 * math.sqrt(model.alpha * peak / model.wait_price)) + peak + 1
    return Grid(model, peak, peak + 1, backlog), Grid(model, peak, peak + 2, backlog + peak + 1)


@inlined
def minimise_into(row: FloatArray, other: FloatArray, extra: float) -> None:
    """Set each `row[k]` to `min(row[k], other[k] + extra)`."""
    for k in range(len(row)):
        candidate = other[k] + extra
        row[k] = candidate if candidate < row[k] else row[k]


@inlined
def minimise_over_switches(move_costs: MoveCosts, chosen: FloatArray, result: FloatArray) -> None:
    """Set `result[s, n]` to the minimum over t of `switch[s, t] + chosen[t, n]`."""
    levels, width = chosen.shape
    for s in range(levels):
        for n in range(width):
            result[s, n] = chosen[s, n]
    if move_costs.linear:
        for s in range(1, levels):
            minimise_into(result[s], result[s - 1], move_costs.switch[0, 1])
        for s in range(levels - 2, -1, -1):
            minimise_into(result[s], result[s + 1], move_costs.switch[0, 1])
    else:
        for s in range(levels):
            for t in range(levels):
                minimise_into(result[s], chosen[t], move_costs.switch[s, t])


@inlined
def bellman_update(
    move_costs: MoveCosts, after: FloatArray, scratch: FloatArray, result: FloatArray
) -> None:
    """Take the values `after` a slot back to the moment when its arrivals are in.

    `result[s, n]` becomes the minimum, over the next count of servers, of the slot's cost plus
    `after` at the state that the slot ends in. `scratch` is overwritten.
    """
    levels, width = after.shape
    for s in range(levels):
        for n in range(min(s, width)):
            scratch[s, n] = move_costs.slot[s, n] + after[s, 0]
        row = scratch[s, s:]
        price = move_costs.slot[s, s:]
        left = after[s]
        for k in range(len(row)):
            row[k] = price[k] + left[k]
    minimise_over_switches(move_costs, scratch, result)
