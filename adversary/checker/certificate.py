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

from adversary.checker.array_decisions import check_array_decisions
from adversary.checker.model import (
    CheckerModel,
    Discrepancy,
    Jobs,
    Memory,
    Player,
    forecast_error,
    min_arrivals,
    require,
    saved_inputs,
    visible_inputs,
    work_in,
)
from adversary.checker.object_states import check_object_decisions
from adversary.checker.policy_arrays import ArrayPolicy, play_slot
from adversary.saved import store
from adversary.saved.documents import CertificateJson, LimitsJson
from adversary.saved.schema import validate
from sim.inputs import Inputs

Move = tuple[int, int]  # of the offline side: its servers, and its next node
# The policy's jobs, servers, memory and `CheckerModel.starting_servers`.
CoreState = tuple[Jobs, int, Memory, tuple[int, ...]]


def saved_player(tables: CertificateJson, actual: Player | None) -> Player:
    """Return a player that looks up its decisions in the certificate's table.

    If `actual` is given, raise Discrepancy unless that policy makes every decision in the table.
    """
    answers: dict[tuple[Any, ...], tuple[int, Memory]] = {
        (n, s, tuple(m), *input_values): (count, tuple(next_memory))
        for n, s, m, count, next_memory, *input_values in tables["decisions"]
    }
    start = tuple(tables["policy_states"][0][2])
    inputs = tuple(tables.get("inputs", ()))
    if actual:
        require(actual.memory == start, "The policy starts with another memory than the saved one.")
        require(actual.inputs == inputs, "The policy reads other inputs than the saved ones.")
        for (n, s, memory, *input_values), answer in answers.items():
            agrees = actual.decide(n, s, memory, saved_inputs(input_values, s)) == answer
            require(agrees, f"At n={n}, s={s} the policy does not decide as the certificate says.")

    def decide(n: int, s: int, memory: Memory, given: Inputs) -> tuple[int, Memory]:
        arrived, ready, forecast = visible_inputs(given, inputs, s).values()
        input_values = (arrived, ready, *forecast) if inputs else ()
        if (answer := answers.get((n, s, memory, *input_values))) is None:
            raise Discrepancy(f"The certificate has no decision for n={n}, s={s}.")
        return answer

    return Player(decide, start, inputs)


def check_certificate_files(
    folder: Path, ratio: Fraction, limits: LimitsJson, model: CheckerModel, actual: Player | None
) -> tuple[Player, int]:
    """Raise Discrepancy unless the certificate in `folder` proves the upper bound `ratio`.

    Return the policy as the certificate tabulates it, and the number of joint states. If `actual`
    is given, that policy must decide as the table does.
    """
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
            check_object_decisions(tables, actual)
            actual = None
        player = saved_player(tables, actual)
        check_certificate(ratio, limits, tables, potential, model, player)
        return player, potential.size
    require(potential.ndim == 3, "The potential is misshapen.")
    inputs = tuple(tables.get("inputs", ()))
    require("forecast" not in inputs, "A table in policy.npz cannot hold forecasts.")
    policy = ArrayPolicy(arrays, potential.shape[2], inputs, limits, model)
    _check_potential(ratio, limits, policy, _OfflineMoves(tables, model), potential)
    if actual:
        check_array_decisions(policy, actual)
    return policy.player(), potential.size


def check_certificate(
    ratio: Fraction,
    limits: LimitsJson,
    tables: CertificateJson,
    potential: Any,
    model: CheckerModel,
    player: Player,
) -> None:
    """Raise Discrepancy unless a certificate that lists the policy's states proves `ratio`."""
    policy = _ListedPolicy(tables, limits, model, player)
    _check_potential(ratio, limits, policy, _OfflineMoves(tables, model), potential)


def _check_potential(
    ratio: Fraction,
    limits: LimitsJson,
    policy: "_ListedPolicy | ArrayPolicy",
    offline: "_OfflineMoves",
    potential: Any,
) -> None:
    """Raise Discrepancy unless the potential proves the upper bound `ratio` = p / q.

    The potential is indexed by offline node, offline servers and policy state. The gain of a slot
    is q * policy cost - p * offline cost. The potential must be at most 0 at the start, at least
    the gain of ending the run at each state, and at least the gain of each edge plus the potential
    of its target.

    Both sides do the same work in a run. So both are charged `per_work` in the slots in which the
    policy does that work, and the offline graph need not know what it serves.
    """
    model = offline.model
    shape = (offline.nodes, offline.server_cap + 1, policy.count)
    require(potential.shape == shape and potential.dtype.kind == "i", "The potential is misshapen.")
    at_starts = potential[offline.start, model.initial, : policy.starts]
    require(at_starts.max() <= 0, "The potential of the start is above 0.")

    drain_costs = offline.drain_costs()
    # Choose the narrowest type in which no sum below can overflow.
    max_jobs = offline.backlog_cap + limits["peak"]
    max_cost = model.ready_slot_cost(max_jobs, 0, offline.server_cap) + max(drain_costs.values())
    largest = max(int(potential.max()), -int(potential.min())) + ratio.numerator * (max_cost or 1)
    costs = [policy.endings[1], *(costs for _, _, costs in policy.edges.values())]
    work_gain = (ratio.denominator - ratio.numerator) * model.per_work
    work = policy.work() if work_gain else np.zeros(policy.count, np.int8)
    largest += abs(work_gain) * (int(work.max()) + model.size * limits["peak"])
    largest += ratio.denominator * max(int(np.max(each, initial=1)) for each in costs)
    dtype: Any = np.int32 if largest < 2**30 else np.int64 if largest < 2**62 else object
    potential, work = np.array(potential, dtype, order="C"), work.astype(dtype)

    def fail(what: str, queue: int, violated: Any, states: Any) -> None:
        """Raise Discrepancy for the first true entry of `violated`, whose columns are `states`."""
        servers, k = np.argwhere(violated)[0]
        n, s = policy.jobs_and_servers(states[k])
        raise Discrepancy(
            f"The certificate fails {what} from the state where the policy has {n} jobs "
            f"and {s} servers, and the offline side {offline.job_count(queue)} and {servers}."
        )

    ends = policy.endings[0]
    gains = ratio.denominator * policy.endings[1].astype(dtype) + work_gain * work[ends]
    levels = range(offline.server_cap + 1)
    for queue in range(shape[0]):
        offline_costs = np.array([[ratio.numerator * drain_costs[queue, s]] for s in levels], dtype)
        violated = np.take(potential[queue], ends, axis=1) < gains - offline_costs
        if violated.any():
            fail("on ending the run", queue, violated, ends)

    switch = [
        np.array([[ratio.numerator * model.ready_slot_cost(0, s, to)] for s in levels], dtype)
        for to in levels
    ]
    edges = {
        a: (sources, targets, ratio.denominator * costs.astype(dtype))
        for a, (sources, targets, costs) in policy.edges.items()
        if len(sources)
    }
    for a, (sources, targets, gains) in edges.items() if work_gain else ():
        gains += work_gain * (work[sources] + model.size * a - work[targets])
    # Pairs (queue, a) that give the same offline queue after the arrivals have the same moves, so
    # the best move is found once for each group.
    groups: dict[object, list[tuple[int, int]]] = {}
    for queue, a in itertools.product(range(shape[0]), edges):
        groups.setdefault(offline.after_arrivals(queue, a), []).append((queue, a))
    for members in groups.values():
        n, moves = offline.moves(*members[0])
        best = None
        for servers, group in itertools.groupby(sorted(moves), key=lambda move: move[0]):
            onward = potential[[target for _, target in group], servers].max(axis=0)
            here = onward - ratio.numerator * model.per_job * n - switch[servers]
            best = here if best is None else np.maximum(best, here, out=best)
        for queue, a in members:
            sources, targets, gains = edges[a]
            is_each_once = len(sources) == shape[2] and policy.starts == 1
            current = potential[queue] if is_each_once else potential[queue][:, sources]
            violated = current < gains + np.take(np.asarray(best), targets, axis=1)
            if violated.any():
                fail(f"on {a} arrivals", queue, violated, sources)


class _ListedPolicy:
    """The policy's side of the joint graph, for a certificate that lists the policy's states.

    A state is a CoreState, the last arrivals (-1 at the start or without a step limit), whether a
    job has come, and the predictions for the coming slots if the policy reads them. The first
    `starts` states are the start with each such window. `count` is the number of states.
    `edges[a]` holds the arrays (sources, targets,
    costs) of the edges for a arrivals. `endings` holds the states at which the sequence may end,
    and the policy's cost of finishing from each.
    """

    def __init__(
        self, tables: CertificateJson, limits: LimitsJson, model: CheckerModel, player: Player
    ) -> None:
        self.model = model
        self.player = player
        self.states = [
            (
                (tuple(j), s, tuple(m), tuple(rest[: model.startup])),
                a,
                job,
                tuple(rest[model.startup :]),
            )
            for j, s, m, a, job, *rest in tables["policy_states"]
        ]
        numbers = {state: number for number, state in enumerate(self.states)}
        first_starting = model.starting_servers([], player.inputs)
        start = (model.no_jobs, model.initial, player.memory, first_starting), -1, False
        lookahead = model.lookahead if "forecast" in player.inputs else 0
        self._no_jobs_ahead = (0,) * lookahead
        predictions, error = range(limits["peak"] + 1), forecast_error(limits)
        self.starts: int = len(predictions) ** lookahead
        require(self.starts <= len(self.states), "The start is not listed with every forecast.")
        starts = [(*start, window) for window in itertools.product(predictions, repeat=lookahead)]
        require(self.states[: self.starts] == starts, "The first policy state is not the start.")
        step = limits["max_step"]
        edges: dict[int, tuple[list[int], list[int], list[int]]] = {
            a: ([], [], []) for a in range(min_arrivals(limits), limits["peak"] + 1)
        }
        endings: dict[int, int] = {}
        self._drain_costs: dict[CoreState, int] = {}
        play_slot = functools.cache(self._play_slot) if lookahead else self._play_slot
        for number, (core, last, started, window) in enumerate(self.states):
            windows = [(*window[1:], jobs) for jobs in predictions] if lookahead else [()]
            for a, (sources, targets, costs) in edges.items():
                if step is not None and last >= 0 and abs(a - last) > step:
                    continue
                for ahead in () if lookahead and abs(a - window[0]) > error else windows:
                    following, cost = play_slot(core, a, ahead)
                    target = (following, -1 if step is None else a, bool(started or a), ahead)
                    if target not in numbers:
                        raise Discrepancy(
                            f"The policy reaches a state that is not listed: {target}."
                        )
                    sources.append(number)
                    targets.append(numbers[target])
                    costs.append(cost)
            if started and not any(window):
                endings[number] = self._drain_cost(core)
        self.count = len(self.states)
        self.edges = {
            a: (np.array(sources, int), np.array(targets, int), np.array(costs, object))
            for a, (sources, targets, costs) in edges.items()
        }
        self.endings = np.array(list(endings), int), np.array(list(endings.values()), object)

    def _play_slot(self, core: CoreState, a: int, window: tuple[int, ...]) -> tuple[CoreState, int]:
        """Return the state after a slot with a arrivals, and the slot's cost."""
        jobs, s, memory, starting = core
        ready = starting[-1] if starting else s
        count, memory = self.player.decide(sum(jobs) + a, s, memory, Inputs(a, ready, window))
        jobs, starting, cost = play_slot(
            self.model, jobs, a, s, starting, count, self.player.inputs
        )
        return (jobs, count, memory, starting), cost

    def work(self) -> Any:
        """Return the units of work that the policy has left in each state."""
        return np.array([work_in(core[0]) for core, *_ in self.states], object)

    def jobs_and_servers(self, state: int) -> tuple[int, int]:
        (jobs, servers, *_), *_ = self.states[state]
        return sum(jobs), servers

    def _drain_cost(self, core: CoreState) -> int:
        """Return the policy's cost of finishing its jobs and switching off, if no more arrive."""
        path_costs: dict[CoreState, int] = {}
        while any(core[0]) and core not in self._drain_costs:
            require(core not in path_costs, "The policy can leave a job waiting for ever.")
            following, path_costs[core] = self._play_slot(core, 0, self._no_jobs_ahead)
            core = following
        total = self._drain_costs.get(core, self.model.switch_cost(core[1], 0))
        for core, cost in reversed(path_costs.items()):
            total = self._drain_costs[core] = total + cost
        return total


class _OfflineMoves:
    """The offline side of the joint graph, with saturating caps.

    There is a node for each queue of fewer than `backlog_cap` jobs, and then the node `overflow`
    for that many or more. A count of `server_cap` servers also means that many or more.

    Only ready servers are counted. The nodes are repeated for each slot of the start-up that is
    still to come, in which at most the initial servers are ready. `nodes` is their total number,
    and `start` is the node before the first slot.
    """

    def __init__(self, tables: CertificateJson, model: CheckerModel) -> None:
        self.model = model
        self.backlog_cap = tables["backlog_cap"]
        self.server_cap = tables["server_cap"]
        self.queues: list[Jobs] = [tuple(queue) for queue in tables["offline_queues"]]
        self.numbers = {queue: number for number, queue in enumerate(self.queues)}
        expected = math.comb(self.backlog_cap - 1 + model.size, model.size)
        is_valid = all(
            len(q) == model.size and min(q) >= 0 and sum(q) < self.backlog_cap for q in self.queues
        )
        is_complete = len(self.queues) == len(self.numbers) == expected and not any(self.queues[0])
        require(
            is_valid and is_complete and self.server_cap > model.initial,
            "The offline states are not all listed.",
        )
        self.overflow = len(self.queues)
        self.start = model.startup * (self.overflow + 1)
        self.nodes = self.start + self.overflow + 1

    def job_count(self, node: int) -> int:
        """Return the fewest jobs that the node can stand for."""
        queue = node % (self.overflow + 1)
        return self.backlog_cap if queue == self.overflow else sum(self.queues[queue])

    def after_arrivals(self, node: int, a: int) -> tuple[int, Jobs | int]:
        """Return a key that is equal for pairs (node, a) that have the same `moves`."""
        delay, queue = divmod(node, self.overflow + 1)
        return delay, a if queue == self.overflow else self.model.arrive(self.queues[queue], a)

    def moves(self, node: int, a: int) -> tuple[int, set[Move]]:
        """Return the fewest jobs present after a arrivals, and the moves from the node.

        The moves include every one that some real state behind the node could make.
        """
        delay, queue = divmod(node, self.overflow + 1)
        moves = self._moves_without_delay(queue, a)
        if delay:
            offset = (delay - 1) * (self.overflow + 1)
            moves = {(s, offset + target) for s, target in moves if s <= self.model.initial}
        return self.job_count(queue) + a, moves

    def _moves_without_delay(self, queue: int, a: int) -> set[Move]:
        """Return the moves from a queue after a arrivals, once the first start-up is over."""
        model = self.model
        moves = set()
        if queue == self.overflow:
            for servers, target in itertools.product(
                range(self.server_cap + 1), range(self.overflow + 1)
            ):
                fewest = self.backlog_cap + a - servers * model.capacity
                if (
                    servers == self.server_cap
                    or target == self.overflow
                    or self.job_count(target) >= fewest
                ):
                    moves.add((servers, target))
            return moves
        jobs = model.arrive(self.queues[queue], a)
        for served in itertools.product(*(range(present + 1) for present in jobs)):
            if served == jobs or sum(served) % model.capacity == 0:
                target = self.numbers.get(model.advance(jobs, served), self.overflow)
                busy = model.servers_needed(sum(served))
                spare = self.server_cap if model.idling and served == jobs else 0
                moves |= {(min(busy + idle, self.server_cap), target) for idle in range(spare + 1)}
        return moves

    def drain_costs(self) -> dict[tuple[int, int], int]:
        """Return the least cost of finishing from each (node, servers), by Dijkstra backwards."""
        predecessors: dict[Move, list[tuple[int, int]]] = {}
        empty_nodes = range(0, self.nodes, self.overflow + 1)
        for queue in set(range(self.nodes)) - set(empty_nodes):
            n, moves = self.moves(queue, 0)
            for move in moves:
                predecessors.setdefault(move, []).append((queue, n))
        slot_cost = functools.cache(self.model.ready_slot_cost)
        least = {
            (queue, s): self.model.switch_cost(s, 0)
            for queue in empty_nodes
            for s in range(self.server_cap + 1)
        }
        frontier = sorted((cost, *state) for state, cost in least.items())
        while frontier:
            cost, queue, servers = heapq.heappop(frontier)
            if cost != least[queue, servers]:  # a cheaper way was found after this one was pushed
                continue
            for source, n in predecessors.get((servers, queue), []):
                for s in range(self.server_cap + 1):
                    total = cost + slot_cost(n, s, servers)
                    if total < least.get((source, s), math.inf):
                        least[source, s] = total
                        heapq.heappush(frontier, (total, source, s))
        return least
