"""A policy's states by the million, found by compiled code.

Python tabulates some ten thousand states a second, and a policy with a sliding window has far more.
Only the answers are kept: the servers and the next state, for each state and count of arrivals.

A proof is about the policy as Python evaluates it. So Python is asked again: for every answer of a
user's policy, and for a sample of a built-in one's. `verify` repeats them all.
"""

import io
from typing import NamedTuple

import numpy as np

from adversary.compute.budget import Budget
from adversary.exact.automaton import BARRED, LINE, Automaton, Transitions, check_range
from policies.compiling.engine import CompiledPolicy
from sim.compiled_simulator import Native, admit, ask, serve
from sim.costs import slot_cost, switching_cost, terms_of
from sim.inputs import Inputs
from sim.jit import Ints, bare_kernel
from sim.model import Model

_BATCH, _SAMPLE = 20_000, 4000  # states
_BYTES_PER_EDGE = 72  # here, and while the table is arranged


class StateTable(NamedTuple):
    """`servers[p, a]` and `target[p, a]` for a arrivals in state p, or BARRED if not needed.

    States are numbered breadth first, and each was found by the edge `found_by[p]`. Those that the
    arrivals can reach come first. The others only occur while the last jobs are finished.
    """

    servers: Ints
    target: Ints
    found_by: Ints

    @property
    def bytes(self) -> int:
        return sum(part.nbytes for part in self)

    def lead_in(self, number: int) -> list[int]:
        """The shortest arrivals that reach a state."""
        arrivals = []
        while number:
            number, jobs = divmod(int(self.found_by[number]), self.target.shape[1])
            arrivals.append(jobs)
        return arrivals[::-1]

    def file(self) -> io.BytesIO:
        file = io.BytesIO()
        servers = self.servers.astype(np.min_scalar_type(-int(self.servers.max()) - 1))
        np.savez(file, servers=servers, target=self.target)
        return file


class Counted(NamedTuple):
    census: StateTable
    table: Transitions
    drains: Ints  # as in a closure
    starving: Ints  # the states from which the policy never finishes


def tabulate_compiled(
    automaton: Automaton, alphabet: range, most: float, budget: Budget
) -> Counted | None:
    """Return every state, or None if they are over `most` or the policy cannot be compiled."""
    evaluator, model = automaton.evaluator, automaton.evaluator.model
    if not all(type(cell) is int and abs(cell) < 2**63 for cell in evaluator.rule.memory):
        return None
    if (engine := CompiledPolicy(evaluator.policy, model)).fallback_reason:
        return None
    # A row is the simulator's state, the last arrivals, and whether a job has come.
    start = np.append(engine.start(), [-1, 0])
    hidden = bool(model.startup) and "ready" not in automaton.inputs
    start[-3] *= not hidden
    room = budget.machine.memory - automaton.bytes
    edge = 200 + 10 * len(start)  # steps
    most = min(most, budget.total / 8 / edge / len(alphabet))
    most = int(min(most, 2**29, room / (start.nbytes + 40 + _BYTES_PER_EDGE * alphabet.stop)))
    rows = np.empty((most + alphabet.stop + 1, len(start)), np.int64)
    shape = len(rows), alphabet.stop
    census = StateTable(
        np.empty(shape, np.int64), np.empty(shape, np.int32), np.empty(len(rows), int)
    )
    rows[0] = start
    slots = np.zeros(2 ** (2 * len(rows)).bit_length(), np.int32)
    step = -1 if automaton.max_step is None else automaton.max_step

    def visit(policy: Native, count: int, live: int) -> int:
        done = 0
        while done < count <= most:
            stop = min(count, done + _BATCH)
            budget.spend((stop - done) * (1 if live else len(alphabet)) * edge)
            limits = alphabet.start, step, hidden, live
            count = _visit(policy, rows, slots, census, limits, done, stop, count, start.copy())
            done = stop
        return count if 0 < count <= most else 0

    live = engine.run(lambda policy: visit(policy, 1, 0))
    if not (count := live and engine.run(lambda policy: visit(policy, live, live))):
        return None
    census, rows = StateTable(*(part[:count] for part in census)), rows[:count]
    places = _places(rows, model.job_size - 1)
    if not _agrees(automaton, census, rows, places, budget):
        return None
    return _priced(census, rows, places[:live], alphabet, automaton.max_step, model)


def _places(rows: Ints, newest: int) -> Ints:
    """Put states on one line only if they differ in nothing but their newest jobs."""
    factors: Ints = np.random.default_rng(0).integers(2**62, size=rows.shape[1:])
    factors[newest] = 0
    _, first, alike = np.unique(rows @ factors, return_index=True, return_inverse=True)
    line = first[alike]
    for start in range(0, len(rows), _BATCH):
        some = slice(start, start + _BATCH)
        if ((rows[line[some]] != rows[some]) & (factors > 0)).any():  # two hashes collide
            line[some] = np.arange(len(rows))[some]
    return np.asarray(line * LINE + rows[:, newest] % LINE)


def _agrees(
    automaton: Automaton, census: StateTable, rows: Ints, places: Ints, budget: Budget
) -> bool:
    """Whether Python gives the same answers."""
    evaluator, size = automaton.evaluator, automaton.evaluator.model.job_size
    memory = slice(size + 1, size + 1 + len(evaluator.rule.memory))
    stride, choices = 1 + evaluator.policy.builtin * len(rows) // _SAMPLE, census.target.shape[1]
    edges = np.flatnonzero(census.target[::stride] != BARRED)
    edges += edges // choices * choices * (stride - 1)
    if "arrived" not in automaton.inputs and automaton.max_step is None:
        # The compiled policy was asked the same on all the edges with one place after arrivals.
        edges = edges[np.unique(places[edges // choices] + edges % choices, return_index=True)[1]]
    if len(edges) * automaton.step_cost > budget.left:
        return False
    for batch in np.array_split(edges, 1 + len(edges) // _BATCH):
        p, a = np.divmod(batch, choices)
        budget.spend(len(p) * automaton.step_cost)
        ready = rows[p, -3 if "ready" in automaton.inputs else size]
        n, s = rows[p, :size].sum(axis=1) + a, rows[p, size]
        before, after = (map(tuple, rows[k, memory].tolist()) for k in (p, census.target[p, a]))
        inputs = map(Inputs, a.tolist(), ready.tolist())
        given = map(evaluator.rule.decide, n.tolist(), s.tolist(), before, inputs)
        if list(given) != list(zip(census.servers[p, a].tolist(), after, strict=True)):
            return False
    return True


def _priced(
    census: StateTable,
    rows: Ints,
    places: Ints,
    alphabet: range,
    max_step: int | None,
    model: Model,
) -> Counted:
    terms, live = terms_of(model), len(places)
    size, jobs, servers = model.job_size, np.arange(alphabet.stop), census.servers.clip(0)
    n, s, last, started = rows[:, :size].sum(axis=1), rows[:, size], rows[:, -2], rows[:, -1]
    top, most = max(int(servers.max()), model.initial), int(n.max()) + alphabet.stop
    check_range(max(slot_cost(terms, most, k, top, top) for k in (0, most)) * (len(rows) + 1))
    work = rows[:, :size] @ np.arange(1, size + 1)
    served = work[:, None] + size * jobs - work[census.target]
    cost = slot_cost(terms, n[:, None] + jobs, served, servers, servers - s[:, None])

    # Each round doubles the slots of a drain that are summed up.
    ahead = np.where(n > 0, census.target[:, 0], np.arange(len(rows)))
    paid = cost[:, 0] * (n > 0)
    for _ in range(len(rows).bit_length()):
        if n[ahead].any():
            paid, ahead = paid + paid[ahead], ahead[ahead]
    drains = np.where(started, paid + switching_cost(terms, -s[ahead]), BARRED)[:live]

    target = census.target[:live, alphabet.start :]
    if max_step is not None:  # the edge of a drain may be one that the limit bars
        near = np.abs(jobs[alphabet.start :] - last[:live, None]) <= max_step
        target = np.where(near | (last[:live, None] < 0), target, BARRED)
    table = Transitions(alphabet, target, cost[:live, alphabet.start :], places)
    return Counted(census, table, drains, np.flatnonzero(n[ahead[:live]]))


@bare_kernel
def _visit(
    policy: Native,
    rows: Ints,
    slots: Ints,
    census: StateTable,
    limits: tuple[int, int, bool, int],
    start: int,
    stop: int,
    count: int,
    row: Ints,
) -> int:
    """Add the edges of some states. Returns how many states there are now, or 0 on a failure.

    Once the number of `live` states is given, it adds only the edges that their drains lack.
    `slots` is a hash table of state numbers, from 1.
    """
    (floor, step, hidden, live), width, choices = limits, len(row), census.target.shape[1]
    state = row[: width - 2]
    for p in range(start, stop):
        last = rows[p, width - 2]
        for a in range(choices):
            if p >= live:
                census.servers[p, a] = census.target[p, a] = BARRED
            barred = a < floor or (last >= 0 and abs(a - last) > step)
            if (a > 0 or census.target[p, 0] != BARRED) if live else barred:
                continue
            for k in range(width):
                row[k] = rows[p, k]
            n = admit(policy, state, a)
            if live and n == 0:
                continue
            servers = ask(policy, n, a, state)
            if servers < 0 or count == len(rows):
                return 0
            serve(policy, state, n, servers)
            if hidden:
                row[width - 3] = 0
            row[width - 2], row[width - 1] = a if step >= 0 else -1, row[width - 1] or a > 0

            key, differs, target = 0, 0, 0
            for k in range(width):
                key = (key ^ key >> 29 ^ row[k]) * 0x2545F4914F6CDD1D
                differs |= row[k] ^ rows[0, k]
            at = key >> 24
            while differs:
                at = (at + 1) & (len(slots) - 1)
                target, differs = slots[at], 0
                if target == 0:
                    target = slots[at] = count
                    census.found_by[count] = p * choices + a
                    count += 1
                    for k in range(width):
                        rows[target, k] = row[k]
                for k in range(width):
                    differs |= row[k] ^ rows[target, k]
            census.servers[p, a], census.target[p, a] = servers, target
    return count
