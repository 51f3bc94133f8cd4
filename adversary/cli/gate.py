"""`--max-ratio` and `--require-proof`: whether a result passes, and what a pass leaves open."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, cast

from adversary.problem.number_text import ratio_text
from adversary.report.sections.proof import bounds_text
from adversary.saved.documents import Entry, EvalJson, Found, ProofJson, Proved, RunJson
from adversary.saved.ranking import Range, range_of, summary
from sim.errors import InputError


class Gate(NamedTuple):
    max_ratio: float | None = None
    require_proof: bool = False


class Verdict(NamedTuple):
    passes: bool
    text: str


def verdicts(run: RunJson, gate: Gate) -> Iterator[Verdict]:
    """Yield each reason to fail, and each warning about a pass."""
    if run["command"] == "reproduce" or gate == Gate():
        return
    if run["command"] == "stochastic":
        if run["ratio"] is None:
            raise InputError(
                "--max-ratio needs a ratio, and only many servers have one, as in alg1."
            )
        yield from _judge(run["policy"], run["ratio"], Range(run["ratio"], run["ratio"]), gate)
        return
    parts: Sequence[Entry | EvalJson | ProofJson]
    if run["command"] == "leaderboard":
        parts = [row for row in run["rows"] if row["error"] is None]
        for name in dict.fromkeys(row["policy"] for row in run["rows"] if row["error"]):
            yield Verdict(False, f"{name} failed, so it does not pass --max-ratio.")
    else:
        parts = [run["best"] if run["command"] == "tune" else run]
    for part in parts:
        yield from _judge(part["policy"], part["ratio"], _known(part), gate)
        longer = cast(Found, part).get("any_length")
        limit = gate.max_ratio or math.inf
        if longer and (part["ratio"] or math.inf) <= limit < range_of(longer).low:
            yield Verdict(
                True,
                f"{part['policy']} passes --max-ratio {limit:g} only within --slots: over every "
                f"length its ratio is {bounds_text(longer)}. To gate on that, use prove.",
            )


def _known(part: Entry | EvalJson | ProofJson) -> Range:
    """Where the ratio that the command asks for is known to lie."""
    if "lower" in part:
        return range_of(summary(cast(Proved, part)))
    witness = cast(Found, part)
    searched = "optimal" in part and not part["repeat"].startswith("adversary eval ")
    high: Fraction | float | None
    high = witness["ratio"] if searched and witness["optimal"] else witness["ratio_at_most"]
    if searched and not witness["optimal"]:
        high = range_of(bounds).high if (bounds := witness.get("any_length")) else None
    return Range(high or math.inf, witness["ratio"] or math.inf)


def _judge(name: str, ratio: float | None, known: Range, gate: Gate) -> Iterator[Verdict]:
    limit = gate.max_ratio or math.inf
    if ratio is None or ratio > limit:
        above = f"above --max-ratio {limit:g}" if gate.max_ratio else "so it has no upper bound"
        yield Verdict(False, f"The ratio of {name} is {ratio_text(ratio, 6)}, {above}.")
    elif known.high == math.inf or float(known.high) > limit:
        most = "no upper bound was established"
        if known.high < math.inf:
            most = f"it may be as high as {ratio_text(known.high, 6, up=True)}"
        found = f"The ratio of {name} is at least {ratio_text(known.low, 6)}, and {most}."
        if gate.require_proof:
            yield Verdict(False, f"{found} That does not pass --require-proof.")
        else:
            yield Verdict(
                True,
                f"It passes --max-ratio {limit:g}, but that is NOT PROVED. {found} For a gate that "
                "passes only on a proof, use prove --require-proof.",
            )
