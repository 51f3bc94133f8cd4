"""`--max-ratio`, `--max-wait` and `--require-proof`: what passes, and what a pass leaves open."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, cast

from adversary.api.ratio_warnings import missed_outcomes_notice
from adversary.api.real_units import wait_in_slots
from adversary.problem.number_text import ratio_text
from adversary.report.section import duration_text, is_fixed_trace, seconds_text, wait_text
from adversary.report.sections.proof import bounds_text
from adversary.report.sections.witness import ratio_range
from adversary.saved.documents import (
    Entry,
    EvalJson,
    ProofFields,
    ProofJson,
    RunJson,
    Scope,
    SearchFields,
    SearchJson,
    Traced,
)
from adversary.saved.ranking import Range, proof_bounds, range_of
from adversary.traces import Trace
from sim.errors import InputError


class Gate(NamedTuple):
    """The options that can make a command exit with 1. `max_wait` is slots, or text like 60s."""

    max_ratio: str | None = None  # as the user wrote it
    require_proof: bool = False
    max_wait: float | str | None = None

    @property
    def ratio_limit(self) -> Fraction | float:
        """`max_ratio` as an exact number, or infinity if it was not given."""
        return Fraction(self.max_ratio) if self.max_ratio else math.inf

    def in_real_time(self, run: RunJson, given: Trace | None) -> "Gate":
        """Return the gate with a `max_wait` in slots as a time, if the run changed their width."""
        used = cast(Traced, run).get("trace")
        if (
            not (given and given.slot_seconds and used)
            or used["slot_seconds"] == given.slot_seconds
        ):
            return self
        slots = wait_in_slots(self.max_wait or 0, None)
        return self._replace(
            max_wait=f"{slots * given.slot_seconds:f}".rstrip("0").rstrip(".") + "s"
        )

    def second_objective(self, run: RunJson) -> str | None:
        """Return the objective that needs a search of its own, if a search has two gates.

        The sequence with the worst ratio need not have the longest wait, nor the other way round.
        """
        if run["command"] != "search" or self.max_ratio is None or self.max_wait is None:
            return None
        return "ratio" if "objective" in run else "wait"


class Verdict(NamedTuple):
    """A reason to fail a gate or, if `passes` is true, a warning about a pass."""

    passes: bool
    text: str


def verdicts(run: RunJson, gate: Gate) -> Iterator[Verdict]:
    """Yield each reason to fail, and each warning about a pass. A clean pass yields nothing.

    With two gates, the one that gets a second search can fail here, but gives no warning.
    """
    if run["command"] == "audit" and not run["passes"]:
        limit = seconds_text(run["max_wait"])
        yield Verdict(False, f"Under {run['now']['policy']} a request can wait over {limit}.")
    second = gate.second_objective(run)
    if gate.max_wait is not None and (run["command"] == "search" or run["command"] == "eval"):
        yield from (v for v in _judge_wait(run, gate.max_wait) if second != "wait" or not v.passes)
    yield from (v for v in _judge_ratios(run, gate) if second != "ratio" or not v.passes)


def second_verdicts(run: RunJson, gate: Gate, folder: str) -> Iterator[Verdict]:
    """Yield the verdicts on the search for the second gate.

    That search is not printed, so a failure names the `folder` that holds it.
    """
    for passes, text in verdicts(run, gate):
        yield Verdict(passes, text if passes else f"{text} Those arrivals are in {folder}")


def _judge_ratios(run: RunJson, gate: Gate) -> Iterator[Verdict]:
    """Yield the verdicts of --max-ratio and --require-proof on each result in the run."""
    if run["command"] == "design" or run["command"] == "audit":
        return
    if run["command"] == "reproduce" or not (gate.max_ratio or gate.require_proof):
        return
    if run["command"] == "stochastic":
        if run["ratio"] is None:
            raise InputError(
                "--max-ratio needs a ratio, and only many servers have one, as in alg1."
            )
        yield from _judge_range(run["policy"], Range(run["ratio"], run["ratio"]), gate)
        return
    results: Sequence[Entry | EvalJson | ProofJson]
    if run["command"] == "leaderboard":
        results = [row for row in run["rows"] if row["error"] is None]
        for name in dict.fromkeys(row["policy"] for row in run["rows"] if row["error"]):
            yield Verdict(False, f"{name} failed, so it does not pass --max-ratio.")
    else:
        results = [run["best"] if run["command"] == "tune" else run]
    for result in results:
        is_search = "optimal" in result and not is_fixed_trace(cast(Scope, run)["limits"])
        if (expected := cast(SearchFields, result).get("expected")) and expected["interval"]:
            yield from _judge_expected_ratio(
                cast(SearchFields, result), expected["interval"], is_search, gate
            )
            continue
        known = _known_range(result, is_search)
        yield from _judge_range(result["policy"], known, gate)
        any_length = cast(SearchFields, result).get("any_length")
        if any_length and known.low <= gate.ratio_limit < range_of(any_length).low:
            yield Verdict(
                True,
                f"{result['policy']} passes --max-ratio {gate.max_ratio} only within --slots: over "
                f"every length its ratio is {bounds_text(any_length)}. To gate on that, use prove.",
            )


def _known_range(result: Entry | EvalJson | ProofJson, is_search: bool) -> Range:
    """Return the exact range in which the ratio that the command asks for is known to lie.

    With `is_search` that is the worst ratio within the limits, and else the ratio on the given
    arrivals. For a proof it is the worst over every length.
    """
    if "lower" in result:
        return range_of(proof_bounds(cast(ProofFields, result)))
    found = cast(SearchFields, result)
    if found["policy_cost"] is None:
        return Range(math.inf, math.inf)
    # Every cost is a whole multiple of 1 / unit, which undoes its rounding to a float.
    unit = math.lcm(*(Fraction(str(p)).denominator for p in found["model"]["exact"].values()))
    cost, offline, bound = (
        round(Fraction(each) * unit)
        for each in (found["policy_cost"], found["offline_cost"], found["offline_lower_bound"])
    )
    low = Fraction(cost, offline)
    if not is_search:
        return Range(Fraction(cost, bound), low)
    if found["optimal"] and "objective" not in result:
        return Range(low, low)
    any_length = found.get("any_length")
    return Range(range_of(any_length).high if any_length else math.inf, low)


def _judge_expected_ratio(
    result: SearchFields, interval: Sequence[float], is_search: bool, gate: Gate
) -> Iterator[Verdict]:
    """Yield the verdict of --max-ratio on a randomised policy.

    The policy fails only if its whole confidence interval is above the limit. A pass is never a
    proof, so it always comes with a warning.
    """
    low, high = interval
    found = f"The expected ratio of {result['policy']} is {ratio_range(result)}"
    passes = f"It passes --max-ratio {gate.max_ratio}"
    if low > gate.ratio_limit:
        yield Verdict(False, f"{found}, above --max-ratio {gate.max_ratio}.")
    elif high > gate.ratio_limit or is_search:
        doubt = (
            "so it may be above" if high > gate.ratio_limit else "and other sequences may be worse"
        )
        yield Verdict(True, f"{passes}, but that is NOT PROVED. {found}, {doubt}.")
    else:
        yield Verdict(True, f"{passes} on a sample. {missed_outcomes_notice(result['expected'])}")


def _judge_range(name: str, known: Range, gate: Gate) -> Iterator[Verdict]:
    """Yield the verdict on the policy `name`, whose ratio lies in `known`.

    Yield nothing if the ratio is proved to be within the limit.
    """
    if known.low == math.inf or known.low > gate.ratio_limit:
        above = f"above --max-ratio {gate.max_ratio}"
        above = above if gate.max_ratio else "so it has no upper bound"
        ratio = ratio_text(None if known.low == math.inf else known.low, 6)
        yield Verdict(False, f"The ratio of {name} is {ratio}, {above}.")
    elif known.high == math.inf or known.high > gate.ratio_limit:
        upper_text = "no upper bound was established"
        if known.high < math.inf:
            upper_text = f"it may be as high as {ratio_text(known.high, 6, up=True)}"
        found = f"The ratio of {name} is at least {ratio_text(known.low, 6)}, and {upper_text}."
        if gate.require_proof:
            yield Verdict(False, f"{found} That does not pass --require-proof.")
        else:
            yield Verdict(
                True,
                f"It passes --max-ratio {gate.max_ratio}, but that is NOT PROVED. {found} For a "
                "gate that passes only on a proof, use prove --require-proof.",
            )


def _judge_wait(run: SearchJson | EvalJson, limit: float | str) -> Iterator[Verdict]:
    """Yield the verdicts of --max-wait, or raise InputError if the run has no waits to judge."""
    trace = run.get("trace")
    name = run["policy"]
    if "expected" in run:
        raise InputError(
            f"{name} is randomised, so --max-wait cannot judge it: its waits vary from run to run."
        )
    if "service" not in run:
        raise InputError("This saved result is too old to have waits. Choose another --out.")
    if (service := run["service"]["policy"]) is None:
        yield Verdict(False, f"{name} can leave a job waiting for ever, above --max-wait {limit}.")
        return
    found = f"Under {name} a job waits {wait_text(service['longest_wait'], trace)}"
    limit_in_slots = wait_in_slots(limit, trace["slot_seconds"] if trace else None)
    passes = f"It passes --max-wait {limit}"
    if service["longest_wait"] > limit_in_slots:
        yield Verdict(False, f"{found}, above --max-wait {limit}.")
        return
    if isinstance(limit, str) and not limit_in_slots:
        slot = duration_text(1, trace)
        yield Verdict(True, f"{passes}, but slots of {slot} cannot show a wait shorter than that.")
    if run["command"] == "eval":
        return
    if not (run["optimal"] and "objective" in run):
        hint = "" if "objective" in run else " Only --objective wait searches for them."
        doubt = f"{found}, and longer waits may be possible.{hint}"
        yield Verdict(True, f"{passes}, but that is NOT PROVED. {doubt}")
    elif "around" not in run["limits"]:
        yield Verdict(
            True, f"{passes} only within --slots. On a longer sequence jobs may wait longer."
        )
