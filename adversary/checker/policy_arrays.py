"""A policy that a certificate gives as two arrays, because its states are too many to list.

In state p, a arrivals make it request `servers[p, a]` and go on to state `target[p, a]`. A state's
jobs and servers are not saved: they are worked out here from the start, along every edge.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adversary.checker.model import (
    CheckerModel,
    Jobs,
    Memory,
    Player,
    min_arrivals,
    require,
    work_in,
)
from adversary.saved.documents import LimitsJson
from sim.inputs import Inputs

Starting = tuple[int, ...]  # see `CheckerModel.starting_servers`

_EDGES_PER_BATCH = 100_000


class VisibleState(NamedTuple):
    """The part of a state that follows from the model: all but the policy's memory."""

    jobs: Jobs
    servers: int
    starting: Starting
    last: int  # the last arrivals; -1 at the start or without a step limit
    started: bool  # whether a job has come


def play_slot(
    model: CheckerModel,
    jobs: Jobs,
    a: int,
    s: int,
    starting: Starting,
    count: int,
    inputs: Sequence[str],
) -> tuple[Jobs, Starting, int]:
    """Return the jobs, the starting servers and the cost after one slot.

    In the slot a jobs arrive, and the policy changes its request from s to `count`.
    """
    jobs = model.arrive(jobs, a)
    n = sum(jobs)
    ready = count
    feasible = count >= 0 and (model.idling or count <= model.servers_needed(n))
    require(feasible, "A saved decision is not feasible.")
    if starting:
        # The real requests are not kept, but these leave the same servers starting.
        requests = [*starting[-2::-1], s, count]
        ready = min(requests)
        starting = model.starting_servers(requests, inputs)
    return (
        model.advance(jobs, model.srpt_service(jobs, ready)),
        starting,
        model.slot_cost(n, s, count),
    )


class ArrayPolicy:
    """The policy's side of the joint graph, for a certificate with a policy.npz.

    The first `count` states must include every state that the arrivals can reach. Later ones occur
    only while the last jobs are finished. `edges[a]` holds the arrays (sources, targets, costs) of
    the edges for a arrivals. `endings` holds the states at which the sequence may end, and the
    policy's cost of finishing from each.
    """

    def __init__(
        self,
        arrays: Any,
        count: int,
        inputs: tuple[str, ...],
        limits: LimitsJson,
        model: CheckerModel,
    ) -> None:
        servers, target = arrays["servers"], arrays["target"]
        self.servers, self.target = servers, target
        self.count, self.starts = count, 1
        self.inputs = inputs
        self.model = model
        self.step = limits["max_step"]
        is_valid = servers.shape == target.shape == (len(target), limits["peak"] + 1)
        is_valid = is_valid and servers.dtype.kind == target.dtype.kind == "i"
        require(
            is_valid and target.max() < len(target) and 0 < count <= len(target),
            "The policy's table is misshapen.",
        )
        start = VisibleState(
            model.no_jobs, model.initial, model.starting_servers([], inputs), -1, False
        )
        self.visible_states = [start]
        self._numbers = {start: 0}
        # For each state, its index in `visible_states`, or -1 until an edge has reached it.
        self.visible_index = np.full(len(target), -1)
        self.visible_index[0] = 0
        cost = np.zeros(target.shape, np.int64)
        for p, a in self._edge_batches():
            self._follow_edges(p, a, cost)

        last = self._per_state([visible.last for visible in self.visible_states])[:count]
        self.edges = {}
        for a in range(min_arrivals(limits), limits["peak"] + 1):
            p = np.flatnonzero((last < 0) | (np.abs(a - last) <= (self.step or 0)))
            listed = (target[p, a] >= 0) & (target[p, a] < count)
            require(listed.all(), "The policy reaches a state that is not listed.")
            self.edges[a] = p, target[p, a], cost[p, a]
        ends = np.flatnonzero(
            self._per_state([visible.started for visible in self.visible_states])[:count]
        )
        self.endings = ends, self._drain_costs(cost[:, 0], ends)

    def work(self) -> Any:
        """Return the units of work that the policy has left in each of the first `count` states."""
        return self._per_state([work_in(each.jobs) for each in self.visible_states])[: self.count]

    def _per_state(self, values: list[Any]) -> Any:
        """Expand one value for each visible state to an array with one for each state."""
        return np.array(values, np.int64)[self.visible_index]

    def _edge_batches(self) -> Iterator[tuple[Any, Any]]:
        """Yield batches of edges as arrays (p, a). Earlier batches have reached every such p."""
        done = 0
        batch_states = 1 + _EDGES_PER_BATCH // self.target.shape[1]
        while done < len(self.target):
            reached = np.append(self.visible_index[done : done + batch_states], -1) >= 0
            require(reached[0], "The table holds a state that no earlier one leads to.")
            stop = done + int(reached.argmin())  # the first state that is not yet reached
            p, a = np.nonzero(self.target[done:stop] >= 0)
            yield p + done, a
            done = stop

    def _follow_edges(self, p: Any, a: Any, cost: Any) -> None:
        """Fill in `cost[p, a]` and the visible state of each edge's target.

        Raise Discrepancy if two edges give one target different visible states.
        """
        counts, count_index = np.unique(self.servers[p, a], return_inverse=True)
        shape = len(self.visible_states), self.target.shape[1], len(counts)
        keys = np.ravel_multi_index((self.visible_index[p], a, count_index), shape)
        distinct, slot_index = np.unique(keys, return_inverse=True)
        index, arrived, count = np.unravel_index(distinct, shape)
        results = map(self._play_slot, index.tolist(), arrived.tolist(), counts[count].tolist())
        after, cost[p, a] = np.array(list(results), np.int64).reshape(-1, 2)[slot_index].T
        targets = self.target[p, a]
        new = self.visible_index[targets] < 0
        self.visible_index[targets[new]] = after[new]
        require((self.visible_index[targets] == after).all(), "Two edges of the table disagree.")

    def _play_slot(self, index: int, a: int, count: int) -> tuple[int, int]:
        """Return the index of the visible state after a slot, and the slot's cost.

        The slot starts from visible state `index`, with a arrivals and a request of `count`.
        """
        jobs, s, starting, _, started = self.visible_states[index]
        jobs, starting, cost = play_slot(self.model, jobs, a, s, starting, count, self.inputs)
        require(cost * (len(self.target) + 1) < 2**62, "The table's costs are out of range.")
        after = VisibleState(
            jobs, count, starting, -1 if self.step is None else a, started or a > 0
        )
        if after not in self._numbers:
            self._numbers[after] = len(self.visible_states)
            self.visible_states.append(after)
        return self._numbers[after], cost

    def _drain_costs(self, cost: Any, states: Any) -> Any:
        """Return the policy's cost of finishing from each of `states`, if no more jobs arrive.

        `cost` holds each state's cost for a slot without arrivals. This is pointer jumping: each
        round doubles the slots that are covered.
        """
        waiting = self._per_state([any(visible.jobs) for visible in self.visible_states]) > 0
        ahead = np.where(waiting, self.target[:, 0], np.arange(len(cost)))
        require(ahead.min() >= 0, "The table does not say how the last jobs are finished.")
        cost = np.where(waiting, cost, 0)
        for _ in range(len(cost).bit_length()):
            cost, ahead = cost + cost[ahead], ahead[ahead]
        require(not waiting[ahead[states]].any(), "The policy can leave a job waiting for ever.")
        shutdown_cost = self._per_state(
            [self.model.switch_cost(visible.servers, 0) for visible in self.visible_states]
        )
        require(shutdown_cost.max() < 2**61, "The table's costs are out of range.")
        return (cost + shutdown_cost[ahead])[states]

    def jobs_and_servers(self, state: int) -> tuple[int, int]:
        visible = self.visible_states[self.visible_index[state]]
        return sum(visible.jobs), visible.servers

    def player(self) -> Player:
        """Return a player that looks up its decisions in the arrays. Its memory is the state p."""

        def decide(n: int, s: int, memory: Memory, given: Inputs) -> tuple[int, Memory]:
            edge = int(memory[0]), given.arrived
            require(self.target[edge] >= 0, f"The certificate has no decision for n={n}, s={s}.")
            return int(self.servers[edge]), (int(self.target[edge]),)

        return Player(decide, (0,), self.inputs)
