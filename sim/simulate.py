"""Running a policy in plain Python. Every reported cost comes from here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sim import queue as queues
from sim.errors import TooLarge
from sim.schedule import MAX_SLOTS

Memory = tuple[int, ...]

# Slots without work after which a policy whose state never repeats is taken never to finish.
PATIENCE = 1_000_000
# A repeated state is conclusive for a deterministic policy. The wait is in case it only seems so.
_CONFIRM = 2000


class Rule(NamedTuple):
    """A policy bound to a model: `decide(n, s, memory)` gives the servers and the next memory."""

    decide: Callable[[int, int, Memory], tuple[int, Memory]]
    memory: Memory


class Outcome(NamedTuple):
    """The servers of each slot. A run that never ends is cut short after the last arrival."""

    servers: list[int]
    finishes: bool
    # False if "never finishes" rests on PATIENCE and not on a state that repeats.
    certain: bool = True


def simulate(
    rule: Rule, arrivals: Sequence[int], job_size: int, deterministic: bool = True
) -> Outcome:
    decide, memory = rule
    queue, count = queues.empty(job_size), 0
    servers = []
    if job_size == 1:
        left = 0
        for jobs in arrivals:
            left += jobs
            count, memory = decide(left, count, memory)
            servers.append(count)
            left = left - count if left > count else 0
        queue = (left,)
    else:
        for jobs in arrivals:
            queue = queues.admit(queue, jobs)
            count, memory = decide(sum(queue), count, memory)
            servers.append(count)
            queue = queues.serve(queue, count)
    tail = drain(Rule(decide, memory), queue, count, deterministic)
    return tail._replace(servers=servers + tail.servers)


def drain(rule: Rule, queue: queues.Queue, count: int, deterministic: bool = True) -> Outcome:
    """Run on without arrivals until no job is left, or until it is clear that one will be."""
    decide, memory = rule
    servers: list[int] = []
    stalled, landmark, repeats = 0, memory, False
    while jobs := sum(queue):
        count, memory = decide(jobs, count, memory)
        servers.append(count)
        if count:
            queue = queues.serve(queue, count)
            stalled, repeats = 0, False
            if len(servers) > 2 * MAX_SLOTS:
                raise TooLarge(
                    f"The policy still has {jobs:,} jobs left {2 * MAX_SLOTS:,} slots after the "
                    "last arrival, which is the limit. Use fewer jobs."
                )
            continue
        # Brent's cycle search: queue and servers stand still, so only the memory can differ.
        stalled += 1
        repeats = repeats or (deterministic and stalled > 1 and memory == landmark)
        if stalled & (stalled - 1) == 0:
            landmark = memory
        if (repeats and stalled >= _CONFIRM) or stalled >= PATIENCE:
            return Outcome(servers[: len(servers) - stalled + 1], False, repeats)
    return Outcome(servers, True)
