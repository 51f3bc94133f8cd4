"""Policies that follow production autoscalers. docs/autoscalers.md gives rules and sources.

Each runs both interpreted and under numba, so the policies and their helpers keep to indexing,
loops and `math`. Each `memory` function checks the parameters, and the policy trusts them.

Exact search enumerates memories, so histories with the same future should leave the same one:
timers stop at 0, and a window of which only the maximum matters holds running maxima.
"""

from collections.abc import Callable

from policies.autoscalers.kubernetes import hpa, keda
from policies.autoscalers.pools import celery, dask, delayed_off
from policies.autoscalers.serving import knative, ray_serve

POLICIES: tuple[Callable[..., float], ...] = (
    hpa,
    keda,
    knative,
    celery,
    dask,
    ray_serve,
    delayed_off,
)
