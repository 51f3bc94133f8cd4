"""What is said about one witness."""

from functools import partial

from adversary.problem.number_text import number_text, ratio_text
from adversary.problem.shorthand import pattern_text, short_form
from adversary.report.drawing import witness as drawing
from adversary.report.section import Section
from adversary.report.tables import Table, table
from adversary.saved.documents import Entry, ModelJson, Proved, WitnessJson


def unbounded_text(run: WitnessJson | Proved) -> str:
    proved = run["unbounded_proved"]
    return "The ratio is unbounded" if proved else "The ratio seems unbounded: not proved"


def ratio_range(witness: WitnessJson, digits: int = 4) -> str:
    low = ratio_text(witness["ratio"], digits)
    if witness["unbounded"] or witness["offline_lower_bound"] == witness["offline_cost"]:
        return low
    return f"{low} to {ratio_text(witness['ratio_at_most'], digits, up=True)}"


def cost_table(witness: WitnessJson) -> Table:
    parts = ["flow", "switching"] + ["energy"] * bool(witness["offline_split"]["energy"])
    rows = []
    for side, split, cost in (
        ("policy", witness["policy_split"], witness["policy_cost"]),
        ("offline", witness["offline_split"], witness["offline_cost"]),
    ):
        if split and cost:
            amounts = [split["flow"], split["switching"], split["energy"]][: len(parts)]
            rows.append([side, *map(number_text, [*amounts, cost])])
        else:
            rows.append([side, *[""] * len(parts), "never finishes"])
    return table(["cost", *parts, "total"], rows, "l" + "r" * (len(parts) + 1))


def witness_section(
    witness: WitnessJson,
    model: ModelJson,
    name: str,
    title: str = "",
    detail: bool = False,
    around: list[int] | None = None,
) -> Section:
    notes = []
    if witness["offline_lower_bound"] != witness["offline_cost"]:
        notes.append(
            "The offline schedule is feasible but not proved optimal: the optimum lies between "
            f"{number_text(witness['offline_lower_bound'])} and "
            f"{number_text(witness['offline_cost'])}."
        )
    return Section(
        title=title,
        name=name,
        paragraphs=[witness["explanation"]],
        facts={"arrivals": short_form(witness["arrivals"], 300)},
        witness=witness,
        figure=partial(drawing.witness, witness, model, around),
        table=cost_table(witness),
        notes=notes,
        detail=detail,
    )


def entry_section(entry: Entry, name: str, title: str) -> Section:
    """The witness of a study's search, or the example of its proof, for the HTML report."""
    witness = entry["example"] if entry["method"] == "any-length" else entry
    section = witness_section(witness, entry["model"], name, title, detail=True)
    section.command = entry["repeat"]
    if entry["method"] == "any-length":
        section.paragraphs = [*filter(None, [entry["reason"]]), witness["explanation"]]
        if entry["cycle"]:
            example = f"{section.facts['arrivals']}, with ratio {ratio_text(witness['ratio'])}"
            section.facts = {"cycle": pattern_text(entry["cycle"]), "finite example": example}
    return section
