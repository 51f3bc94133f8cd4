"""A policy that a certificate gives as two arrays, because its states are too many to list.

In state p, a arrivals make it request `servers[p, a]` and go on to state `target[p, a]`. A state's
jobs and servers are not saved: they are worked out here from the start, along every edge.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adversary.checker.model import CheckerModel, Discrepancy, Jobs, Memory, Player, require
from adversary.saved.documents import LimitsJson
from sim.inputs import Inputs

Starting = tuple[int, ...]  # see `Rules.starting`

_BATCH = 100_000  # edges


class Outside(NamedTuple):
    """All of a state but the policy's memory."""

    jobs: Jobs
    servers: int
    starting: Starting
    last: int
    started: bool


def play_slot(
    rules: CheckerModel,
    jobs: Jobs,
    a: int,
    s: int,
    starting: Starting,
    count: int,
    inputs: Sequence[str],
) -> tuple[Jobs, Starting, int]:
    """Return the jobs and starting servers after a arrivals and a request, and the slot's cost."""
    jobs = rules.arrive(jobs, a)
    n, ready = sum(jobs), count
    feasible = count >= 0 and (rules.idling or count <= rules.needed(n))
    require(feasible, "A saved decision is not feasible.")
    if starting:
        requests = [*starting[-2::-1], s, count]  # these leave the same servers starting
        ready, starting = min(requests), rules.starting(requests, inputs)
    return rules.advance(jobs, rules.shortest(jobs, ready)), starting, rules.slot(n, s, count)


class TabledPolicy:
    """The first `count` states must hold all that the arrivals can reach. Others may end a run."""

    def __init__(
        self,
        arrays: Any,
        count: int,
        inputs: tuple[str, ...],
        limits: LimitsJson,
        rules: CheckerModel,
    ) -> None:
        self.servers, self.target = servers, target = arrays["servers"], arrays["target"]
        self.count, self.inputs, self.rules, self.step = count, inputs, rules, limits["max_step"]
        sound = servers.shape == target.shape == (len(target), limits["peak"] + 1)
        sound = sound and servers.dtype.kind == target.dtype.kind == "i"
        require(
            sound and target.max() < len(target) >= count > 0, "The policy's table is misshapen."
        )
        start = Outside(rules.no_jobs, rules.initial, rules.starting([], inputs), -1, False)
        self.outsides, self._numbers = [start], {start: 0}
        self.outside = np.full(len(target), -1)  # of each state
        self.outside[0] = 0
        cost = np.zeros(target.shape, np.int64)
        for p, a in self._edges():
            self._follow(p, a, cost)

        last = self._each([outside.last for outside in self.outsides])[:count]
        self.edges = {}
        for a in range(max(limits["floor"], self.step == 0), limits["peak"] + 1):
            p = np.flatnonzero((last < 0) | (np.abs(a - last) <= (self.step or 0)))
            listed = (target[p, a] >= 0) & (target[p, a] < count)
            require(listed.all(), "The policy reaches a state that is not listed.")
            self.edges[a] = p, target[p, a], cost[p, a]
        ends = np.flatnonzero(self._each([outside.started for outside in self.outsides])[:count])
        self.endings = ends, self._drains(cost[:, 0], ends)

    def _each(self, values: list[Any]) -> Any:
        return np.array(values, np.int64)[self.outside]

    def _edges(self) -> Iterator[tuple[Any, Any]]:
        """Yield the edges in batches, each from states that those before it have reached."""
        done, most = 0, 1 + _BATCH // self.target.shape[1]
        while done < len(self.target):
            reached = np.append(self.outside[done : done + most], -1) >= 0
            require(reached[0], "The table holds a state that no earlier one leads to.")
            p, a = np.nonzero(self.target[done : (stop := done + int(reached.argmin()))] >= 0)
            yield p + done, a
            done = stop

    def _follow(self, p: Any, a: Any, cost: Any) -> None:
        slots = list(
            zip(self.outside[p].tolist(), a.tolist(), self.servers[p, a].tolist(), strict=True)
        )
        results = {slot: self._slot(*slot) for slot in set(slots)}
        after, cost[p, a] = np.array([results[slot] for slot in slots], np.int64).reshape(-1, 2).T
        targets = self.target[p, a]
        new = self.outside[targets] < 0
        self.outside[targets[new]] = after[new]
        require((self.outside[targets] == after).all(), "Two edges of the table disagree.")

    def _slot(self, outside: int, a: int, count: int) -> tuple[int, int]:
        jobs, s, starting, _, started = self.outsides[outside]
        jobs, starting, cost = play_slot(self.rules, jobs, a, s, starting, count, self.inputs)
        require(cost * (len(self.target) + 1) < 2**62, "The table's costs are out of range.")
        after = Outside(jobs, count, starting, -1 if self.step is None else a, started or a > 0)
        if self._numbers.setdefault(after, len(self.outsides)) == len(self.outsides):
            self.outsides.append(after)
        return self._numbers[after], cost

    def _drains(self, cost: Any, states: Any) -> Any:
        """The cost of finishing from the states. Each round doubles the slots that it covers."""
        waiting = self._each([any(outside.jobs) for outside in self.outsides]) > 0
        ahead = np.where(waiting, self.target[:, 0], np.arange(len(cost)))
        require(ahead.min() >= 0, "The table does not say how the last jobs are finished.")
        cost = cost * waiting
        for _ in range(len(cost).bit_length()):
            cost, ahead = cost + cost[ahead], ahead[ahead]
        require(not waiting[ahead[states]].any(), "The policy can leave a job waiting for ever.")
        off = self._each([self.rules.switch(outside.servers, 0) for outside in self.outsides])
        require(off.max() < 2**61, "The table's costs are out of range.")
        return (cost + off[ahead])[states]

    def fleet(self, state: int) -> tuple[int, int]:
        outside = self.outsides[self.outside[state]]
        return sum(outside.jobs), outside.servers

    def compare(self, actual: Player) -> None:
        """Ask the policy on every edge. Each state must stand for one memory."""
        require(actual.inputs == self.inputs, "The policy reads other inputs than the saved ones.")
        memories: list[Memory | None] = [actual.memory, *[None] * (len(self.target) - 1)]
        seen = [(sum(o.jobs), o.servers, (o.starting or [o.servers])[-1]) for o in self.outsides]
        for p, a in self._edges():
            columns = p, a, self.outside[p], self.servers[p, a], self.target[p, a]
            for state, jobs, outside, count, target in zip(
                *map(np.ndarray.tolist, columns), strict=True
            ):
                n, s, ready = seen[outside]
                answer = actual.decide(n + jobs, s, memories[state] or (), Inputs(jobs, ready))
                if memories[target] is None:
                    memories[target] = answer[1]
                if answer != (count, memories[target]):
                    at = f"At n={n + jobs}, s={s}"
                    raise Discrepancy(f"{at} the policy does not decide as the certificate says.")

    def player(self) -> Player:
        """The policy as the table has it. Its memory is the state."""

        def decide(n: int, s: int, memory: Memory, given: Inputs) -> tuple[int, Memory]:
            edge = int(memory[0]), given.arrived
            require(self.target[edge] >= 0, f"The certificate has no decision for n={n}, s={s}.")
            return int(self.servers[edge]), (int(self.target[edge]),)

        return Player(decide, (0,), self.inputs)
