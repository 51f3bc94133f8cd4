"""Checks that a result answers its saved request, and that `repeat` is that request's command."""

from collections.abc import Mapping, Sequence
from typing import Any

from adversary.checker.checklist import Checklist
from adversary.checker.model import require
from adversary.saved.documents import (
    Asked,
    ClaimWitness,
    EvalJson,
    FailedRow,
    LimitsJson,
    ModelJson,
    ProofFields,
    SearchFields,
    StochasticJson,
    TuningJson,
)
from adversary.saved.repeat_command import command_line, policy_argument

_SinglePolicyResult = (
    EvalJson | ClaimWitness | SearchFields | ProofFields | FailedRow | TuningJson | StochasticJson
)


def check_request(
    checklist: Checklist,
    saved: Asked,
    command: str,
    policies: Sequence[str] | None,
    models: Sequence[ModelJson],
    limits: LimitsJson | None = None,
    **others: object,
) -> None:
    """Raise Discrepancy unless the saved request asks for what the result holds.

    The arguments from `command` on are the result's values. `others` gives further keys of the
    request, each None if it must be absent. `policies` is None for an unfinished leaderboard, which
    may lack some, and is then not compared.
    """
    if "request" not in saved:
        checklist.mark_not_checked("repeat, since the release that wrote it saved no request.")
        return
    request = saved["request"]
    line = command_line(request)
    require(saved["repeat"] == line, f"repeat is not the command of the request: {line:.300}")
    requested: Mapping[str, Any] = {**request, "policies": sorted(request["policies"])}
    expected: dict[str, object] = {
        "command": command,
        "policies": requested["policies"] if policies is None else sorted(policies),
        "models": list(models),
        "limits": {k: v for k, v in limits.items() if k != "around"} if limits else None,
        **others,
    }
    for key, value in expected.items():
        require(requested.get(key) == value, f"The result does not match the request in its {key}.")


def check_policy_request(
    checklist: Checklist,
    saved: _SinglePolicyResult,
    command: str,
    limits: LimitsJson | None = None,
    **others: object,
) -> None:
    """Call `check_request` for a result with one policy and one model."""
    # A search on a fixed trace is asked for as an eval.
    if command == "search" and "request" in saved and saved["request"]["command"] == "eval":
        is_fixed = limits and limits.get("within") == "0"
        require(is_fixed, "The request is an eval, but the arrivals are not fixed.")
        require(limits and limits["peak"] == max(limits["around"]), "peak is not the trace's.")
        command = "eval"
        limits = None
    check_request(
        checklist, saved, command, [policy_argument(saved)], [saved["model"]], limits, **others
    )
