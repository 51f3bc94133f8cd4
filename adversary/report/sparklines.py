"""A witness as lines of text: the arrivals, and both sides' servers, with a mark for each slot.

A witness that is longer than a line gets an overview, in which a mark is the highest of several
slots. That suits a trace, but turns a short repeating pattern into a solid bar. So a close-up is
added where the overview hides much, and replaces an overview that would be solid.
"""

from collections.abc import Sequence

import numpy as np
from rich.text import Text

from adversary.problem.periodicity import main_pattern
from adversary.saved.documents import WitnessJson

_BARS, _ASCII_BARS = "·▁▂▃▄▅▆▇█", "._-:=+*%#"
_LEVELS = len(_BARS) - 1
_LABEL_WIDTH = 18
_STYLES = {
    "jobs arriving": "",
    "policy servers": "dark_orange3",
    "offline servers": "deep_sky_blue3",
}


def sparklines(witness: WitnessJson, columns: int, utf: bool = True) -> list[tuple[str, Text]]:
    """Return (label, line) pairs that show a witness within `columns` characters."""
    series = [witness["arrivals"], witness["policy_servers"], witness["offline_servers"]]
    slots = max(map(len, series))
    highest = max(map(max, series))
    width = max(10, min(columns - _LABEL_WIDTH - len(f"  max {highest:,}"), 120))
    bars = _BARS if utf else _ASCII_BARS
    whole_run = _lines(series, width, bars)
    if slots <= width:
        return whole_run

    slots_per_mark = -(-slots // width)
    caption = f"{slots:,} slots; a mark is the highest of {slots_per_mark:,} slots"
    overview = [("whole run", Text(caption, "dim")), *whole_run]
    with_overview, with_close_up = _choose_views(series, slots, slots_per_mark)
    if not with_close_up:
        return overview

    start, reason = _close_up_start(witness, slots, width)
    caption = f"slots {start + 1:,} to {start + width:,} of {slots:,}{reason}"
    window = [values[start : start + width] for values in series]
    close_up = [("close-up", Text(caption, "dim")), *_lines(window, width, bars)]
    return [*overview, ("", Text()), *close_up] if with_overview else close_up


def sparkline(values: Sequence[int], slots: int, top: int, width: int, bars: str = _BARS) -> str:
    """Return a mark for each value, or for the highest of several if `slots` exceeds `width`.

    `slots` is the length of the longest line shown beside this one. The value `top` is a full bar.
    """
    size = -(-slots // width)
    highs = (max(values[start : start + size]) for start in range(0, len(values), size))
    return "".join(bars[_level(high, top)] for high in highs)


def _level(value: int, top: int) -> int:
    """Return the height of a value's mark. It is rounded up, so that only 0 looks empty."""
    return -(-value * _LEVELS // max(top, 1))


def _tops(series: list[list[int]]) -> list[int]:
    """Return the value of a full bar for the arrivals, the policy and the offline schedule."""
    jobs, policy, offline = (max(values, default=0) for values in series)
    servers = max(policy, offline)
    # Where a server takes many jobs, one scale for both would flatten the servers.
    return [jobs, servers, servers] if _LEVELS * servers < jobs else [max(jobs, servers)] * 3


def _lines(series: list[list[int]], width: int, bars: str) -> list[tuple[str, Text]]:
    """Return a labelled line for each of the three series, followed by its highest value."""
    slots = max(map(len, series))
    marks = [
        sparkline(values, slots, top, width, bars)
        for values, top in zip(series, _tops(series), strict=True)
    ]
    longest = max(map(len, marks))
    lines = []
    for (label, style), values, line in zip(_STYLES.items(), series, marks, strict=True):
        highest = f"  max {max(values, default=0):,}"
        lines.append((label, Text.assemble((line.ljust(longest), style), (highest, "dim"))))
    return lines


def _choose_views(series: list[list[int]], slots: int, slots_per_mark: int) -> tuple[bool, bool]:
    """Return whether to show the overview, and whether to show a close-up.

    A line of the overview is solid if, apart from its two ends, every mark is within one level of
    the highest. It hides k levels if a third of its marks cover slots that are k levels apart.
    """
    is_solid = []
    hidden_levels = 0
    for values, top in zip(series[:2], _tops(series)[:2], strict=True):  # not the offline schedule
        groups = [values[t : t + slots_per_mark] or [0] for t in range(0, slots, slots_per_mark)]
        highs = np.array([_level(max(group), top) for group in groups])
        lows = np.array([_level(min(group), top) for group in groups])
        end = 1 + len(highs) // 20  # the marks at each end, where a run starts up and drains
        is_solid.append(highs[end:-end].min() >= max(highs.max() - 1, 1))
        hidden_levels = max(hidden_levels, int(np.quantile(highs - lows, 2 / 3)))
    arrivals_solid, policy_solid = is_solid
    if arrivals_solid and hidden_levels >= (1 if policy_solid else 2):
        return False, True
    return True, hidden_levels >= 2


def _close_up_start(witness: WitnessJson, slots: int, width: int) -> tuple[int, str]:
    """Return the close-up's first slot, counted from 0, and the end of its caption."""
    pattern = main_pattern(witness["arrivals"])
    if pattern and 1 < pattern.period <= width // 2:
        # The middle of the stretch, where both sides have settled, from the start of a period.
        skipped = max(pattern.length - width, 0) // 2 // pattern.period * pattern.period
        return min(pattern.start + skipped, slots - width), ", where the arrivals repeat"
    servers = np.zeros(slots + 1, np.int64)
    servers[1 : len(witness["policy_servers"]) + 1] = witness["policy_servers"]
    switched = np.concatenate([[0], np.cumsum(np.abs(np.diff(servers)))])
    start = int(np.argmax(switched[width:] - switched[:-width]))
    return start, ", where the policy switches most" if servers.any() else ""
