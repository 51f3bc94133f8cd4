"""Policies that follow production autoscalers. docs/autoscalers.md gives rules and sources.

Each is a class of settings and a function. The settings check themselves and become a plan: a tuple
of plain numbers, with durations in ticks. The function trusts its plan. It runs both interpreted
and under numba, so it and its helpers keep to indexing, loops and `math`.

Exact search enumerates memories, so histories with the same future should leave the same one:
timers stop at 0, a window of which only the maximum matters holds running maxima, and a cell exists
only under the settings that need it. Saved proofs hold memories, so a cell must never move.
"""

from policies.autoscalers.autoscaler import Autoscaler
from policies.autoscalers.hpa import Hpa, hpa
from policies.autoscalers.keda import Keda, keda
from policies.autoscalers.knative import Knative, knative
from policies.autoscalers.ray import RayServe, ray_serve
from policies.autoscalers.worker_pools import (
    Celery,
    Dask,
    DelayedOff,
    RandomDelayedOff,
    celery,
    dask,
    delayed_off,
    random_delayed_off,
)

AUTOSCALERS = {
    policy.name: policy
    for policy in (
        Autoscaler("hpa", hpa, kind=Hpa),
        Autoscaler("keda", keda, kind=Keda),
        Autoscaler("knative", knative, kind=Knative),
        Autoscaler("celery", celery, kind=Celery),
        Autoscaler("dask", dask, kind=Dask),
        Autoscaler("ray-serve", ray_serve, kind=RayServe),
        Autoscaler("delayed-off", delayed_off, kind=DelayedOff),
    )
}
# Apart, since a leaderboard takes it only by name: its ratio is of another kind.
RANDOMISED = {
    "random-delayed-off": Autoscaler(
        "random-delayed-off", random_delayed_off, kind=RandomDelayedOff
    )
}
