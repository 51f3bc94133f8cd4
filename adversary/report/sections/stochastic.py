"""The report of `stochastic`."""

from functools import partial

from adversary.problem.number_text import number_text, ratio_text
from adversary.report.drawing import studies as drawing
from adversary.report.section import Section, title
from adversary.report.tables import table
from adversary.saved.documents import (
    StochasticJson,
)


def outline(run: StochasticJson) -> list[Section]:
    def short(value: float | None) -> str:
        return "" if value is None else number_text(float(f"{value:.7g}"))

    is_scan = len(run["rows"]) > 1
    low, high = run["interval"]
    headline = f"Cost {short(run['cost'])} at rate {number_text(run['rate'])}"
    if is_scan:
        headline += ", the worst rate tried"
    simulated = (
        f"{short(run['simulated'])}, {run['confidence']:.0%} interval {short(low)} to {short(high)}"
    )
    facts = {"simulated": simulated}
    if run["ratio"] is not None:
        facts["best online policy"] = short(run["optimal_cost"])
        facts["ratio"] = ratio_text(run["ratio"])
    servers = "one server of any speed" if run["servers"] == "single" else "many servers"
    section = Section(f"{title(run)}; {servers}", "rates", headline, facts=facts)
    if is_scan:
        section.figure = partial(drawing.rates, run)
        columns = ["rate", "cost", "cost / rate"]
        rows = [
            [short(value) for value in (row["rate"], row["cost"], row["cost"] / row["rate"])]
            for row in run["rows"]
        ]
        if run["ratio"]:
            columns += ["best online", "ratio"]
            for cells, row in zip(rows, run["rows"], strict=True):
                cells += [short(row["optimal_cost"]), ratio_text(row["ratio"])]
        section.table = table(columns, rows, "r" * len(columns))
    return [section]
