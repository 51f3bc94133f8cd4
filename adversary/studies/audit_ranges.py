"""What an audit refuses to guess, and the settings that it varies by default."""

import math
from collections.abc import Mapping

from adversary.api.request import Ranges
from adversary.problem.limits import Limits
from policies.autoscalers.autoscaler import Autoscaler
from policies.autoscalers.knative import Knative
from policies.manifests import ManifestPolicy
from policies.policy import Policy
from sim.errors import InputError
from sim.model import Model

# The seconds for which each rule can keep servers after the load has gone.
_HOLDING_TIMES = ("stabilization", "down_delay", "keepalive")
_LONGEST_HOLD = 1800


def check_auditable(policy: Policy) -> Autoscaler:
    """Return the policy if it is an autoscaler of which nothing decisive is a guess."""
    if not (isinstance(policy, Autoscaler) and "maximum" in policy.params):
        raise InputError(
            f"audit needs an autoscaler's manifest, or a built-in one such as hpa, and "
            f"{policy.name} is neither. For it, use search --objective wait."
        )
    assumed = policy.reading.assumed if isinstance(policy, ManifestPolicy) else {}
    invented = ("cpu_limit",) if policy.settings.burst > 1 else ()
    for name in ("metric", "second_metric", *invented):
        if name in assumed and name not in policy.overrides:
            raise InputError(
                f"audit does not advise on a guess. {assumed[name]} If the guess is right, confirm "
                f"it, as in {policy.name}:{name}={policy.params[name]}."
            )
    return policy


def check_accepted(policy: Autoscaler, ranges: Ranges) -> None:
    """Raise InputError if a range goes beyond what Kubernetes or Knative accepts."""
    for name, (_, high) in ranges.items():
        is_bounded = name in ("stabilization", "up_window") or (
            name == "down_delay" and isinstance(policy.settings, Knative)
        )
        if is_bounded and high > 3600:
            raise InputError(f"A cluster accepts {name} only up to 3600 s. Narrow its --vary.")


def peak_servers(model: Model, limits: Limits) -> int:
    """Return the servers with which no job ever waits."""
    return -(-max(limits.bounds[1]) // model.capacity)


def default_ranges(policy: Autoscaler, model: Model, limits: Limits) -> Ranges:
    """Return ranges for the target, the minimum, and the time for which servers are kept.

    The minimum is never lowered, since it may be there for availability. Of a manifest, only its
    own fields vary.
    """
    params, settings = policy.params, policy.settings
    fields = policy.reading.fields if isinstance(policy, ManifestPolicy) else None
    ranges: Ranges = {}
    target, ceiling = float(params["target"]), math.inf
    if isinstance(policy, ManifestPolicy) and "target" in policy.reading.caps:
        ceiling = policy.reading.caps["target"][1]
    if fields and "target" in fields and fields["target"].path.endswith("containerConcurrency"):
        ranges["utilization"] = 0.05, 1.0  # the hard limit belongs to the application
    elif settings.metric == "cpu":
        ranges["target"] = min(0.1, target), max(target, 0.9 * settings.burst)
    else:
        # Several times what one server can take, of the metric, so that the best lies inside.
        full = model.capacity / settings.slot if settings.metric == "rate" else target
        ranges["target"] = min(target, full) / 8, min(max(target, 2 * full), ceiling)
    most = min(peak_servers(model, limits), params["maximum"] or math.inf)
    if most > params["minimum"]:
        ranges["minimum"] = int(params["minimum"]), int(most)
    hold = next((name for name in _HOLDING_TIMES if name in params), None)
    if hold:
        ranges[hold] = 0, max(_LONGEST_HOLD, int(params[hold]))
    if fields is not None:
        ranges = {name: ends for name, ends in ranges.items() if name in fields}
    if not ranges:
        raise InputError(f"{policy.name} has no setting that audit varies. Name one with --vary.")
    return ranges


def safest(ranges: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """Return the end of each range at which, as a rule, the most servers run."""
    more_when_high = ("minimum", "maximum", "cooldown", "retention", *_HOLDING_TIMES)
    return {name: high if name in more_when_high else low for name, (low, high) in ranges.items()}
