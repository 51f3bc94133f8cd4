"""What is said about a tuning."""

import math
from dataclasses import replace
from functools import partial

from adversary.problem.number_text import ratio_text
from adversary.report.drawing import studies as drawing
from adversary.report.section import Section, is_fixed, title
from adversary.report.sections.witness import ratio_range, witness_section
from adversary.saved.documents import (
    Found,
    Params,
    TuningJson,
)


def outline(run: TuningJson) -> list[Section]:
    def settings(params: Params) -> str:
        return ", ".join(f"{name}={params[name]}" for name in run["vary"])

    def ratio(witness: Found) -> str:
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
        title(run, run["limits"]),
        name="tuning",
        headline=f"{settings(run['params'])}: {ratio(best)}",
        facts={
            "default": f"{settings(run['default_params'])}: {ratio(default)}",
            "use as": best["policy"],
        },
        figure=partial(drawing.tuning, run),
        notes=[f"This is the best of the {inside} settings tried. Another may be better."],
    )
    if (default["ratio"] or math.inf) < (best["ratio"] or math.inf):
        opening.paragraphs = ["The default does better than every setting tried in this range."]
        del opening.facts["use as"]
    witnesses = [
        replace(
            witness_section(
                witness, run["model"], name, f"The worst case of {witness['policy']}", True
            ),
            command=witness["repeat"],
        )
        for name, witness in (("best", best), ("default", default))
    ]
    return [opening, *witnesses]
