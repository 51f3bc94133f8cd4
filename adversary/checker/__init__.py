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
    """The outcome of `verify`.

    Attributes
    ----------
    ok
        True if no discrepancy was found.
    discrepancy
        A description of the first discrepancy, or None if `ok` is true. The checks stop there, so
        `checked` and `not_checked` are then incomplete.
    checked
        One description for each thing that was checked.
    not_checked
        One description for each thing that was not checked. Together they name every such key.
    """

    ok: bool
    discrepancy: str | None
    checked: tuple[str, ...]
    not_checked: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        """Return the object that `adversary verify --json` prints."""
        lists = {"checked": list(self.checked), "not_checked": list(self.not_checked)}
        return {"format": FORMAT, "command": "verify"} | dataclasses.asdict(self) | lists


def verify(run: str | os.PathLike[str], *policies: PolicyLike) -> Verification:
    """Check a saved run again, with code that is independent of the solvers.

    Schedules are replayed, costs and ratios recomputed exactly, and certificates checked.

    Parameters
    ----------
    run
        The folder of a run, as given to `out=`, or its result.json.
    policies
        Your own policies that the run holds, each as a function, a class, "FILE.py:NAME" or the
        path of a manifest. Their decisions are compared with the saved ones. By default none of
        your code runs, and its decisions are listed as not checked. Built-in policies always run
        again, and must not be named.

    Returns
    -------
    Verification
        Whether the run passed, and what was and was not checked. A wrong result raises no
        exception: it gives `ok=False`.

    Raises
    ------
    InputError
        If `run` is not a saved run that this version can read, or if a named policy cannot be
        loaded or cannot be matched to a policy of the run.

    Examples
    --------
    >>> result = adversary.evaluate("lg", [3, 0, 0], out="run")
    >>> verification = adversary.verify("run")
    >>> verification.ok, verification.discrepancy
    (True, None)
    >>> verification.checked[0]
    'Feasibility, both costs, the ratio and the limits of the sequence.'
    """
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
    """Return the first discrepancy in a result, or None.

    Without `folder`, the result is only checked for consistency with itself: no policy is run and
    no certificate is read. With it, the user's policies among `policies` are run again.
    """
    users_policies = [policy for policy in policies if not policy.builtin]
    return check_run(Checklist(users_policies, folder), document)
