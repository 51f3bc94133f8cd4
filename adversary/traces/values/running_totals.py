"""Telling running totals and serial numbers from counts, and the increments of a total."""

import itertools
from collections.abc import Sequence

from adversary.traces.table import Column, format_lines
from adversary.traces.values import column_names
from sim.errors import InputError


def is_running_total(values: Sequence[float], name: str) -> bool:
    """Return True if the values, given in the order of time, climb as a running total does.

    Counts fall about as often as they rise. A total falls seldom: to near 0 when it is reset, or by
    a part when it is the sum of several and one is reset. Less evidence is needed if the column's
    `name` suggests a total.
    """
    rises = resets = dips = 0
    for earlier, later in itertools.pairwise(values):
        rises += later > earlier
        resets += 2 * later < earlier
        dips += later < earlier <= 2 * later
    # A query such as increase(requests_total[1m]) names a total and is none.
    named = column_names.is_total(name) and "(" not in name.removeprefix("'").removeprefix("sum(")
    if named and "_total" in name and not resets + dips:
        return len(values) > 1 and values[-1] > 0
    if named:
        return rises >= max(2, 2 * resets + 4 * dips)
    return rises >= max(4 if len(values) < 10 else 1, 3 * resets + 8 * dips)


def are_serial_numbers(values: Sequence[float], name: str) -> bool:
    """Return True if the values, given in the order of the file, number the rows with few gaps.

    A server numbers requests as they come and logs them as they end, and several servers may share
    a log. Even so, a row with the serial number v has v + 1 nearby, and no second v. Near a count
    v, another v is as likely as v + 1.
    """
    rows: dict[float, list[int]] = {}
    for row, value in enumerate(values):
        rows.setdefault(value, []).append(row)
    if len(values) < 20:
        steps = [later - earlier for earlier, later in itertools.pairwise(sorted(rows))]
        return climbs(values, name) and 2 * sum(step <= 2 for step in steps) > len(steps)
    reach = len(values) // 10

    def rows_with_neighbour(step: int) -> int:
        """Count the rows that have another row nearby whose value is `step` higher."""
        return sum(
            any(0 < abs(other - row) <= reach for other in rows.get(value + step, [])[:50])
            for row, value in enumerate(values)
        )

    return 2 * (rows_with_neighbour(1) - rows_with_neighbour(0)) > len(values)


def climbs(values: Sequence[float], name: str) -> bool:
    """Return True if the values rise from row to row, even if a little out of order.

    The values are in the order of the file, so a running total listed newest first counts too.
    """
    if len(values) < 5 or 10 * sum(a == b for a, b in itertools.pairwise(values)) > len(values):
        return False
    shuffled = trend(values) >= 0.85 and len(set(values)) == len(values)
    return shuffled or is_running_total(values, name) or is_running_total(values[::-1], name)


def trend(values: Sequence[float]) -> float:
    """Return the share of the values that are below the one a tenth of the list further on.

    The share is about a half for counts, and near 1 for values that climb.
    """
    pairs = list(zip(values, values[len(values) // 10 + 2 :], strict=False))
    return sum(earlier < later for earlier, later in pairs) / max(len(pairs), 1)


def increments(
    column: Column,
    values: list[int],
    rows: list[int],
    times: list[int],
    labels: list[Column],
    notices: list[str],
) -> list[int]:
    """Return for each row the rise of a running total since the sample before it.

    `rows` are the rows that have a value, in the order of time. A fall is read as a reset to 0. If
    several totals share the column, `labels` tell them apart.
    """

    def interleaved(pairs: list[tuple[int, int]]) -> bool:
        """Return True if these pairs of successive rows seem to mix several totals."""
        clashes = sum(times[a] == times[b] and values[a] != values[b] for a, b in pairs if times)
        return 5 * clashes > len(pairs) and any(values[a] > values[b] for a, b in pairs)

    pairs = list(itertools.pairwise(rows))
    if interleaved(pairs):
        series: dict[tuple[str, ...], list[int]] = {}
        for row in rows:
            series.setdefault(tuple(label.cells[row] for label in labels), []).append(row)
        pairs = [pair for each in series.values() for pair in itertools.pairwise(each)]
        if interleaved(pairs) or 2 * len(series) > len(rows):
            raise InputError(
                f"--counter needs one running total, but {column.name} has several values at a "
                "time. Keep the rows of one series with --where COLUMN=VALUE."
            )
        notices.append(f"{column.name} holds {len(series):,} totals, whose rises are added up.")
    found = [0] * len(values)
    resets = []
    for before, row in pairs:
        found[row] = values[row] - values[before]
        if found[row] < 0:
            found[row] = values[row]
            resets.append(column.lines[row])
    if resets:
        notices.append(
            f"The total in {column.name} falls in {format_lines(column.place, resets)}, which is "
            "read as a reset to 0."
        )
    return found
