"""The figure of a witness: arrivals, both schedules, both backlogs and the cost split."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from adversary.report.drawing.style import GREEN, GREY, OFFLINE, POLICY, blank, short_numbers
from adversary.saved.documents import ModelJson, WitnessJson
from sim.model import Model
from sim.schedule import backlogs, places

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONG, _BINS, _ZOOM = 200, 250, 48
_SIDES: dict[str, dict[str, Any]] = {
    "policy": {"color": POLICY, "linestyle": "-"},
    "offline": {"color": OFFLINE, "linestyle": (0, (3, 1.2))},
}


def witness(saved: WitnessJson, model: ModelJson, around: list[int] | None) -> Figure:
    arrivals, size = saved["arrivals"], model["job_size"]
    servers = {"policy": saved["policy_servers"], "offline": saved["offline_servers"]}
    served = {"policy": None, "offline": list(map(tuple, saved.get("offline_served", []))) or None}
    fleet = Model(
        idling=True,
        capacity=model.get("capacity", 1),
        startup=model.get("startup", 0),
        initial=model.get("initial", 0),
    )
    backlog = {
        side: backlogs(arrivals, places(servers[side], fleet), size, served[side])[0]
        for side in _SIDES
    }
    counted = "servers\nrequested" if fleet.startup else "servers"
    slots = max(map(len, servers.values()))
    windows = [(0, slots)]
    if slots > _LONG:  # beside the overview, the stretch where the policy switches most
        changes = np.abs(np.diff(servers["policy"][: len(arrivals)], prepend=0))
        busiest = int(np.convolve(changes, np.hanning(_ZOOM), "same").argmax())
        start = max(0, min(busiest - _ZOOM // 2, len(arrivals) - _ZOOM))
        windows.append((start, start + _ZOOM))

    figure = blank(5.4)
    margins = {"left": 0.115, "right": 0.97, "hspace": 0.28, "wspace": 0.2}
    grid = figure.add_gridspec(
        3, len(windows), top=0.94 - 0.04 * (len(windows) > 1), bottom=0.32, **margins
    )
    for column, window in enumerate(windows):
        panels = [figure.add_subplot(grid[row, column]) for row in range(3)]
        _series(panels[0], arrivals, window, {"color": GREY}, "arrivals", fill=True)
        if around:
            _series(panels[0], around, window, {"color": "black", "linewidth": 0.8}, "trace")
        for side, style in _SIDES.items():
            _series(panels[1], servers[side], window, style, side)
            _series(panels[2], backlog[side], window, style, side)
        for panel, label in zip(panels, ("arrivals", counted, "backlog"), strict=True):
            panel.set(xlim=(window[0] + 0.5, window[1] + 0.5), ylim=(0, None))
            panel.set_ylabel("" if column else label)
            panel.locator_params("x", nbins=8 // len(windows), integer=True, steps=[1, 2, 5, 10])
            panel.locator_params("y", nbins=4, integer=True, steps=[1, 2, 5, 10])
            short_numbers(panel.yaxis)
            panel.tick_params(labelbottom=panel is panels[2])
        panels[2].set_xlabel("slot")
        if len(windows) > 1:
            panels[0].set_title("close-up" if column else "whole run: mean and range")
    drawn = [
        *panels[1].get_legend_handles_labels()[0],
        *panels[0].get_legend_handles_labels()[0][1:],
    ]
    figure.legend(handles=drawn, loc="upper right", ncols=3)
    _cost_split(figure.add_axes((0.115, 0.05, 0.855, 0.13)), saved)
    return figure


def _series(
    axes: Axes,
    values: Sequence[int],
    window: tuple[int, int],
    style: dict[str, Any],
    label: str,
    fill: bool = False,
) -> None:
    start, stop = window
    shown = np.zeros(stop - start)
    shown[: len(values[start:stop])] = values[start:stop]
    edges = np.arange(start, stop + 1) + 0.5
    if len(shown) <= _LONG:
        line = {"linewidth": 0, "baseline": 0} if fill else {"linewidth": 1.6, "baseline": None}
        axes.stairs(shown, edges, fill=fill, label=label, **(line | style))
        return
    cuts = np.unique(np.linspace(0, len(shown), min(_BINS, len(shown) // 6) + 1).astype(int))
    low, high = (extreme.reduceat(shown, cuts[:-1]) for extreme in (np.minimum, np.maximum))
    # A mean over a whole number of bins would beat against a short period, so it is smoothed.
    kernel = np.hanning(min(4 * int(cuts[1]) + 1, 2001))
    smooth = np.convolve(shown, kernel, "same") / np.convolve(np.ones(len(shown)), kernel, "same")
    middles = (cuts[:-1] + cuts[1:]) // 2
    axes.stairs(
        high, edges[cuts], baseline=low, fill=True, color=style["color"], alpha=0.2, linewidth=0
    )
    axes.plot(edges[middles], smooth[middles], label=label, linewidth=1.3)[0].set(**style)


def _cost_split(axes: Axes, saved: WitnessJson) -> None:
    parts = {"flow": ("#56B4E9", ""), "switching": ("#E69F00", "///"), "energy": (GREEN, "...")}
    left, splits = np.zeros(2), (saved["policy_split"], saved["offline_split"])
    for part, (colour, hatch) in parts.items():
        amounts = np.array([split.get(part) if split else 0 for split in splits], np.float64)
        if amounts.any():
            style: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "white"}
            axes.barh(list(_SIDES), amounts, 0.75, left, label=f"{part} cost", **style)
        left = left + amounts
    if saved["unbounded"]:
        axes.text(0, 0, " never finishes", verticalalignment="center")
    axes.invert_yaxis()
    short_numbers(axes.xaxis)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.92), ncols=3, borderaxespad=0)
