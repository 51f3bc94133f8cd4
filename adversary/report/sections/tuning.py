"""The report of `tune`."""

from functools import partial

from adversary.problem.number_text import ratio_text
from adversary.report import section
from adversary.report.drawing import studies as drawing
from adversary.report.section import Section, is_fixed_trace
from adversary.report.sections.proof import bounds_text
from adversary.report.sections.waits import legend, service_table
from adversary.report.sections.witness import entry_section, ratio_range
from adversary.report.tables import table
from adversary.saved.documents import (
    Edit,
    Entry,
    Params,
    TuningJson,
)
from adversary.saved.ranking import ranked_range


def outline(run: TuningJson) -> list[Section]:
    def settings(params: Params) -> str:
        return ", ".join(f"{name}={params[name]}" for name in run["vary"])

    def ratio(witness: Entry) -> str:
        if witness["method"] == "any-length":
            return f"competitive ratio {bounds_text(witness['any_length'])}"
        if "expected" in witness:
            where = (
                "on the trace" if is_fixed_trace(run["limits"]) else "on the worst sequence found"
            )
            return f"expected ratio {ratio_range(witness)} {where}"
        if is_fixed_trace(run["limits"]):
            return f"ratio {ratio_range(witness)} on the trace"
        if witness["optimal"] or witness["unbounded"]:
            proved = ", proved" if witness["optimal"] else ""
            return f"worst ratio {ratio_text(witness['ratio'])}{proved}"
        return f"worst ratio at least {ratio_text(witness['ratio'])}, not proved"

    best, default = run["best"], run["default"]
    inside = sum(
        all(low <= trial["params"][name] <= high for name, (low, high) in run["vary"].items())
        for trial in run["trials"]
    )
    headline = f"{settings(run['params'])}: {ratio(best)}"
    opening = section.opening_section(run, run["limits"], run.get("trace"), headline)
    opening.name, opening.figure = "tuning", partial(drawing.tuning, run)
    opening.facts["default"] = f"{settings(run['default_params'])}: {ratio(default)}"
    opening.facts["use as"] = best["policy"]
    opening.notes = [f"This is the best of the {inside} settings tried. Another may be better."]
    if "slots" in run["limits"] and "around" not in run["limits"]:
        longer = "Longer sequences can favour another setting: --any-length tunes for every length."
        opening.notes = [*opening.notes, longer]
    edits = []
    if ranked_range(default) < ranked_range(best):
        opening.paragraphs = ["The default does better than every setting tried in this range."]
        del opening.facts["use as"]
    elif "edits" in run:
        edits = [_edit_section(run["edits"])]
    if "use as" in opening.facts:
        edits = [*_service_comparison(run), *_contributions(run), *edits]
    heading = "{} on the trace" if is_fixed_trace(run["limits"]) else "The worst case of {}"
    witnesses = [
        entry_section(witness, name, heading.format(witness["policy"]), run.get("trace"))
        for name, witness in (("best", best), ("default", default))
    ]
    return [opening, *edits, *witnesses]


def edit_lines(edits: list[Edit]) -> list[str]:
    return [
        f"{edit['field']}: {edit['after']}  "
        + ("(add it)" if edit["before"] is None else f"(now {edit['before']})")
        for edit in edits
    ]


def _edit_section(edits: list[Edit]) -> Section:
    """List the fields of the manifest to change."""
    return Section(
        "What to change in the manifest",
        name="edits",
        paragraphs=edit_lines(edits)
        or ["Nothing: no setting tried does better than the manifest."],
    )


def _service_comparison(run: TuningJson) -> list[Section]:
    """Compare the waits and server time before and after tuning. Empty without a trace."""
    best, default = run["best"], run["default"]
    if best["method"] == "any-length" or default["method"] == "any-length":
        return []
    if (
        "trace" not in run
        or "expected" in best
        or "service" not in best
        or "service" not in default
    ):
        return []
    sides = {"now": default["service"]["policy"], "tuned": best["service"]["policy"]}
    where = "the trace" if is_fixed_trace(run["limits"]) else "the worst traffic found for each"
    shown = Section(f"Service on {where}", table=service_table(sides, run["trace"]))
    shown.notes = legend(best, run["model"], run["trace"]) if run["trace"]["slot_seconds"] else []
    return [shown]


def _contributions(run: TuningJson) -> list[Section]:
    """Tabulate how much of the gain each changed parameter gives. Empty if there is no gain."""
    before, after = run["default_ratio"], run["ratio"]
    if "contributions" not in run or not (before and after and before > after):
        return []

    def cells(ratio: float | None) -> list[str]:
        if ratio is None:
            return ["unbounded or failed", ""]
        return [ratio_text(ratio, 3), f"{(before - ratio) / (before - after):z.0%}"]

    rows = [
        [
            f"{part['name']}={run['params'][part['name']]}",
            *cells(part["alone"]),
            cells(part["without"])[0],
        ]
        for part in run["contributions"]
    ]
    columns = ["change", "ratio with it alone", "share of the gain", "ratio without it"]
    exact = run["optimal"] or is_fixed_trace(run["limits"])
    notes = [] if exact else ["These are the worst ratios that a short search found."]
    return [
        Section("What each change contributes", table=table(columns, rows, "lrrr"), notes=notes)
    ]
