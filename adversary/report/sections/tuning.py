"""What is said about a tuning."""

from functools import partial

from adversary.problem.number_text import ratio_text
from adversary.report.drawing import studies as drawing
from adversary.report.section import Section, is_fixed, title
from adversary.report.sections.proof import bounds_text
from adversary.report.sections.witness import entry_section, ratio_range
from adversary.saved.documents import (
    Edit,
    Entry,
    Params,
    TuningJson,
)
from adversary.saved.ranking import standing


def outline(run: TuningJson) -> list[Section]:
    def settings(params: Params) -> str:
        return ", ".join(f"{name}={params[name]}" for name in run["vary"])

    def ratio(witness: Entry) -> str:
        if witness["method"] == "any-length":
            return f"competitive ratio {bounds_text(witness['any_length'])}"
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
    if "slots" in run["limits"] and "around" not in run["limits"]:
        longer = "Longer sequences can favour another setting: --any-length tunes for every length."
        opening.notes = [*opening.notes, longer]
    edits = []
    if standing(default) < standing(best):
        opening.paragraphs = ["The default does better than every setting tried in this range."]
        del opening.facts["use as"]
    elif "edits" in run:
        edits = [_edit_section(run["edits"])]
    witnesses = [
        entry_section(witness, name, f"The worst case of {witness['policy']}", run.get("trace"))
        for name, witness in (("best", best), ("default", default))
    ]
    return [opening, *edits, *witnesses]


def _edit_section(edits: list[Edit]) -> Section:
    lines = [
        f"{edit['field']}: {edit['after']}  "
        + ("(add it)" if edit["before"] is None else f"(now {edit['before']})")
        for edit in edits
    ]
    return Section(
        "What to change in the manifest",
        name="edits",
        paragraphs=lines or ["Nothing: no setting tried does better than its own."],
    )
