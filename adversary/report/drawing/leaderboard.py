"""The figures of a leaderboard: bars for one board, and growth across several."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from adversary.problem.number_text import number_text, ratio_text
from adversary.report.drawing import style
from adversary.report.leaderboard_growth import Growth, exponent_text
from adversary.report.section import ratio_name
from adversary.saved.documents import LeaderboardJson, LimitsJson, Row, WitnessJson

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (style.POLICY, style.OFFLINE, style.GREEN, "#CC79A7", "#E69F00", "#56B4E9", "black")


def server_hours(run: LeaderboardJson, rows: Sequence[Row]) -> list[float | None]:
    """Return each row's server-hours on its arrivals, or nothing if the run has no timed trace."""
    if not ((trace := run.get("trace")) and (seconds := trace["slot_seconds"])):
        return []
    services = (cast(WitnessJson, row).get("service", {"policy": None})["policy"] for row in rows)
    return [each["server_slots"] * seconds / 3600 if each else None for each in services]


def bars(run: LeaderboardJson) -> Figure:
    """Draw each policy's ratio, hatched if not exact, beside its server-hours or Poisson cost."""
    rows = run["rows"]
    figure, (worst, poisson) = style.panels(1, 1.2 + 0.2 * len(rows), columns=2)
    places = np.arange(len(rows))
    drawn = worst.barh(places, [row["ratio"] or 0 for row in rows], color=style.POLICY)
    labels = []
    for bar, row in zip(drawn, rows, strict=True):
        if not row["optimal"]:
            bar.set(hatch="///", edgecolor="white")
        bound = ""
        if row["ratio"] and not row["optimal"]:
            bound = "≈ " if "expected" in row else "≥ "
        labels.append("failed" if row["error"] else bound + ratio_text(row["ratio"], 2))
    worst.bar_label(drawn, labels, padding=3, fontsize=9)
    hours = server_hours(run, rows)
    costs = [cost or 0 for cost in hours or (row["poisson_cost"] for row in rows)]
    texts = [f"{cost:,.1f}" if cost else "" for cost in costs]
    poisson.bar_label(
        poisson.barh(places, costs, color=style.OFFLINE), texts, padding=3, fontsize=9
    )
    worst.set_yticks(places, [style.shortened(row["policy"]) for row in rows])
    poisson.set_yticks([])
    worst.set_title(f"{ratio_name(run['limits'])}\nalpha {number_text(rows[0]['alpha'])}")
    poisson.set_title("server-hours" if hours else "cost per slot\non Poisson load")
    for axes in (worst, poisson):
        axes.set(ylim=(len(rows) - 0.4, -0.6), xticks=[], xlim=(0, 1.35 * axes.get_xlim()[1]))
        axes.spines["bottom"].set_visible(False)
    return figure


def growth(grown: Growth, limits: LimitsJson) -> Figure:
    """Draw each policy's ratio on log-log axes. A hollow marker is a ratio that is not exact."""
    curves = [curve for curve in reversed(grown.curves) if curve.points]
    figure, (axes,) = style.panels(1, max(3.8, 0.7 + 0.21 * len(curves)))
    handles, labels = [], []
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle("osD^vP"), strict=False)
    for curve, (colour, marker) in zip(curves, looks, strict=False):
        xs, ratios = np.transpose(curve.points)
        handles += axes.plot(xs, ratios, color=colour, marker=marker, ms=4.5, lw=1.2)
        hollow = [not curve.rows[x]["optimal"] for x, _ in curve.points]
        axes.plot(xs[hollow], ratios[hollow], marker, color=colour, mfc="white", ms=4.5)
        labels.append(f"{style.shortened(curve.policy, 20)}  {exponent_text(curve)}")
    axes.set(xlabel=grown.variable, ylabel=ratio_name(limits))
    if curves:
        style.log_scale(axes, "x")
        style.log_scale(axes, "y")
        axes.set_xticks([x for x in grown.xs if x][:: 1 + len(grown.xs) // 8])
        figure.legend(handles, labels, loc="outside right upper", title="policy, exponent")
    axes.grid()
    return figure
