"""The checks of the results of `eval` and `search`."""

from pathlib import Path

from adversary.checker import summaries
from adversary.checker.checklist import Checklist, discrepancy_prefix
from adversary.checker.hidden_state import check_no_hidden_state
from adversary.checker.model import CheckerModel, require
from adversary.checker.proofs import check_proof
from adversary.checker.request import check_policy_request
from adversary.checker.witness import check_witness
from adversary.saved import store
from adversary.saved.documents import (
    ANY_LENGTH,
    ClaimWitness,
    EvalJson,
    LimitsJson,
    ProofJson,
    SearchFields,
    SearchJson,
    Subject,
)
from adversary.saved.ranking import proof_bounds
from adversary.saved.schema import pick, validate


def check_evaluation(checklist: Checklist, run: EvalJson | ClaimWitness) -> None:
    check_witness(checklist, run, run)
    check_policy_request(checklist, run, "eval")


def check_search(checklist: Checklist, run: SearchJson) -> None:
    check_search_fields(checklist, run, run["limits"], checklist.folder)
    if "simplest" in run:
        with discrepancy_prefix("simplest: "):
            check_witness(checklist, run["simplest"], run, run["limits"], may_be_shorter=True)
    if "changes" in run:
        summaries.check_changes(run["changes"], run["arrivals"], run["limits"]["around"])
        checklist.mark_not_checked(
            "trace_ratio and trace_longest_wait, which are those of the trace itself."
        )


def check_search_fields(
    checklist: Checklist, found: SearchFields, limits: LimitsJson, folder: Path | None
) -> None:
    """Check a search, on its own or inside a study.

    The proof behind its `any_length` is read from `folder`, and listed as not checked if it is not
    there.
    """
    require("slots" in limits, "A search needs slots in its limits.")
    if found["optimal"]:
        model = CheckerModel(found["model"])
        check_no_hidden_state(checklist.player(found, model), model, limits, found["arrivals"])
    check_witness(checklist, found, found, limits)
    is_claimed = found["optimal"] or found.get("any_length")
    require(not ("expected" in found and is_claimed), "Nothing is proved of a randomised policy.")
    check_policy_request(checklist, found, "search", limits, objective=found.get("objective"))
    checklist.mark_not_checked("method and trials, which say how a sequence was found.")
    if "around" in limits:
        checklist.mark_not_checked(
            "That around is the trace of the file, and within the share asked for."
        )
    checklist.mark_not_checked(
        "Whether no sequence is worse (optimal): only prove has a certificate."
    )
    if not (bounds := found.get("any_length")):
        return
    summaries.check_bounds(bounds)
    if not (folder and (folder / ANY_LENGTH / store.RESULT).exists()):
        checklist.mark_not_checked(
            f"any_length, since the folder {ANY_LENGTH} with its proof is not there."
        )
        return
    with discrepancy_prefix("any_length: "):
        proof = validate(ProofJson, store.read(folder / ANY_LENGTH / store.RESULT))
        ours = pick(Subject, found), {**limits, "slots": None}, bounds
        theirs = pick(Subject, proof), {**proof["limits"], "slots": None}, proof_bounds(proof)
        require(ours == theirs, "It does not match the proof that is saved with the search.")
        check_proof(checklist, proof, folder / ANY_LENGTH)
