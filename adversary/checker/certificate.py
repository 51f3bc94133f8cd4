"""The check of an upper bound: no edge of the joint graph gains more than the potential falls.

The graph is rebuilt here from the policy's saved decisions and the rules of the model. Nothing
else in the certificate is trusted. docs/proofs.md gives the argument.
"""

import functools
import heapq
import itertools
import math
import zipfile
import zlib
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from adversary.checker.model import (
    CheckerModel,
    Discrepancy,
    Jobs,
    Memory,
    Player,
    require,
    visible,
)
from adversary.checker.object_states import check_renumbered
from adversary.checker.policy_arrays import TabledPolicy, play_slot
from adversary.saved import store
from adversary.saved.documents import CertificateJson, LimitsJson
from adversary.saved.schema import validate
from sim.inputs import Inputs

Move = tuple[int, int]  # servers, and the number of the next queue
Core = tuple[Jobs, int, Memory, tuple[int, ...]]  # jobs, servers, memory, `Rules.starting`


def saved_player(tables: CertificateJson, actual: Player | None) -> Player:
    """The policy as the certificate tabulates it, compared with the actual one if there is one."""
    answers: dict[tuple[Any, ...], tuple[int, Memory]] = {
        (n, s, tuple(m), *seen): (count, tuple(kept))
        for n, s, m, count, kept, *seen in tables["decisions"]
    }
    start, inputs = tuple(tables["policy_states"][0][2]), tuple(tables.get("inputs", ()))
    if actual:
        require(actual.memory == start, "The policy starts with another memory than the saved one.")
        require(actual.inputs == inputs, "The policy reads other inputs than the saved ones.")
        for (n, s, memory, *seen), answer in answers.items():
            same = actual.decide(n, s, memory, Inputs(*seen or (0, s))) == answer
            require(same, f"At n={n}, s={s} the policy does not decide as the certificate says.")

    def decide(n: int, s: int, memory: Memory, given: Inputs) -> tuple[int, Memory]:
        seen = visible(given, inputs, s).values() if inputs else ()
        if (answer := answers.get((n, s, memory, *seen))) is None:
            raise Discrepancy(f"The certificate has no decision for n={n}, s={s}.")
        return answer

    return Player(decide, start, inputs)


def check_files(
    folder: Path, ratio: Fraction, limits: LimitsJson, rules: CheckerModel, actual: Player | None
) -> tuple[Player, int]:
    """Check a saved certificate. Returns the policy as it tabulates it, and its joint states."""
    try:
        tables = validate(CertificateJson, store.read(folder / "certificate.json"))
        potential = np.load(folder / "potential.npy", mmap_mode="r", allow_pickle=False)
        arrays = None
        if not tables["policy_states"]:
            with np.load(folder / "policy.npz", allow_pickle=False) as file:
                arrays = dict(file)
    except (OSError, EOFError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise Discrepancy(f"The certificate cannot be read: {error}") from None
    if arrays is None:
        if actual and actual.policy and actual.policy.is_object:
            check_renumbered(tables, actual)
            actual = None
        player = saved_player(tables, actual)
        check_certificate(ratio, limits, tables, potential, rules, player)
        return player, potential.size
    require(potential.ndim == 3, "The potential is misshapen.")
    inputs = tuple(tables.get("inputs", ()))
    policy = TabledPolicy(arrays, potential.shape[2], inputs, limits, rules)
    _check_potential(ratio, limits, policy, _OfflineMoves(tables, rules), potential)
    if actual:
        policy.compare(actual)
    return policy.player(), potential.size


def check_certificate(
    ratio: Fraction,
    limits: LimitsJson,
    tables: CertificateJson,
    potential: Any,
    rules: CheckerModel,
    player: Player,
) -> None:
    """Check a certificate that lists the policy's states."""
    policy = _ListedPolicy(tables, limits, rules, player)
    _check_potential(ratio, limits, policy, _OfflineMoves(tables, rules), potential)


def _check_potential(
    ratio: Fraction,
    limits: LimitsJson,
    policy: "_ListedPolicy | TabledPolicy",
    offline: "_OfflineMoves",
    potential: Any,
) -> None:
    rules, shape = offline.rules, (offline.nodes, offline.top + 1, policy.count)
    require(potential.shape == shape and potential.dtype.kind == "i", "The potential is misshapen.")
    require(
        potential[offline.start, rules.initial, 0] <= 0, "The potential of the start is above 0."
    )

    drains = offline.drains()
    max_cost = rules.ready_slot(offline.cap + limits["peak"], 0, offline.top) + max(drains.values())
    largest = max(int(potential.max()), -int(potential.min())) + ratio.numerator * (max_cost or 1)
    costs = [policy.endings[1], *(costs for _, _, costs in policy.edges.values())]
    largest += ratio.denominator * max(int(np.max(each, initial=1)) for each in costs)
    kind: Any = np.int32 if largest < 2**30 else np.int64 if largest < 2**62 else object
    potential = np.array(potential, kind, order="C")

    def fail(what: str, queue: int, short: Any, states: Any) -> None:
        servers, k = np.argwhere(short)[0]
        n, s = policy.fleet(states[k])
        raise Discrepancy(
            f"The certificate fails {what} from the state where the policy has {n} jobs "
            f"and {s} servers, and the offline side {offline.count(queue)} and {servers}."
        )

    ends, gains = policy.endings[0], ratio.denominator * policy.endings[1].astype(kind)
    levels = range(offline.top + 1)
    for queue in range(shape[0]):
        paid = np.array([[ratio.numerator * drains[queue, s]] for s in levels], kind)
        if (short := np.take(potential[queue], ends, axis=1) < gains - paid).any():
            fail("on ending the run", queue, short, ends)

    switch = [
        np.array([[ratio.numerator * rules.ready_slot(0, s, to)] for s in levels], kind)
        for to in levels
    ]
    edges = {
        a: (sources, targets, ratio.denominator * costs.astype(kind))
        for a, (sources, targets, costs) in policy.edges.items()
        if len(sources)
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
            here = onward - ratio.numerator * rules.unit * n - switch[servers]
            best = here if best is None else np.maximum(best, here, out=best)
        for queue, a in members:
            sources, targets, gains = edges[a]
            have = potential[queue] if len(sources) == shape[2] else potential[queue][:, sources]
            if (short := have < gains + np.take(np.asarray(best), targets, axis=1)).any():
                fail(f"on {a} arrivals", queue, short, sources)


class _ListedPolicy:
    """A state is a core, the last arrivals (or -1), and whether a job has come."""

    def __init__(
        self, tables: CertificateJson, limits: LimitsJson, rules: CheckerModel, player: Player
    ) -> None:
        self.rules, self.player = rules, player
        self.states = [
            ((tuple(j), s, tuple(m), tuple(starting)), a, job)
            for j, s, m, a, job, *starting in tables["policy_states"]
        ]
        numbers = {state: number for number, state in enumerate(self.states)}
        start = (
            (rules.no_jobs, rules.initial, player.memory, rules.starting([], player.inputs)),
            -1,
            False,
        )
        require(self.states[0] == start, "The first policy state is not the start.")
        step = limits["max_step"]
        floor = max(limits["floor"], step == 0)  # a sequence that starts at 0 then has no job
        edges: dict[int, tuple[list[int], list[int], list[int]]] = {
            a: ([], [], []) for a in range(floor, limits["peak"] + 1)
        }
        endings: dict[int, int] = {}
        self._drains: dict[Core, int] = {}
        for number, (core, last, started) in enumerate(self.states):
            for a, (sources, targets, costs) in edges.items():
                if step is None or last < 0 or abs(a - last) <= step:
                    following, cost = self._slot(core, a)
                    target = (following, -1 if step is None else a, bool(started or a))
                    if target not in numbers:
                        raise Discrepancy(
                            f"The policy reaches a state that is not listed: {target}."
                        )
                    sources.append(number)
                    targets.append(numbers[target])
                    costs.append(cost)
            if started:
                endings[number] = self._drain(core)
        self.count = len(self.states)
        self.edges = {
            a: (np.array(sources, int), np.array(targets, int), np.array(costs, object))
            for a, (sources, targets, costs) in edges.items()
        }
        self.endings = np.array(list(endings), int), np.array(list(endings.values()), object)

    def _slot(self, core: Core, a: int) -> tuple[Core, int]:
        jobs, s, memory, starting = core
        ready = starting[-1] if starting else s
        count, memory = self.player.decide(sum(jobs) + a, s, memory, Inputs(a, ready))
        jobs, starting, cost = play_slot(
            self.rules, jobs, a, s, starting, count, self.player.inputs
        )
        return (jobs, count, memory, starting), cost

    def fleet(self, state: int) -> tuple[int, int]:
        (jobs, servers, *_), *_ = self.states[state]
        return sum(jobs), servers

    def _drain(self, core: Core) -> int:
        trail: dict[Core, int] = {}
        while any(core[0]) and core not in self._drains:
            require(core not in trail, "The policy can leave a job waiting for ever.")
            following, trail[core] = self._slot(core, 0)
            core = following
        total = self._drains.get(core, self.rules.switch(core[1], 0))
        for core, cost in reversed(trail.items()):
            total = self._drains[core] = total + cost
        return total


class _OfflineMoves:
    """Queues of fewer than `cap` jobs, then one for `cap` or more; `top` means `top` or more.

    Only ready servers are counted. The queues are listed once more for each slot of the start-up
    that is still to come, in which at most the initial servers are ready.
    """

    def __init__(self, tables: CertificateJson, rules: CheckerModel) -> None:
        self.rules, self.cap, self.top = rules, tables["backlog_cap"], tables["server_cap"]
        self.queues: list[Jobs] = [tuple(queue) for queue in tables["offline_queues"]]
        self.numbers = {queue: number for number, queue in enumerate(self.queues)}
        expected = math.comb(self.cap - 1 + rules.size, rules.size)
        sound = all(len(q) == rules.size and min(q) >= 0 and sum(q) < self.cap for q in self.queues)
        whole = len(self.queues) == len(self.numbers) == expected and not any(self.queues[0])
        require(
            sound and whole and self.top > rules.initial, "The offline states are not all listed."
        )
        self.many = len(self.queues)
        self.start = rules.startup * (self.many + 1)
        self.nodes = self.start + self.many + 1

    def count(self, node: int) -> int:
        queue = node % (self.many + 1)
        return self.cap if queue == self.many else sum(self.queues[queue])

    def loaded(self, node: int, a: int) -> tuple[int, Jobs | int]:
        delay, queue = divmod(node, self.many + 1)
        return delay, a if queue == self.many else self.rules.arrive(self.queues[queue], a)

    def moves(self, node: int, a: int) -> tuple[int, set[Move]]:
        """The fewest jobs that can be present, and every move that some real state could make."""
        delay, queue = divmod(node, self.many + 1)
        moves = self._free_moves(queue, a)
        if delay:
            ahead = (delay - 1) * (self.many + 1)
            moves = {(s, ahead + target) for s, target in moves if s <= self.rules.initial}
        return self.count(queue) + a, moves

    def _free_moves(self, queue: int, a: int) -> set[Move]:
        rules, moves = self.rules, set()
        if queue == self.many:
            for servers, target in itertools.product(range(self.top + 1), range(self.many + 1)):
                fewest = self.cap + a - servers * rules.capacity
                if servers == self.top or target == self.many or self.count(target) >= fewest:
                    moves.add((servers, target))
            return moves
        jobs = rules.arrive(self.queues[queue], a)
        for served in itertools.product(*(range(present + 1) for present in jobs)):
            if served == jobs or sum(served) % rules.capacity == 0:
                target = self.numbers.get(rules.advance(jobs, served), self.many)
                busy = rules.needed(sum(served))
                spare = self.top if rules.idling and served == jobs else 0
                moves |= {(min(busy + idle, self.top), target) for idle in range(spare + 1)}
        return moves

    def drains(self) -> dict[tuple[int, int], int]:
        """The least cost of finishing from each (queue, servers), by Dijkstra from the end."""
        into: dict[Move, list[tuple[int, int]]] = {}
        ended = range(0, self.nodes, self.many + 1)
        for queue in set(range(self.nodes)) - set(ended):
            n, moves = self.moves(queue, 0)
            for move in moves:
                into.setdefault(move, []).append((queue, n))
        slot = functools.cache(self.rules.ready_slot)
        least = {
            (queue, s): self.rules.switch(s, 0) for queue in ended for s in range(self.top + 1)
        }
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
