"""What is said about a proof."""

from fractions import Fraction

from adversary.problem.number_text import ratio_text
from adversary.problem.shorthand import pattern_text, short_form
from adversary.report.section import Section, title
from adversary.report.sections.witness import unbounded_text, witness_section
from adversary.saved.documents import (
    ProofJson,
)


def outline(run: ProofJson) -> list[Section]:
    def bound(fraction: str, up: bool = False) -> str:
        digits = ratio_text(Fraction(fraction), up=up)
        return fraction if digits == fraction else f"{fraction} ({digits})"

    if run["lower"] is None:
        headline = unbounded_text(run)
    elif run["proved"]:
        headline = f"Competitive ratio {bound(run['lower'])}, proved"
    else:
        most = f"at most {bound(run['upper'], True)}" if run["upper"] else "with no upper bound"
        headline = f"Competitive ratio at least {bound(run['lower'])} and {most}: not proved"
    opening = Section(
        title(run, run["limits"]),
        headline=headline,
        paragraphs=[run["reason"]] if run["reason"] else [],
    )
    if run["cycle"]:
        opening.facts["lead-in"] = short_form(run["lead_in"]) or "none"
        opening.facts["cycle"] = pattern_text(run["cycle"])
    if run["upper"]:
        opening.facts["certificate"] = f"a potential on {run['joint_states']:,} joint states"
    example = run["example"]
    heading = "The sequence that attains the lower bound"
    if run["cycle"]:
        heading = (
            f"A finite example: ratio {ratio_text(example['ratio'])}, and more cycles raise it"
        )
    return [
        opening,
        witness_section(example, run["model"], "example", "" if example["unbounded"] else heading),
    ]
