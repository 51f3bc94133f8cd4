"""How each policy's ratio grows across a leaderboard's alphas, or its peaks."""

from typing import NamedTuple

import numpy as np

from adversary.saved.documents import LeaderboardJson, Row


class Curve(NamedTuple):
    """One policy's ratio against x, which is alpha or the peak.

    `rows` holds its leaderboard row at each x, and `points` the (x, ratio) pairs that log-log axes
    can show. `exponent` is their least-squares slope on those axes. It is None with fewer than two
    points, or if a row is unbounded or failed. `proved` is True if every ratio is exact.
    """

    policy: str
    rows: dict[float, Row]
    points: list[tuple[float, float]]
    exponent: float | None
    proved: bool


class Growth(NamedTuple):
    """Every policy's curve against `variable`, "alpha" or "peak", whose values are `xs`."""

    variable: str
    held: str  # the other variable's value for a title, as in " at peak 8"; empty if it has one
    xs: list[float]
    curves: list[Curve]


def growths(run: LeaderboardJson) -> list[Growth]:
    """Return the growth with alpha at the highest peak, and with the peak at the highest alpha."""
    alphas, peaks = sorted(run["alphas"]), run.get("peaks", [0])
    found = []
    if len(alphas) > 1:
        rows = [(row["alpha"], row) for row in run["rows"] if row.get("peak", 0) == peaks[-1]]
        held = f" at peak {peaks[-1]:,}" if len(peaks) > 1 else ""
        found.append(Growth("alpha", held, alphas, _curves(rows)))
    if len(peaks) > 1:
        rows = [(row.get("peak", 0), row) for row in run["rows"] if row["alpha"] == alphas[-1]]
        held = f" at alpha {alphas[-1]:,}" if len(alphas) > 1 else ""
        found.append(Growth("peak", held, list(peaks), _curves(rows)))
    return found


def _curves(rows_by_x: list[tuple[float, Row]]) -> list[Curve]:
    """Return a curve for each policy, in the order of their ranks at the largest x."""
    curves = []
    for policy in dict.fromkeys(row["policy"] for _, row in sorted(rows_by_x, key=lambda p: -p[0])):
        rows = {x: row for x, row in rows_by_x if row["policy"] == policy}
        points = [(x, row["ratio"]) for x, row in sorted(rows.items()) if x and row["ratio"]]
        # A slope through the bounded points alone would hide the unbounded ones.
        fits = len(points) > 1 and all(row["ratio"] for row in rows.values())
        logs = np.log(points)
        exponent = float(np.polyfit(logs[:, 0], logs[:, 1], 1)[0]) if fits else None
        proved = all(row["optimal"] for row in rows.values())
        curves.append(Curve(policy, rows, points, exponent, proved))
    return curves


def exponent_text(curve: Curve) -> str:
    """Format the exponent, with a question mark if some ratio behind it is not exact."""
    if curve.exponent is None:
        return ""
    return f"{curve.exponent:z.2f}" if curve.proved else f"{curve.exponent:z.2f}?"
