"""What is said about each kind of run."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from adversary.problem.number_text import count_text, number_text, ratio_text
from adversary.problem.shorthand import pattern_text, short_form
from adversary.report.section import (
    Section,
    is_fixed,
    limits_text,
    model_text,
    ratio_range,
    witness_section,
)
from adversary.report.sections import leaderboard as ranking
from adversary.report.sections import paper
from adversary.report.tables import table
from adversary.saved.store import Document


def outline(run: Document) -> list[Section]:
    """The first section's title and headline are those of the whole report."""
    sections = _OUTLINES[run["command"]](run)
    if not run["complete"]:
        unfinished = "This run is not finished. It shows what was found so far."
        sections[0].paragraphs = [unfinished, *sections[0].paragraphs]
    return sections


def _title(run: Document) -> str:
    scope = f"; {limits_text(run['limits'])}" if "limits" in run else ""
    return f"{run['policy']}: {model_text(run['model'])}{scope}"


def _unbounded(run: Document) -> str:
    return (
        "The ratio is unbounded"
        if run["unbounded_proved"]
        else "The ratio seems unbounded: not proved"
    )


def _evaluation(run: Document) -> list[Section]:
    headline = _unbounded(run) if run["unbounded"] else f"Ratio {ratio_range(run)}"
    return [Section(_title(run), headline=headline), witness_section(run, "witness")]


def _search(run: Document) -> list[Section]:
    ratio = ratio_text(run["ratio"])
    if run["unbounded"] or is_fixed(run["limits"]):
        return _evaluation(run)
    if run["optimal"]:
        headline = f"Worst ratio {ratio}, proved: no sequence within the limits is worse"
    else:
        how = f"after {count_text(run['trials'], 'trial')}" if run["trials"] else "so far"
        headline = f"Worst ratio at least {ratio}: the best found {how}, not proved"
    found = witness_section(run, "witness")
    if changes := run.get("changes"):
        found.figure = ("witness", run | {"around": run["limits"]["around"]})
        found.facts["changed"] = (
            f"{count_text(changes['slots_raised'], 'slot')} up by {changes['jobs_added']:,} jobs, "
            f"{changes['slots_lowered']:,} down by {changes['jobs_removed']:,}; on the trace "
            f"itself the ratio is {ratio_text(changes['trace_ratio'])}"
        )
    sections = [Section(_title(run), headline=headline), found]
    if (simplest := run.get("simplest")) and simplest["arrivals"] != run["arrivals"]:
        text = short_form(simplest["arrivals"], 200)
        if around := run["limits"].get("around"):
            text = (
                f"{count_text(sum(map(int.__ne__, around, simplest['arrivals'])), 'slot')} changed"
            )
        found.facts["simplest"] = f"{text}, with ratio {ratio_text(simplest['ratio'])}"
        title = f"The simplest witness found: ratio {ratio_text(simplest['ratio'])}"
        drawn = simplest | {"model": run["model"], "around": around}
        sections.append(witness_section(drawn, "simplest", title, detail=True))
    return sections


def _proof(run: Document) -> list[Section]:
    def bound(fraction: str, up: bool = False) -> str:
        digits = ratio_text(Fraction(fraction), up=up)
        return fraction if digits == fraction else f"{fraction} ({digits})"

    if run["unbounded"]:
        headline = _unbounded(run)
    elif run["proved"]:
        headline = f"Competitive ratio {bound(run['lower'])}, proved"
    else:
        most = f"at most {bound(run['upper'], True)}" if run["upper"] else "with no upper bound"
        headline = f"Competitive ratio at least {bound(run['lower'])} and {most}: not proved"
    opening = Section(
        _title(run), headline=headline, paragraphs=[run["reason"]] * bool(run["reason"])
    )
    if run["cycle"]:
        opening.facts["lead-in"] = short_form(run["lead_in"]) or "none"
        opening.facts["cycle"] = pattern_text(run["cycle"])
    if run["upper"]:
        opening.facts["certificate"] = f"a potential on {run['joint_states']:,} joint states"
    example = run["example"] | {"model": run["model"]}
    title = "The sequence that attains the lower bound"
    if run["cycle"]:
        title = f"A finite example: ratio {ratio_text(example['ratio'])}, and more cycles raise it"
    return [opening, witness_section(example, "example", "" if example["unbounded"] else title)]


def _tuning(run: Document) -> list[Section]:
    def settings(params: Document) -> str:
        return ", ".join(f"{name}={params[name]}" for name in run["vary"])

    def ratio(witness: Document) -> str:
        if is_fixed(run["limits"]):
            return f"ratio {ratio_range(witness)} on the trace"
        if witness["optimal"] or witness["unbounded"]:
            return f"worst ratio {ratio_text(witness['ratio'])}" + ", proved" * bool(
                witness["optimal"]
            )
        return f"worst ratio at least {ratio_text(witness['ratio'])}, not proved"

    best, default = run["best"], run["default"]
    inside = sum(
        all(low <= trial["params"][name] <= high for name, (low, high) in run["vary"].items())
        for trial in run["trials"]
    )
    opening = Section(
        _title(run),
        name="tuning",
        headline=f"{settings(run['params'])}: {ratio(best)}",
        facts={
            "default": f"{settings(run['default_params'])}: {ratio(default)}",
            "use as": best["policy"],
        },
        figure=("tuning", run),
        notes=[f"This is the best of the {inside} settings tried. Another may be better."],
    )
    if (default["ratio"] or math.inf) < (best["ratio"] or math.inf):
        opening.paragraphs = ["The default does better than every setting tried in this range."]
        del opening.facts["use as"]
    witnesses = [
        replace(
            witness_section(witness, name, f"The worst case of {witness['policy']}", True),
            command=witness["repeat"],
        )
        for name, witness in (("best", best), ("default", default))
    ]
    return [opening, *witnesses]


def _stochastic(run: Document) -> list[Section]:
    def short(value: float | None) -> str:
        return "" if value is None else number_text(float(f"{value:.7g}"))

    scan, (low, high) = len(run["rows"]) > 1, run["interval"]
    headline = f"Cost {short(run['cost'])} at {'the worst ' * scan}rate {number_text(run['rate'])}"
    simulated = (
        f"{short(run['simulated'])}, {run['confidence']:.0%} interval {short(low)} to {short(high)}"
    )
    facts = {"simulated": simulated}
    if run["ratio"] is not None:
        facts["best online policy"] = short(run["optimal_cost"])
        facts["ratio"] = ratio_text(run["ratio"])
    servers = "one server of any speed" if run["servers"] == "single" else "many servers"
    section = Section(f"{_title(run)}; {servers}", "rates", headline, facts=facts)
    if scan:
        section.figure = ("rates", run)
        columns = ["rate", "cost", "cost / rate"] + ["best online", "ratio"] * bool(run["ratio"])
        rows = [
            [short(value) for value in (row["rate"], row["cost"], row["cost"] / row["rate"])]
            + [short(row["optimal_cost"]), ratio_text(row["ratio"])] * bool(run["ratio"])
            for row in run["rows"]
        ]
        section.table = table(columns, rows, "r" * len(columns))
    return [section]


_OUTLINES: dict[str, Callable[[Document], list[Section]]] = {
    "eval": _evaluation,
    "search": _search,
    "prove": _proof,
    "leaderboard": ranking.outline,
    "tune": _tuning,
    "reproduce": paper.outline,
    "stochastic": _stochastic,
}
