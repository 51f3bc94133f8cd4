"""The list of built-in policies."""

import inspect
from typing import Any

from policies.loading import AUTOSCALERS, PAPER
from policies.policy import Policy
from policies.rates import RATE_POLICIES


def builtin_policies() -> list[dict[str, Any]]:
    """The name, family, parameters with their defaults, and a line on each built-in policy."""
    families = {"paper": PAPER, "autoscaler": AUTOSCALERS, "stochastic": RATE_POLICIES}
    return [
        {
            "name": name,
            "family": family,
            "params": Policy(name, function).params,
            "summary": (inspect.getdoc(function) or "").partition("\n")[0],
        }
        for family, members in families.items()
        for name, function in members.items()
    ]
