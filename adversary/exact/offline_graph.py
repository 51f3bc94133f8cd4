"""The moves open to the offline side, on finitely many states.

A state is a queue of fewer than `caps.backlog` jobs and at most `caps.servers` servers. Without
saturation, every path is a real schedule, so ratios found are lower bounds.

With saturation, one more queue, the last, stands for `caps.backlog` jobs or more, and
`caps.servers` stands for that many or more. Each is charged as its least value, and may move
wherever any of its values could. Every real schedule then maps to a path that costs no more, so
a bound on all paths is a bound on the ratio. With jobs of one unit, arrivals that fill a queue to
the cap may leave it any longer too. That only adds paths, and makes arrivals a plain shift.

Servers here are the ready ones (see `sim.offline`). The slots of a start-up delay allow only the
initial servers, so each has a copy of the queues: node `k * period + q` is queue q with k such
slots to come.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.costs import servers_for, usable_servers
from sim.jit import Ints
from sim.model import Model
from sim.queue import Queue

# Up to these numbers of offline states and joint states, the usual caps are tried first.
_SMALL_OFFLINE, _SMALL_JOINT = 300, 10**7
BACKLOG_BIT, SERVERS_BIT = 1, 2  # These mark a move that only the saturation of that cap allows.
_MAX_SIZE = 10**100  # Size estimates are cut here, so that they stay within a float.


class Caps(NamedTuple):
    """The limits of the offline graph, whether they saturate, and the model's start-up delay."""

    backlog: int
    servers: int
    saturate: bool
    startup: int = 0

    def raised(self, backlog: bool, servers: bool, usual: "Caps") -> "Caps":
        """Return these caps with the backlog cap, the server cap or both raised by about a third.

        A cap that is a little below its `usual` value goes to that value, which is often enough.
        """

        def higher(cap: int, stop: int) -> int:
            return stop if cap < stop <= cap * 3 // 2 + 1 else cap * 4 // 3 + 1

        return self._replace(
            backlog=higher(self.backlog, usual.backlog) if backlog else self.backlog,
            servers=higher(self.servers, usual.servers) if servers else self.servers,
        )

    def states(self, job_size: int) -> int:
        """Return the number of offline states, which are pairs of a node and a server count."""
        queues_ = math.comb(self.backlog - 1 + job_size, job_size) + self.saturate
        return min(queues_ * (self.startup + 1) * (self.servers + 1), _MAX_SIZE)


def usual_caps(peak: int, model: Model) -> Caps:
    """Return saturating caps that are high enough for most problems."""
    servers = max(servers_for(peak * model.job_size, model), model.initial) + 1
    return Caps(2 * peak + 2 * model.job_size, servers, True, model.startup)


def first_caps(peak: int, model: Model, policy_states: float = 1) -> tuple[Caps, Caps]:
    """Return small caps that find a good ratio cheaply, and the saturating caps to try first.

    Caps far below the usual ones are often enough. They are tried first, unless the graph with the
    usual caps is small anyway.
    """
    caps = usual_caps(peak, model)
    if caps.states(model.job_size) > min(_SMALL_OFFLINE, _SMALL_JOINT / policy_states):
        caps = usual_caps(-(-peak // 3), model)
    small = Caps(caps.backlog // 2 + 1, max(2, (caps.servers - 1) // 2, model.initial), False)
    return small._replace(startup=model.startup), caps


@dataclass(frozen=True, eq=False)
class OfflineGraph:
    """The offline side's nodes and moves, without their costs.

    Node q with a arrivals is the loaded queue `m = base[q] + a`, which holds `jobs[m]` jobs. Its
    moves are the rows `first[m]` to `first[m + 1]` of `moves`: the servers, the next node, and the
    bits of the caps whose saturation alone allows the move. A loaded queue that is listed in `full`
    may move to every queue of at least `fewest_left(m, servers)` jobs.
    """

    caps: Caps
    capacity: int
    queues: list[Queue]
    base: Ints
    jobs: Ints
    full: Ints
    first: Ints
    moves: Ints

    @property
    def period(self) -> int:
        """The number of queues, the saturated one included. Node k is queue `k % period`."""
        return len(self.queues) + self.caps.saturate

    @property
    def start(self) -> int:
        """The node before the first slot: an empty queue, with the whole start-up delay to come."""
        return self.caps.startup * self.period

    @functools.cached_property
    def sources(self) -> Ints:
        """The loaded queue of each move."""
        return np.repeat(np.arange(len(self.jobs)), np.diff(self.first))

    def fewest_left(self, loaded: Ints, servers: Ints) -> Ints:
        """Return the fewest jobs that the servers can leave of each loaded queue, up to the cap."""
        return _fewest_left(self.jobs[loaded], servers, self.caps, self.capacity)


def _fewest_left(jobs: Ints, servers: Ints, caps: Caps, capacity: int) -> Ints:
    return np.where(servers < caps.servers, np.clip(jobs - capacity * servers, 0, caps.backlog), 0)


def estimate_loaded_queues(caps: Caps, peak: int, job_size: int) -> int:
    """Estimate the number of loaded queues, for one slot of the start-up delay."""
    older = math.comb(caps.backlog - 2 + job_size, job_size - 1) + (job_size > 1)
    return min(math.comb(caps.backlog - 1 + job_size, job_size) + older * peak + 1, _MAX_SIZE)


def estimate_moves(caps: Caps, peak: int, model: Model) -> float:
    """Estimate how many moves `build` will look at."""
    size, jobs = model.job_size, caps.backlog + peak
    choices = jobs if caps.saturate else min(jobs, caps.servers * model.capacity + 1)
    splits = math.exp(min(size * math.log(choices / (size + 1) + 1), math.log(_MAX_SIZE)))
    full = (peak + 1) * caps.states(size) if caps.saturate else 0
    return estimate_loaded_queues(caps, peak, size) * splits + full


def build(caps: Caps, peak: int, model: Model) -> OfflineGraph:
    """Return the offline graph for these caps, with up to `peak` arrivals in a slot."""
    unloaded = _list_queues(model.job_size, caps.backlog - 1, 0)
    loaded = _list_queues(model.job_size, caps.backlog - 1, peak)
    base = np.flatnonzero(loaded.sum(axis=1) < caps.backlog)
    jobs = loaded.sum(axis=1)
    moves = _exact_moves(loaded, len(unloaded), caps, model)
    full = np.zeros(0, np.int64)
    if caps.saturate:
        base = np.append(base, caps.backlog if model.job_size == 1 else len(loaded))
        full = base[-1] + np.arange(peak + 1)
        jobs = np.append(jobs[: base[-1]], caps.backlog + np.arange(peak + 1))
        fewest = _fewest_left(jobs[full, None], np.arange(caps.servers + 1), caps, model.capacity)
        full_moves = np.argwhere(np.append(unloaded.sum(axis=1), caps.backlog) >= fewest[..., None])
        saturation_bits = BACKLOG_BIT | SERVERS_BIT * (full_moves[:, 1] == caps.servers)
        full_moves[:, 0] += base[-1]
        moves = np.concatenate([moves, np.column_stack([full_moves, saturation_bits])])
    # Sorted, and without the second copy of a move that is also an exact one.
    keys = np.ravel_multi_index(moves.T[:3], (len(jobs), caps.servers + 1, len(base)))
    moves = moves[np.unique(keys, return_index=True)[1]]

    startup_moves = moves[moves[:, 1] <= model.initial]
    delays = np.arange(caps.startup + 1)
    later = (
        startup_moves + np.array([(k + 1) * len(jobs), 0, k * len(base), 0]) for k in delays[:-1]
    )
    moves = np.concatenate([moves, *later])
    base, full = ((len(jobs) * delays[:, None] + rows).ravel() for rows in (base, full))
    jobs = np.tile(jobs, len(delays))
    first = np.searchsorted(moves[:, 0], np.arange(len(jobs) + 1))
    listed = list(map(tuple, unloaded.tolist()))
    return OfflineGraph(caps, model.capacity, listed, base, jobs, full, first, moves[:, 1:].copy())


def _expand_rows(rows: Ints, counts: Ints) -> Ints:
    """Repeat row i once for each value from 0 to `counts[i]`, with that value as a new column."""
    owner = np.repeat(np.arange(len(rows)), counts + 1)
    return np.column_stack([rows[owner], np.arange(len(owner)) - np.searchsorted(owner, owner)])


def _list_queues(job_size: int, max_jobs: int, arrivals: int) -> Ints:
    """Return, in dictionary order, the queues of up to `max_jobs` jobs.

    The list includes what up to `arrivals` new jobs make of those queues.
    """
    found: Ints = np.zeros((1, 0), np.int64)
    for size in range(1, job_size + 1):
        room = max_jobs + arrivals if size == job_size else max_jobs
        found = _expand_rows(found, room - found.sum(axis=1))
    return found


def _queue_indices(queues: Ints, max_jobs: int) -> Ints:
    """Return the index of each queue in the dictionary order of queues of up to `max_jobs` jobs."""
    numbers, room = np.zeros(len(queues), np.int64), np.full(len(queues), max_jobs)
    for sizes, jobs in zip(range(queues.shape[1], 0, -1), queues.T, strict=True):
        within = np.array([math.comb(total + sizes, sizes) for total in range(max_jobs + 1)])
        numbers += within[room] - within[room - jobs]
        room -= jobs
    return numbers


def _exact_moves(loaded: Ints, saturated_index: int, caps: Caps, model: Model) -> Ints:
    """Return the moves from loaded queues whose jobs are known exactly.

    Each row holds the loaded queue, the servers, the next queue and the saturation bits. A next
    queue at or above the backlog cap is given as `saturated_index`.
    """
    jobs = loaded.sum(axis=1)
    max_served = jobs.max() if caps.saturate else caps.servers * model.capacity
    rows: Ints = np.arange(len(loaded))[:, None]  # Then a column of jobs served for each size.
    for present in loaded.T:
        rows = _expand_rows(
            rows, np.minimum(present[rows[:, 0]], max_served - rows[:, 1:].sum(axis=1))
        )
    served_total = rows[:, 1:].sum(axis=1)
    all_served = served_total == jobs[rows[:, 0]]
    # No server has spare capacity while a job waits.
    kept = all_served | (served_total % model.capacity == 0)
    if not caps.saturate:
        kept &= jobs[rows[:, 0]] - rows[:, 1] < caps.backlog
    source, served = rows[kept, 0], rows[kept, 1:]
    after = loaded[source] - served
    after[:, :-1] += served[:, 1:]
    target = np.full(len(after), saturated_index)
    below = after.sum(axis=1) < caps.backlog
    target[below] = _queue_indices(after[below], caps.backlog - 1)
    needed = servers_for(served_total[kept], model)
    busy = np.minimum(needed, caps.servers)
    idle = (usable_servers(model, jobs[source], caps.servers) - busy) * all_served[kept]
    moves = _expand_rows(
        np.column_stack([source, busy, target, SERVERS_BIT * (needed > busy)]), idle
    )
    moves[:, 1] += moves[:, 4]
    return moves[:, :4]
