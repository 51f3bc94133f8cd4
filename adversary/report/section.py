"""A part of a report, and the parts that describe one witness."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from adversary.problem.number_text import count_text, number_text, ratio_text
from adversary.problem.shorthand import short_form
from adversary.report.tables import Table, table
from adversary.saved.store import Document


@dataclass
class Section:
    """Plain text throughout. `figure` is a function of `figures`, and what it is to draw."""

    title: str = ""
    name: str = ""  # the id for links, and the file name of the figure
    headline: str = ""
    paragraphs: Sequence[str] = ()
    facts: dict[str, str] = field(default_factory=dict)
    witness: Document | None = None
    figure: tuple[str, Document] | None = None
    table: Table | None = None
    notes: Sequence[str] = ()
    command: str = ""
    detail: bool = False  # left to the HTML report


def model_text(model: Document, alpha: bool = True) -> str:
    parts = [f"alpha {number_text(model['alpha'])}"] * alpha + [f"{model['switching']} switching"]
    parts += [f"job size {model['job_size']}"] * (model["job_size"] > 1)
    parts += ["idling"] * model["idling"]
    return ", ".join(parts + [f"energy {number_text(model['energy'])}"] * bool(model["energy"]))


def is_fixed(limits: Document) -> bool:
    """Whether the limits are a trace with no room around it."""
    return limits.get("within") == "0"


def limits_text(limits: Document) -> str:
    if is_fixed(limits):
        return f"a trace of {count_text(limits['slots'], 'slot')}"
    length = count_text(limits["slots"], "slot") if "slots" in limits else "any length"
    parts = [length, f"{limits['floor']:,} to {limits['peak']:,} jobs a slot"]
    if "around" in limits:
        parts[1] = f"each within {number_text(100 * Fraction(limits['within']))}% of the trace"
    if limits["max_step"] is not None:
        parts.append(f"steps of at most {limits['max_step']:,}")
    return ", ".join(parts)


def ratio_range(witness: Document, digits: int = 4) -> str:
    low = ratio_text(witness["ratio"], digits)
    if witness["unbounded"] or witness["offline_lower_bound"] == witness["offline_cost"]:
        return low
    return f"{low} to {ratio_text(witness['ratio_at_most'], digits, up=True)}"


def cost_table(witness: Document) -> Table:
    parts = ["flow", "switching"] + ["energy"] * bool(witness["offline_split"]["energy"])
    rows = []
    for side in ("policy", "offline"):
        if split := witness[f"{side}_split"]:
            amounts = [*(split[part] for part in parts), witness[f"{side}_cost"]]
            rows.append([side, *map(number_text, amounts)])
        else:
            rows.append([side, *[""] * len(parts), "never finishes"])
    return table(["cost", *parts, "total"], rows, "l" + "r" * (len(parts) + 1))


def witness_section(witness: Document, name: str, title: str = "", detail: bool = False) -> Section:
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
        figure=("witness", witness),
        table=cost_table(witness),
        notes=notes,
        detail=detail,
    )
