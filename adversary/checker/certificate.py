"""The check of an upper bound: no edge of the joint graph gains more than the potential falls.

The graph is rebuilt here from the policy's saved decisions and the rules of the model. Nothing
else in the certificate is trusted. docs/proofs.md gives the argument.
"""

import functools
import heapq
import itertools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from adversary.checker.rules import Discrepancy, Jobs, Memory, Player, Rules, require
from adversary.saved.documents import CertificateJson, LimitsJson

Move = tuple[int, int]  # servers, and the number of the next queue


def saved_player(tables: CertificateJson, actual: Player | None) -> Player:
    """The policy as the certificate tabulates it, compared with the actual one if there is one."""
    answers = {
        (n, s, tuple(m)): (count, tuple(kept)) for n, s, m, count, kept in tables["decisions"]
    }
    start = tuple(tables["policy_states"][0][2])
    if actual:
        require(actual.memory == start, "The policy starts with another memory than the saved one.")
        for (n, s, memory), answer in answers.items():
            same = actual.decide(n, s, memory) == answer
            require(same, f"At n={n}, s={s} the policy does not decide as the certificate says.")

    def decide(n: int, s: int, memory: Memory) -> tuple[int, Memory]:
        require((n, s, memory) in answers, f"The certificate has no decision for n={n}, s={s}.")
        return answers[n, s, memory]

    return Player(decide, start)


def check_certificate(
    ratio: Fraction,
    limits: LimitsJson,
    tables: CertificateJson,
    potential: Any,
    rules: Rules,
    player: Player,
) -> None:
    policy, offline = _Policy(tables, limits, rules, player), _Offline(tables, rules)
    shape = (len(offline.queues) + 1, offline.top + 1, len(policy.states))
    require(potential.shape == shape and potential.dtype.kind == "i", "The potential is misshapen.")
    require(potential[0, 0, 0] <= 0, "The potential of the start is above 0.")

    drains = offline.drains()
    dearest = rules.slot(offline.cap + limits["peak"], 0, offline.top) + max(drains.values())
    largest = max(int(potential.max()), -int(potential.min())) + ratio.numerator * dearest
    kind: Any = np.int64 if largest + ratio.denominator * policy.dearest < 2**62 else object
    potential = potential.astype(kind)

    def fail(what: str, queue: int, short: Any, states: Any) -> None:
        servers, k = np.argwhere(short)[0]
        jobs, s, *_ = policy.states[states[k]]
        raise Discrepancy(
            f"The certificate fails {what} from the state where the policy has {sum(jobs)} jobs "
            f"and {s} servers, and the offline side {offline.count(queue)} and {servers}."
        )

    ends = np.array(list(policy.endings))
    gains = np.array([ratio.denominator * cost for cost in policy.endings.values()], kind)
    levels = range(offline.top + 1)
    for queue in range(shape[0]):
        paid = np.array([[ratio.numerator * drains[queue, s]] for s in levels], kind)
        if (short := potential[queue][:, ends] < gains - paid).any():
            fail("on ending the run", queue, short, ends)

    switch = [
        np.array([[ratio.numerator * rules.switch(s, to)] for s in levels], kind) for to in levels
    ]
    edges = {
        a: (
            np.array(sources),
            np.array(targets),
            np.array([ratio.denominator * c for c in costs], kind),
        )
        for a, (sources, targets, costs) in policy.edges.items()
        if sources
    }
    # Edges that differ only in how the offline queue came about share their best continuation.
    groups: dict[object, list[tuple[int, int]]] = {}
    for queue, a in itertools.product(range(shape[0]), edges):
        groups.setdefault(offline.loaded(queue, a), []).append((queue, a))
    for members in groups.values():
        n, moves = offline.moves(*members[0])
        best = None
        for servers, group in itertools.groupby(sorted(moves), key=lambda move: move[0]):
            onward = potential[[target for _, target in group], servers].max(axis=0)
            here = onward - ratio.numerator * rules.slot(n, servers, servers) - switch[servers]
            best = here if best is None else np.maximum(best, here)
        for queue, a in members:
            sources, targets, gains = edges[a]
            have = potential[queue] if len(sources) == shape[2] else potential[queue][:, sources]
            if (short := have < gains + np.take(np.asarray(best), targets, axis=1)).any():
                fail(f"on {a} arrivals", queue, short, sources)


class _Policy:
    """A state is jobs, servers, memory, the last arrivals (or -1), and whether a job has come."""

    def __init__(
        self, tables: CertificateJson, limits: LimitsJson, rules: Rules, player: Player
    ) -> None:
        self.rules, self.player = rules, player
        self.states = [
            (tuple(j), s, tuple(m), a, job) for j, s, m, a, job in tables["policy_states"]
        ]
        numbers = {state: number for number, state in enumerate(self.states)}
        start = (rules.no_jobs, 0, player.memory, -1, False)
        require(self.states[0] == start, "The first policy state is not the start.")
        step = limits["max_step"]
        floor = max(limits["floor"], step == 0)  # a sequence that starts at 0 then has no job
        self.edges: dict[int, tuple[list[int], list[int], list[int]]] = {
            a: ([], [], []) for a in range(floor, limits["peak"] + 1)
        }
        self.endings: dict[int, int] = {}
        self._drains: dict[tuple[Jobs, int, Memory], int] = {}
        for number, (jobs, s, memory, last, started) in enumerate(self.states):
            for a, (sources, targets, costs) in self.edges.items():
                if step is None or last < 0 or abs(a - last) <= step:
                    core, cost = self._slot(rules.arrive(jobs, a), s, memory)
                    target = (*core, -1 if step is None else a, bool(started or a))
                    if target not in numbers:
                        raise Discrepancy(
                            f"The policy reaches a state that is not listed: {target}."
                        )
                    sources.append(number)
                    targets.append(numbers[target])
                    costs.append(cost)
            if started:
                self.endings[number] = self._drain((jobs, s, memory))
        slots = (cost for _, _, costs in self.edges.values() for cost in costs)
        self.dearest = max(itertools.chain(slots, self.endings.values()))

    def _slot(self, jobs: Jobs, s: int, memory: Memory) -> tuple[tuple[Jobs, int, Memory], int]:
        rules, n = self.rules, sum(jobs)
        count, memory = self.player.decide(n, s, memory)
        require(count >= 0 and (rules.idling or count <= n), "A saved decision is not feasible.")
        after = rules.advance(jobs, rules.shortest(jobs, count))
        return (after, count, memory), rules.slot(n, s, count)

    def _drain(self, core: tuple[Jobs, int, Memory]) -> int:
        trail: dict[tuple[Jobs, int, Memory], int] = {}
        while any(core[0]) and core not in self._drains:
            require(core not in trail, "The policy can leave a job waiting for ever.")
            following, trail[core] = self._slot(*core)
            core = following
        total = self._drains.get(core, self.rules.switch(core[1], 0))
        for core, cost in reversed(trail.items()):
            total = self._drains[core] = total + cost
        return total


class _Offline:
    """Queues of fewer than `cap` jobs, then one for `cap` or more; `top` means `top` or more."""

    def __init__(self, tables: CertificateJson, rules: Rules) -> None:
        self.rules, self.cap, self.top = rules, tables["backlog_cap"], tables["server_cap"]
        self.queues: list[Jobs] = [tuple(queue) for queue in tables["offline_queues"]]
        self.numbers = {queue: number for number, queue in enumerate(self.queues)}
        expected = math.comb(self.cap - 1 + rules.size, rules.size)
        sound = all(len(q) == rules.size and min(q) >= 0 and sum(q) < self.cap for q in self.queues)
        whole = len(self.queues) == len(self.numbers) == expected and not any(self.queues[0])
        require(sound and whole and self.top >= 1, "The offline states are not all listed.")
        self.many = len(self.queues)

    def count(self, queue: int) -> int:
        return self.cap if queue == self.many else sum(self.queues[queue])

    def loaded(self, queue: int, a: int) -> Jobs | int:
        return a if queue == self.many else self.rules.arrive(self.queues[queue], a)

    def moves(self, queue: int, a: int) -> tuple[int, set[Move]]:
        """The fewest jobs that can be present, and every move that some real state could make."""
        n, moves = self.count(queue) + a, set()
        if queue == self.many:
            for servers, target in itertools.product(range(self.top + 1), range(self.many + 1)):
                if servers == self.top or target == self.many or self.count(target) >= n - servers:
                    moves.add((servers, target))
            return n, moves
        jobs = self.rules.arrive(self.queues[queue], a)
        for served in itertools.product(*(range(present + 1) for present in jobs)):
            target = self.numbers.get(self.rules.advance(jobs, served), self.many)
            spare = self.top if self.rules.idling and served == jobs else 0
            moves |= {(min(sum(served) + idle, self.top), target) for idle in range(spare + 1)}
        return n, moves

    def drains(self) -> dict[tuple[int, int], int]:
        """The least cost of finishing from each (queue, servers), by Dijkstra from the end."""
        into: dict[Move, list[tuple[int, int]]] = {}
        for queue in range(1, self.many + 1):
            n, moves = self.moves(queue, 0)
            for move in moves:
                into.setdefault(move, []).append((queue, n))
        slot = functools.cache(self.rules.slot)
        least = {(0, s): self.rules.switch(s, 0) for s in range(self.top + 1)}
        frontier = sorted((cost, *state) for state, cost in least.items())
        while frontier:
            cost, queue, servers = heapq.heappop(frontier)
            for source, n in (
                into.get((servers, queue), []) if cost == least[queue, servers] else []
            ):
                for s in range(self.top + 1):
                    if (total := cost + slot(n, s, servers)) < least.get((source, s), math.inf):
                        least[source, s] = total
                        heapq.heappush(frontier, (total, source, s))
        return least
