"""`verify`: an independent check of a saved run.

It shares no code with the solvers, and computes with integers and fractions. A run holds no code
to execute: a built-in policy is looked up by name, and a user's runs only if the caller names it.
"""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from adversary.checker.checklist import Checklist
from adversary.checker.runs import check_run
from adversary.saved import store
from adversary.saved.documents import FORMAT
from policies.loading.specs import PolicyLike, load
from policies.policy import Policy
from policies.watchdog import watching


@dataclasses.dataclass(frozen=True)
class Verification:
    """`discrepancy` is the first one found, if `ok` is false."""

    ok: bool
    discrepancy: str | None
    checked: tuple[str, ...]
    not_checked: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        lists = {"checked": list(self.checked), "not_checked": list(self.not_checked)}
        return {"format": FORMAT, "command": "verify"} | dataclasses.asdict(self) | lists


def verify(run: str | os.PathLike[str], *policies: PolicyLike) -> Verification:
    """Recheck a saved run. Name the users' policies that are to be run again."""
    path = store.locate(run)
    document = store.read(path)
    checklist = Checklist([load(policy) for policy in policies], path.parent)
    with watching():
        discrepancy = check_run(checklist, document)
    return Verification(
        not discrepancy, discrepancy, tuple(checklist.checked), tuple(checklist.not_checked)
    )


def recheck(
    document: store.Json, folder: Path | None = None, policies: Sequence[Policy] = ()
) -> str | None:
    """Return the first discrepancy in a result. Without its folder, it is only held to itself."""
    users_policies = [policy for policy in policies if not policy.builtin]
    return check_run(Checklist(users_policies, folder), document)
