"""The choice of checks by kind of run. Every key is either checked, or named as not checked."""

from adversary.checker import policy_names
from adversary.checker.audit import check_audit
from adversary.checker.checklist import Checklist, discrepancy_prefix
from adversary.checker.design import check_design
from adversary.checker.model import Discrepancy
from adversary.checker.online_lower_bound import check_online_lower_bound
from adversary.checker.proofs import check_proof
from adversary.checker.searches import check_evaluation, check_search
from adversary.checker.studies import (
    check_leaderboard,
    check_reproduction,
    check_stochastic,
    check_tuning,
)
from adversary.saved import store
from adversary.saved.documents import RunJson
from adversary.saved.ranking import subjects_of
from adversary.saved.schema import validate_run


def check_run(checklist: Checklist, saved: store.Json) -> str | None:
    """Check a result of any command, and fill in the checklist.

    Return the first discrepancy, or None if there is none.
    """
    try:
        with discrepancy_prefix(""):
            run = validate_run(saved)
            checklist.match_policies(_users_policies(run))
            _check_by_command(checklist, run)
    except Discrepancy as error:
        return str(error)
    checklist.mark_not_checked(
        "complete, notices, explanation and reason, and the request's version and traffic. "
        "They describe the run, and no figure rests on them."
    )
    if "trace" in saved:
        checklist.mark_not_checked(
            "trace. Times in seconds rest on its slot_seconds; those in slots do not."
        )
    if count := checklist.witness_count:
        sequences = "the sequence" if count == 1 else f"{count} sequences"
        first = f"Feasibility, both costs, the ratio and the limits of {sequences}."
        checklist.checked = {first: None, **checklist.checked}
    return None


def _check_by_command(checklist: Checklist, run: RunJson) -> None:
    if run["command"] == "eval":
        check_evaluation(checklist, run)
    elif run["command"] == "search":
        check_search(checklist, run)
    elif run["command"] == "prove":
        check_proof(checklist, run, checklist.folder)
        if lower_bound := run.get("online_floor"):
            check_online_lower_bound(checklist, lower_bound, run["model"], run["limits"])
    elif run["command"] == "design":
        check_design(checklist, run)
    elif run["command"] == "leaderboard":
        check_leaderboard(checklist, run)
    elif run["command"] == "tune":
        check_tuning(checklist, run)
    elif run["command"] == "audit":
        check_audit(checklist, run)
    elif run["command"] == "reproduce":
        check_reproduction(checklist, run)
    else:
        check_stochastic(checklist, run)


def _users_policies(run: RunJson) -> dict[str, bool]:
    """Map the name of each policy of the run that is not built in to whether it is a manifest."""
    if run["command"] == "design":
        return {"designed": False, "simple": False}
    users = (subject for subject in subjects_of(run) if subject["policy_kind"] != "built-in")
    return {policy_names.split_name(each)[0]: each["policy_kind"] == "manifest" for each in users}
