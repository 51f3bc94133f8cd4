"""The moves open to the offline side, on finitely many states.

A state is a queue of fewer than `caps.backlog` jobs and at most `caps.servers` servers. Without
saturation, every path is a real schedule, so ratios found are lower bounds.

With saturation, one more queue, the last, stands for `caps.backlog` jobs or more, and
`caps.servers` stands for that many or more. Each is charged as its least value, and may move
wherever any of its values could. Every real schedule then maps to a path that costs no more, so
a bound on all paths is a bound on the ratio.

Servers here are the ready ones (see `sim.offline`). The slots of a start-up delay allow only the
initial servers, so each has a copy of the queues: node `k * period + q` is queue q with k such
slots to come.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sim import queue as queues
from sim.fleet import servers_for
from sim.jit import Ints
from sim.model import Model
from sim.queue import Queue

_HUGE = 10**100  # sizes are cut here, so that they stay within a float


class Caps(NamedTuple):
    backlog: int
    servers: int
    saturate: bool
    startup: int = 0

    def raised(self, backlog: bool, servers: bool) -> "Caps":
        return self._replace(
            backlog=self.backlog + backlog * (self.backlog // 2 + 1),
            servers=self.servers + servers * (self.servers // 3 + 1),
        )

    def states(self, job_size: int) -> int:
        queues_ = math.comb(self.backlog - 1 + job_size, job_size) + self.saturate
        return min(queues_ * (self.startup + 1) * (self.servers + 1), _HUGE)


def first_caps(peak: int, model: Model) -> tuple[Caps, Caps]:
    """Small caps that find a good ratio cheaply, and the saturating ones to try first."""
    busy, size = servers_for(peak * model.job_size, model), model.job_size
    rough = Caps(peak + 2, max(2, busy // 2, model.initial), False, model.startup)
    return rough, Caps(2 * peak + 2 * size, max(busy, model.initial) + 1, True, model.startup)


class Moves(NamedTuple):
    """`load[q, a]` numbers the queue q with a arrivals, which holds `jobs[m]` jobs.

    Its moves are the rows `first[m]` to `first[m + 1]` of `moves`: servers, and the next queue.
    """

    load: Ints
    origin: Ints  # the inverse of `load`: origin[m, a] is q, or -1
    jobs: Ints
    first: Ints
    moves: Ints


class OfflineGraph(NamedTuple):
    caps: Caps
    queues: list[Queue]
    moves: Moves

    @property
    def period(self) -> int:
        return len(self.queues) + self.caps.saturate

    @property
    def start(self) -> int:
        return self.caps.startup * self.period

    def saturation(self, steps: list[tuple[int, int]]) -> tuple[bool, bool]:
        """Whether a path of (queue, servers) leans on the saturated backlog, and servers."""
        return (
            any(queue % self.period == len(self.queues) for queue, _ in steps),
            self.caps.saturate and any(servers == self.caps.servers for _, servers in steps),
        )


def building_cost(caps: Caps, peak: int, job_size: int) -> float:
    """About how many moves `build` will look at."""
    loaded = math.comb(caps.backlog - 1 + job_size, job_size) * (peak + 1 if job_size > 1 else 1)
    jobs = caps.backlog + peak
    choices = jobs if caps.saturate else min(jobs, caps.servers + 1)
    splits = math.exp(min(job_size * math.log(choices / job_size + 1), math.log(_HUGE)))
    return min(loaded + peak, _HUGE) * splits / 2


def build(caps: Caps, peak: int, model: Model) -> OfflineGraph:
    rest = sorted(_queues(model.job_size, caps.backlog - 1), key=sum)
    numbers = {queue: number for number, queue in enumerate(rest)}
    loaded: dict[Queue, int] = {}
    load = [
        [loaded.setdefault(queues.admit(queue, jobs), len(loaded)) for jobs in range(peak + 1)]
        for queue in rest
    ]
    jobs = [sum(queue) for queue in loaded]
    moves = [_exact_moves(queue, numbers, caps, model) for queue in loaded]
    if caps.saturate:
        load.append(list(range(len(loaded), len(loaded) + peak + 1)))
        sizes = np.array([*map(sum, rest), np.iinfo(np.int64).max])
        for least in range(caps.backlog, caps.backlog + peak + 1):
            jobs.append(least)
            fewest_left = least - model.capacity * np.arange(caps.servers + 1)
            fewest_left[-1] = 0
            moves.append(np.argwhere(sizes >= fewest_left[:, None]))

    table, period = np.array(load), len(load)
    table = np.concatenate([table + k * len(jobs) for k in range(caps.startup + 1)])
    warm = [rows[rows[:, 0] <= model.initial] for rows in moves] if caps.startup else []
    for k in range(caps.startup):
        moves += [rows + np.array([0, k * period]) for rows in warm]
    jobs *= caps.startup + 1
    origin = np.full((len(jobs), peak + 1), -1)
    origin[table, np.arange(peak + 1)] = np.arange(len(table))[:, None]
    first = np.cumsum([0, *map(len, moves)])
    flat = np.ascontiguousarray(np.concatenate(moves))
    return OfflineGraph(caps, rest, Moves(table, origin, np.array(jobs), first, flat))


def _queues(job_size: int, most: int) -> list[Queue]:
    found: list[Queue] = [()]
    for _ in range(job_size):
        found = [(*queue, jobs) for queue in found for jobs in range(most - sum(queue) + 1)]
    return found


def _exact_moves(queue: Queue, numbers: dict[Queue, int], caps: Caps, model: Model) -> Ints:
    moves: set[tuple[int, int]] = set()
    most = sum(queue) if caps.saturate else caps.servers * model.capacity
    for served in itertools.product(*(range(min(jobs, most) + 1) for jobs in queue)):
        busy, spare = divmod(sum(served), model.capacity)
        if spare and served != queue:  # a server leaves no place empty while a job waits
            continue
        busy += spare > 0
        target = numbers.get(queues.work_on(queue, served), len(numbers))
        if caps.saturate or (busy <= caps.servers and target < len(numbers)):
            least = min(busy, caps.servers)
            top = caps.servers if model.idling and served == queue else least
            moves.update((servers, target) for servers in range(least, top + 1))
    return np.array(sorted(moves), np.int64).reshape(-1, 2)
