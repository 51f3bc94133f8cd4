"""What is said about a leaderboard, and its CSV, Markdown and LaTeX files."""

from functools import partial

from adversary.problem.number_text import number_text, ratio_text
from adversary.problem.shorthand import short_form
from adversary.report import tables
from adversary.report.drawing import studies as drawing
from adversary.report.section import (
    Section,
    is_fixed,
    limits_text,
    model_text,
)
from adversary.report.sections.witness import ratio_range, witness_section
from adversary.report.tables import Cell, Table
from adversary.saved.documents import LeaderboardJson, Row


def status(row: Row, run: LeaderboardJson) -> str:
    if row["error"] is not None:
        return "failed"
    if row["unbounded"]:
        return "never finishes" if row["unbounded_proved"] else "seems never to finish"
    if is_fixed(run["limits"]):
        return "exact" if row["optimal"] else "range"
    return "proved" if row["optimal"] else "lower bound"


def outline(run: LeaderboardJson) -> list[Section]:
    rows, fixed = run["rows"], is_fixed(run["limits"])
    title = (
        f"Leaderboard: {model_text(rows[0]['model'], alpha=False)}; {limits_text(run['limits'])}"
    )
    notes = []
    if "lower bound" in (status(row, run) for row in rows):
        notes.append(
            "A lower bound is the worst found. The true ratio, and so the rank, may be higher."
        )
    if poisson := run.get("poisson"):
        notes.append(
            f"Poisson is the cost per slot on {poisson['slots']:,} slots of ordinary load, at "
            f"{number_text(poisson['rate'])} jobs a slot."
        )
    notes += dict.fromkeys(
        f"{row['policy']} failed. {row['error']}" for row in rows if row["error"]
    )

    sections = [Section(title, "leaderboard", figure=partial(drawing.leaderboard, run))]
    for alpha in dict.fromkeys(row["alpha"] for row in rows):
        numbers = [number for number, row in enumerate(rows) if row["alpha"] == alpha]
        sections.append(Section(f"alpha {number_text(alpha)}", table=_table(run, numbers, False)))
    sections[-1].notes = notes
    for number, row in enumerate(rows):
        if row["error"] is None:
            ratio = f"ratio {ratio_range(row) if fixed else ratio_text(row['ratio'])}"
            title = (
                f"{row['policy']} at alpha {number_text(row['alpha'])}: {ratio}, {status(row, run)}"
            )
            section = witness_section(row, row["model"], _anchor(number), title, detail=True)
            section.command = row["repeat"]
            section.facts["saved in"] = row["run"] or ""
            if source := row.get("witness_of"):
                section.facts["found for"] = source
            sections.append(section)
    return sections


def _anchor(number: int) -> str:
    return f"witness-{number + 1}"


def _table(run: LeaderboardJson, numbers: list[int], with_alpha: bool) -> Table:
    fixed = is_fixed(run["limits"])
    columns = ["#", "policy", "ratio" if fixed else "worst ratio", "status", "Poisson"]
    rows = []
    for number in numbers:
        row = run["rows"][number]
        ratio = last = Cell("")
        if row["error"] is None:
            text = ratio_range(row, 3) if fixed else ratio_text(row["ratio"], 3)
            ratio = Cell(text, link=_anchor(number))
            cost = number_text(row["policy_cost"]) if row["policy_cost"] else ""
            last = Cell(cost if fixed else short_form(row["arrivals"], 28))
        poisson = "" if row["poisson_cost"] is None else f"{row['poisson_cost']:,.2f}"
        verdict = Cell(status(row, run), alert=bool(row["error"] or row["unbounded"]))
        cells: list[str | Cell] = [
            str(row["rank"] or ""),
            row["policy"],
            ratio,
            verdict,
            poisson,
            last,
        ]
        rows.append([number_text(row["alpha"]), *cells] if with_alpha else cells)
    columns = ["alpha"] * with_alpha + columns + ["cost" if fixed else "witness"]
    return tables.table(columns, rows, "r" * with_alpha + "rlrlr" + ("r" if fixed else "l"))


def exports(run: LeaderboardJson) -> dict[str, str]:
    whole = _table(run, list(range(len(run["rows"]))), with_alpha=True)
    keys = ["alpha", "rank", "policy", "ratio", "status", "policy_cost", "offline_cost"]
    keys += ["offline_lower_bound", "poisson_cost", "run", "error"]
    values = [[{**row, "status": status(row, run)}.get(key) for key in keys] for row in run["rows"]]
    return {
        "leaderboard.csv": tables.to_csv(keys, values),
        "leaderboard.md": tables.to_markdown(whole),
        "leaderboard.tex": tables.to_latex(whole),
    }
