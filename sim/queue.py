"""The unfinished jobs, as a tuple: `queue[k]` jobs have `k + 1` units of work left."""

Queue = tuple[int, ...]


def empty(job_size: int) -> Queue:
    return (0,) * job_size


def admit(queue: Queue, jobs: int) -> Queue:
    return (*queue[:-1], queue[-1] + jobs)


def shortest_first(queue: Queue, servers: int) -> Queue:
    """How many jobs of each remaining size SRPT serves."""
    served = []
    for jobs in queue:
        served.append(min(jobs, servers))
        servers -= served[-1]
    return tuple(served)


def work_on(queue: Queue, served: Queue) -> Queue:
    """The queue after one unit of work on each served job."""
    promoted = (*served[1:], 0)
    return tuple(q - out + into for q, out, into in zip(queue, served, promoted, strict=True))


def serve(queue: Queue, servers: int) -> Queue:
    """The queue after one slot of SRPT."""
    if len(queue) == 1:
        return (max(queue[0] - servers, 0),)
    return work_on(queue, shortest_first(queue, servers))


def served_between(before: Queue, after: Queue) -> Queue:
    """The inverse of `work_on`."""
    served = [0]
    for was, now in zip(reversed(before), reversed(after), strict=True):
        served.append(was - now + served[-1])
    return tuple(served[:0:-1])
