"""The unfinished jobs, as a tuple: `queue[k]` jobs have `k + 1` units of work left."""

import bisect
import itertools
from operator import add, sub

Queue = tuple[int, ...]


def empty(job_size: int) -> Queue:
    return (0,) * job_size


def admit(queue: Queue, jobs: int) -> Queue:
    """Return the queue with `jobs` new jobs of the full size."""
    return (*queue[:-1], queue[-1] + jobs)


def shortest_first(queue: Queue, servers: int) -> Queue:
    """Return how many jobs of each remaining size SRPT serves, if it can serve `servers` jobs."""
    served = _shortest_first_prefix(queue, servers)
    return served + (0,) * (len(queue) - len(served))


def _shortest_first_prefix(queue: Queue, servers: int) -> Queue:
    """Return `shortest_first`, but only up to the size at which the servers run out."""
    shorter = [0, *itertools.accumulate(queue[:-1])]
    k = bisect.bisect_right(shorter, servers) - 1
    return (*queue[:k], min(queue[k], servers - shorter[k]))


def work_on(queue: Queue, served: Queue) -> Queue:
    """Return the queue after one unit of work on each served job."""
    return tuple(map(add, map(sub, queue, served), (*served[1:], 0)))


def serve(queue: Queue, servers: int) -> Queue:
    """Return the queue after one slot of SRPT that can serve `servers` jobs."""
    if len(queue) == 1:
        return (max(queue[0] - servers, 0),)
    served = _shortest_first_prefix(queue, servers)
    return (*served[1:], queue[len(served) - 1] - served[-1], *queue[len(served) :])


def served_between(before: Queue, after: Queue) -> Queue:
    """Return the `served` for which `work_on(before, served)` is `after`."""
    served = [0]
    for was, now in zip(reversed(before), reversed(after), strict=True):
        served.append(was - now + served[-1])
    return tuple(served[:0:-1])
