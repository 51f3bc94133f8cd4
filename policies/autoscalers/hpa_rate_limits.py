"""An HPA's scaling policies, which limit how fast the replica count changes.

A policy counts from the pods at the start of its period, which the controller works out from its
lists of scale events, one for each direction. A new event overwrites the last one in its list that
is older than that direction's longest period. If the other direction has a longer period, its
policies would still have counted that event, and it is forgotten.
"""

import math
from typing import NamedTuple

from policies.autoscalers.timers_and_windows import COUNT_CAP, CellRange, Cells, add_cells


class RateLimit(NamedTuple):
    """A scaling policy, with its period in syncs."""

    value: float
    percent: bool
    syncs: int


class Direction(NamedTuple):
    """The rules of growing (`sign` 1) or shrinking (-1). `widest` selects the largest change."""

    sign: int
    limits: tuple[RateLimit, ...]
    widest: bool


class ScaleEvents(NamedTuple):
    """The cells that hold the recent changes of the count."""

    changes: CellRange  # cell i is the net change of the last i + 1 syncs
    # The list of the direction that forgets events, as pairs of an age in syncs and a change. An
    # age of 0 marks the end of the list.
    listed: CellRange
    sign: int  # of that direction


def make_events(memory: list[int], up: Direction, down: Direction, forgets: bool) -> ScaleEvents:
    """Append the cells for the scale events to a memory, and return their places."""
    periods = {side.sign: max(limit.syncs for limit in side.limits) for side in (up, down)}
    changes = add_cells(memory, max(periods.values()) - 1, "the periods")
    shorter = up if periods[1] < periods[-1] else down
    moves = any(limit.value for limit in shorter.limits)
    if not (forgets and moves and periods[1] != periods[-1]):
        return ScaleEvents(changes, CellRange(0, 0), 0)
    listed = add_cells(memory, 2 * periods[shorter.sign], "the periods")
    return ScaleEvents(changes, listed, shorter.sign)


def scale_towards(
    memory: Cells, events: ScaleEvents, side: Direction, replicas: int, wanted: int, syncs: int
) -> int:
    """Return the count after moving towards `wanted` for so many syncs, within the rate limits."""
    changes, still = events.changes, 0
    for _ in range(syncs):
        gap = abs(wanted - replicas)
        step = min(gap, _allowed_change(memory, changes, side, replicas)) if gap else 0
        record_change(memory, events, side.sign * step)
        replicas += side.sign * step
        still = 0 if step else still + 1
        if still > changes.stop - changes.start:  # every period is over: no later sync can differ
            break
    return replicas


def _allowed_change(memory: Cells, changes: CellRange, side: Direction, replicas: int) -> int:
    """Return how many pods the scaling policies let this sync add or remove."""
    chosen = -1
    for limit in side.limits:
        # The count at the start of the period.
        base = replicas - (memory[changes.start + limit.syncs - 2] if limit.syncs > 1 else 0)
        change = side.sign * limit.value
        # In floats, as in the controller, where 10% more than 50 pods rounds up to 56.
        edge = base * (1 + change / 100) if limit.percent else base + change
        room = max(math.ceil(min(side.sign * edge, COUNT_CAP)) - side.sign * replicas, 0)
        if chosen < 0 or (room > chosen) == side.widest:
            chosen = room
    return chosen


def record_change(memory: Cells, events: ScaleEvents, change: int) -> None:
    """Add one sync's change of the count, which may be 0, to the events."""
    changes, listed = events.changes, events.listed
    new = _free_entry(memory, events) if change * events.sign > 0 else -1
    for cell in range(changes.stop - 1, changes.start - 1, -1):
        memory[cell] = change + (memory[cell - 1] if cell > changes.start else 0)
    for entry in range(listed.start, listed.stop, 2):
        if entry == new:
            memory[entry], memory[entry + 1] = 1, change
        elif memory[entry] >= changes.stop - changes.start:  # no period reaches it from now on
            memory[entry], memory[entry + 1] = changes.stop - changes.start + 1, 0
        elif memory[entry]:
            memory[entry] += 1


def _free_entry(memory: Cells, events: ScaleEvents) -> int:
    """Return the entry that a new event takes, and remove the one that it held from the changes."""
    changes, listed = events.changes, events.listed
    chosen, period = -1, (listed.stop - listed.start) // 2
    for entry in range(listed.start, listed.stop, 2):
        if memory[entry] >= period or (memory[entry] == 0 and chosen < 0):
            chosen = entry
    for cell in range(changes.start + max(memory[chosen], 1) - 1, changes.stop):
        memory[cell] -= memory[chosen + 1]
    return chosen
