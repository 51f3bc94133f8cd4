"""What is said about a proof."""

import math
from fractions import Fraction

from adversary.problem.number_text import ratio_text
from adversary.problem.shorthand import pattern_text, short_form
from adversary.report.section import Section, title
from adversary.report.sections.witness import unbounded_text, witness_section
from adversary.saved.documents import (
    AnyLength,
    Proved,
)
from adversary.saved.ranking import summary


def bounds_text(bounds: AnyLength) -> str:
    """The ratio over every length, in words."""
    lower, upper = bounds["lower"], bounds["upper"]
    if lower is None:
        return "unbounded"
    if bounds["proved"]:
        return f"{_fraction(lower)}, proved"
    if upper:
        return f"between {_fraction(lower)} and {_fraction(upper, up=True)}: not proved"
    return f"at least {_fraction(lower)}: not proved, and how much higher it goes is not known"


def _fraction(text: str, up: bool = False) -> str:
    digits = ratio_text(Fraction(text), up=up)
    return digits if digits == text or len(text) > 15 else f"{text} ({digits})"


def outline(run: Proved) -> list[Section]:
    headline = f"Competitive ratio {bounds_text(summary(run))}"
    if run["unbounded"]:
        headline = unbounded_text(run)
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
        heading = f"A finite example: ratio {ratio_text(example['ratio'])}"
        if (example["ratio"] or math.inf) < (run["ratio"] or math.inf):
            heading += ", and enough cycles raise it"
    return [
        opening,
        witness_section(example, run["model"], "example", "" if example["unbounded"] else heading),
    ]
