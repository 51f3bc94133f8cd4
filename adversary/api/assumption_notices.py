"""Notices about what a result assumes of a user's policy."""

import reprlib
from collections.abc import Iterator

from policies.loading.specs import FilePolicy
from policies.policy import FILLED, Policy
from sim.model import Model


def assumption_notices(policy: Policy, model: Model) -> Iterator[str]:
    """Yield a notice for each assumption about a user's policy that the user may not intend."""
    if not policy.is_user_code:
        return
    for name, value in policy.defaults.items():
        is_as_filled = name == "capacity" and value == model.capacity
        if name in FILLED and name not in policy.overrides and not is_as_filled:
            yield (
                f"Parameter `{name}` of {policy.name} has a default, so it is the constant "
                f"{reprlib.repr(value)} here. To have it filled in, remove the default."
            )
    guard = policy.guard(model)
    unseen = list(guard.variables.unseen)
    if policy.is_object:
        unseen += [f"a {type(part).__name__}" for part in policy.factory(model).uncopied]
    if unseen:
        yield (
            f"Policy {policy.name} uses {' and '.join(unseen)}, whose state cannot be copied or "
            "watched. The results hold only if that state does not sway its answers."
        )
    if not isinstance(policy, FilePolicy):  # the user's own calls may have changed these
        for label, value in guard.assignable_variables().items():
            yield (
                f"Policy {policy.name} can assign {label}, which is {reprlib.repr(value)} now. The "
                "results hold only for a start from that value."
            )
