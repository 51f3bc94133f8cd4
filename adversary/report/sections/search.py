"""What is said about an evaluation and a search."""

from adversary.problem.number_text import count_text, ratio_text
from adversary.problem.shorthand import short_form
from adversary.report.section import Section, is_fixed, title
from adversary.report.sections.proof import bounds_text
from adversary.report.sections.witness import ratio_range, unbounded_text, witness_section
from adversary.saved.documents import (
    EvalJson,
    SearchJson,
)


def evaluation(run: EvalJson | SearchJson) -> list[Section]:
    headline = unbounded_text(run) if run["unbounded"] else f"Ratio {ratio_range(run)}"
    limits = run["limits"] if run["command"] == "search" else None
    opening = Section(title(run, limits), headline=headline)
    return [opening, witness_section(run, run["model"], "witness")]


def outline(run: SearchJson) -> list[Section]:
    ratio = ratio_text(run["ratio"])
    if run["unbounded"] or is_fixed(run["limits"]):
        return evaluation(run)
    if run["optimal"]:
        headline = f"Worst ratio {ratio}, proved: no sequence within the limits is worse"
    else:
        how = f"after {count_text(run['trials'], 'trial')}" if run["trials"] else "so far"
        headline = f"Worst ratio at least {ratio}: the best found {how}, not proved"
    around = run["limits"].get("around")
    found = witness_section(run, run["model"], "witness", around=around)
    if changes := run.get("changes"):
        found.facts["changed"] = (
            f"{count_text(changes['slots_raised'], 'slot')} up by {changes['jobs_added']:,} jobs, "
            f"{changes['slots_lowered']:,} down by {changes['jobs_removed']:,}; on the trace "
            f"itself the ratio is {ratio_text(changes['trace_ratio'])}"
        )
    if bounds := run.get("any_length"):
        headline += f"\nOver every length: {bounds_text(bounds)}"
    sections = [Section(title(run, run["limits"]), headline=headline), found]
    simplest = run.get("simplest", run)
    # An early run may hold a worse one, which lies outside the limits.
    if simplest["arrivals"] != run["arrivals"] and (simplest["ratio"] or 0) <= (run["ratio"] or 0):
        text = short_form(simplest["arrivals"], 200)
        if around:
            text = (
                f"{count_text(sum(map(int.__ne__, around, simplest['arrivals'])), 'slot')} changed"
            )
        found.facts["simplest"] = f"{text}, with ratio {ratio_text(simplest['ratio'])}"
        heading = f"The simplest witness found: ratio {ratio_text(simplest['ratio'])}"
        sections.append(witness_section(simplest, run["model"], "simplest", heading, True, around))
    return sections
