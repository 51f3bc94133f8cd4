"""The list of built-in policies."""

import inspect
from typing import Any

from policies.autoscalers import AUTOSCALERS, RANDOMISED
from policies.loading.specs import PAPER, Catalogue, built_in
from policies.stochastic import RATE_POLICIES


def builtin_policies() -> list[dict[str, Any]]:
    """The name, family, parameters with their defaults, and a line on each built-in policy."""
    families: dict[str, Catalogue] = {
        "paper": PAPER,
        "autoscaler": AUTOSCALERS,
        "randomised": RANDOMISED,
        "stochastic": RATE_POLICIES,
    }
    return [
        {
            "name": policy.name,
            "family": family,
            "params": policy.params,
            "summary": (inspect.getdoc(policy.function) or "").partition("\n")[0],
        }
        for family, members in families.items()
        for policy in (built_in(name, members) for name in members)
    ]
