"""`--max-ratio`, `--max-wait` and `--require-proof`: what passes, and what a pass leaves open."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, cast

from adversary.api.units import wait_in_slots
from adversary.problem.number_text import ratio_text
from adversary.report.section import duration_text
from adversary.report.sections.proof import bounds_text
from adversary.report.sections.witness import ratio_range
from adversary.saved.documents import Entry, EvalJson, Found, ProofJson, Proved, RunJson, SearchJson
from adversary.saved.ranking import Range, range_of, summary
from sim.errors import InputError


class Gate(NamedTuple):
    max_ratio: float | None = None
    require_proof: bool = False
    max_wait: float | str | None = None


class Verdict(NamedTuple):
    passes: bool
    text: str


def verdicts(run: RunJson, gate: Gate) -> Iterator[Verdict]:
    """Yield each reason to fail, and each warning about a pass."""
    if gate.max_wait is not None and (run["command"] == "search" or run["command"] == "eval"):
        yield from _judge_wait(run, gate.max_wait)
    if run["command"] == "design":
        return
    if run["command"] == "reproduce" or not (gate.max_ratio or gate.require_proof):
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
        if (expected := cast(Found, part).get("expected")) and expected["interval"]:
            yield from _judge_mean(
                cast(Found, part), expected["interval"], gate.max_ratio or math.inf
            )
            continue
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
    searched = _is_search(witness)
    high: Fraction | float | None
    high = witness["ratio"] if searched else witness["ratio_at_most"]
    if searched and (not witness["optimal"] or "objective" in part):
        high = range_of(bounds).high if (bounds := witness.get("any_length")) else None
    return Range(high or math.inf, witness["ratio"] or math.inf)


def _is_search(part: Found) -> bool:
    return "optimal" in part and not part["repeat"].startswith("adversary eval ")


def _judge_mean(part: Found, interval: Sequence[float], limit: float) -> Iterator[Verdict]:
    """A randomised policy fails only if sampling cannot explain its excess."""
    low, high = interval
    found = f"The expected ratio of {part['policy']} is {ratio_range(part)}"
    if low > limit:
        yield Verdict(False, f"{found}, above --max-ratio {limit:g}.")
    elif high > limit or _is_search(part):
        doubt = "so it may be above" if high > limit else "and other sequences may be worse"
        yield Verdict(
            True, f"It passes --max-ratio {limit:g}, but that is NOT PROVED. {found}, {doubt}."
        )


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


def _judge_wait(run: SearchJson | EvalJson, limit: float | str) -> Iterator[Verdict]:
    trace, name = run.get("trace"), run["policy"]
    if "expected" in run:
        raise InputError(
            f"{name} is randomised, so --max-wait cannot judge it: its waits vary from run to run."
        )
    if "service" not in run:
        raise InputError("This saved result is too old to have waits. Choose another --out.")
    if (service := run["service"]["policy"]) is None:
        yield Verdict(False, f"{name} can leave a job waiting for ever, above --max-wait {limit}.")
        return
    found = f"Under {name} a job waits {duration_text(service['longest_wait'], trace)}"
    most = wait_in_slots(limit, trace["slot_seconds"] if trace else None)
    passes = f"It passes --max-wait {limit}"
    if service["longest_wait"] > most:
        yield Verdict(False, f"{found}, above --max-wait {limit}.")
        return
    if isinstance(limit, str) and not most:
        slot = duration_text(1, trace)
        yield Verdict(True, f"{passes}, but slots of {slot} cannot show a wait shorter than that.")
    if run["command"] == "eval":
        return
    if not (run["optimal"] and "objective" in run):
        looked = "" if "objective" in run else " Only --objective wait searches for them."
        doubt = f"{found}, and longer waits may be possible.{looked}"
        yield Verdict(True, f"{passes}, but that is NOT PROVED. {doubt}")
    elif "around" not in run["limits"]:
        yield Verdict(
            True, f"{passes} only within --slots. On a longer sequence jobs may wait longer."
        )
