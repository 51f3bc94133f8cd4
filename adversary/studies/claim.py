"""A claim of the paper with its computed verdict, and the kinds of evidence that claims share."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal

from adversary.api.evaluate import replay_request
from adversary.problem.evaluator import Evaluator
from adversary.problem.number_text import number_text, ratio_text
from adversary.problem.sequence_text import short_form
from adversary.problem.witness import Witness
from adversary.saved import encode
from adversary.saved.documents import Claim, ClaimWitness
from adversary.studies.gamma_lower_bound import log_log_slope

# The least log-log slope that counts as growth without bound.
MIN_GROWTH_SLOPE = 0.15


def claim(
    name: str,
    statement: str,
    holds: bool | None,
    evidence: str,
    witnesses: Iterable[tuple[Evaluator, Witness]] = (),
) -> Claim:
    """Return a claim with its verdict: "holds", "refuted", or "open" if `holds` is None."""
    verdict: Literal["holds", "refuted", "open"] = "open"
    if holds is not None:
        verdict = "holds" if holds else "refuted"
    folder = f"witnesses/{name}"
    return {
        "id": name,
        "statement": statement,
        "verdict": verdict,
        "evidence": evidence,
        "witnesses": [
            _witness_json(evaluator, witness, f"{folder}-{number}" if number > 1 else folder)
            for number, (evaluator, witness) in enumerate(witnesses, 1)
        ],
    }


def growth_verdict(
    sizes: Sequence[int], ratios: Sequence[float], letter: str
) -> tuple[bool | None, str]:
    """Return whether the ratios grow like a power of the size, and the evidence as a sentence.

    The verdict is True or None, since no finite range can refute growth. `letter` is the size's
    name in the sentence.
    """
    slope = log_log_slope(sizes, ratios)
    rising = slope >= MIN_GROWTH_SLOPE and all(a < b for a, b in pairwise(ratios))
    holds = True if rising else None
    return holds, (
        f"For {letter} = {', '.join(map(str, sizes))} the ratio is "
        f"{', '.join(ratio_text(ratio, 2) for ratio in ratios)}, about {letter}^{slope:.2f}."
    )


def _witness_json(evaluator: Evaluator, witness: Witness, folder: str) -> ClaimWitness:
    """Return a witness with the request that replays it, and the `folder` it is to be saved in."""
    request = replay_request(evaluator.policy, evaluator.model, witness.arrivals)
    return {
        "repeat": request.repeat,
        "request": request.saved,
        **encode.subject(evaluator.policy, evaluator.model),
        **encode.witness(witness),
        "run": folder,
    }


def costs_text(evaluator: Evaluator, witness: Witness) -> str:
    """Return a sentence with the witness's arrivals, both costs and the ratio."""
    assert witness.policy, "the paper's policies always finish"
    return (
        f"At alpha = {number_text(evaluator.model.alpha)} on {short_form(witness.arrivals)}, "
        f"{evaluator.policy.spec} costs {number_text(witness.policy.cost)} and an offline schedule "
        f"{number_text(witness.offline.schedule.cost)}: ratio {ratio_text(witness.ratio, 2)}."
    )
