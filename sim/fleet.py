"""Which of the requested servers are ready.

A server is ready once it has been requested for `startup + 1` slots in a row, so scaling down
removes the newest first. A pipeline holds all that matters of the past requests: `pipeline[k]` is
the least request of the last `k + 1` slots. It begins with the last request and ends with the
servers that were ready.
"""

import collections
from collections.abc import Sequence

from sim.model import Model

Pipeline = tuple[int, ...]


def initial_pipeline(model: Model) -> Pipeline:
    """Return the pipeline before the first slot, with `model.initial` servers ready."""
    return (model.initial,) * (model.startup + 1)


def advance(pipeline: Pipeline, servers: int) -> Pipeline:
    """Return the pipeline after a slot in which `servers` are requested."""
    return (servers, *[min(servers, least) for least in pipeline[:-1]])


class Fleet:
    """A pipeline that changes in place, at a cost per slot that does not grow with the delay."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.requested, self.ready = pipeline[0], pipeline[-1]
        self._startup = len(pipeline) - 1
        self._slot = 0
        # A sliding-window minimum: each request with no lower one after it, paired with the last
        # slot in which it limits the ready servers.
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
    """Return the ready servers in each slot, given the requested ones."""
    return list(
        map(Fleet(initial_pipeline(model)).request, requested) if model.startup else requested
    )


def requests_for(ready: Sequence[int], model: Model) -> list[int]:
    """Return the smallest requests that have at least `ready[t]` servers ready in each slot t.

    No more than `model.initial` can be ready in the first `model.startup` slots.
    """
    # A slot must request the maximum of `ready` over itself and the next `startup` slots. `Fleet`
    # takes a minimum over past slots, so it is run backwards in time on negated counts.
    ahead = Fleet((0,) * (model.startup + 1))
    return [-ahead.request(-servers) for servers in reversed(ready)][::-1]
