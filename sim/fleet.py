"""Which of the requested servers are ready.

A server is ready once it has been requested for `startup + 1` slots in a row, so scaling down
removes the newest first. A pipeline is all that the past can still decide: `pipeline[k]` is the
least request of the last `k + 1` slots. It begins with the last request and ends with the servers
that were ready.
"""

import collections
from collections.abc import Sequence

from sim.model import Model

Pipeline = tuple[int, ...]


def warm(model: Model) -> Pipeline:
    """The pipeline before the first slot."""
    return (model.initial,) * (model.startup + 1)


def advance(pipeline: Pipeline, servers: int) -> Pipeline:
    """The pipeline after a slot in which `servers` are requested."""
    return (servers, *[min(servers, least) for least in pipeline[:-1]])


class Fleet:
    """A pipeline that changes in place, at a cost per slot that does not grow with the delay."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.requested, self.ready = pipeline[0], pipeline[-1]
        self._startup, self._slot = len(pipeline) - 1, 0
        # Each request with no lower one after it, and the last slot in which it counts.
        self._minima = collections.deque(zip(reversed(pipeline), range(len(pipeline)), strict=True))

    def request(self, servers: int) -> int:
        """Begin the next slot, and return the servers that are ready in it."""
        self.requested = self.ready = servers
        if self._startup:
            minima = self._minima
            self._slot += 1
            while minima and minima[-1][0] >= servers:
                minima.pop()
            minima.append((servers, self._slot + self._startup))
            if minima[0][1] < self._slot:
                minima.popleft()
            self.ready = minima[0][0]
        return self.ready


def ready_servers(requested: Sequence[int], model: Model) -> list[int]:
    """The ready servers in each slot of a schedule."""
    return list(map(Fleet(warm(model)).request, requested) if model.startup else requested)


def requests_for(ready: Sequence[int], model: Model) -> list[int]:
    """The fewest requests that have at least these servers ready in each slot.

    No more than `model.initial` can be ready in the first `model.startup` slots.
    """
    # Backwards in time, and with the sign turned, the most still to come is the least so far.
    ahead = Fleet((0,) * (model.startup + 1))
    return [-ahead.request(-servers) for servers in reversed(ready)][::-1]
