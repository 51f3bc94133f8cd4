"""Running totals and serial numbers: telling them from counts, and the rises of a total."""

import itertools
from collections.abc import Sequence

from adversary.traces.table import Column, format_lines
from adversary.traces.values import column_names
from sim.errors import InputError


def is_running_total(values: Sequence[float], name: str) -> bool:
    """Whether values, in the order of time, climb as a total does.

    Counts fall about as often as they rise. A total falls seldom: to near 0 when it is reset, or
    by a part when it is the sum of several and one is reset.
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
    """Whether values in the order of the file number the rows, with few left out.

    A server numbers requests as they come and logs them as they end, and several servers may
    share a log. In any such order, the next number is near a row and its own number is not,
    whereas a count is as likely to be repeated as to be followed.
    """
    rows: dict[float, list[int]] = {}
    for row, value in enumerate(values):
        rows.setdefault(value, []).append(row)
    if len(values) < 20:
        steps = [later - earlier for earlier, later in itertools.pairwise(sorted(rows))]
        return climbs(values, name) and 2 * sum(step <= 2 for step in steps) > len(steps)
    reach = len(values) // 10

    def rows_with_neighbour(step: int) -> int:
        return sum(
            any(0 < abs(other - row) <= reach for other in rows.get(value + step, [])[:50])
            for row, value in enumerate(values)
        )

    return 2 * (rows_with_neighbour(1) - rows_with_neighbour(0)) > len(values)


def climbs(values: Sequence[float], name: str) -> bool:
    """Whether values in the order of the file rise from row to row, if a little out of order."""
    if len(values) < 5 or 10 * sum(a == b for a, b in itertools.pairwise(values)) > len(values):
        return False
    shuffled = trend(values) >= 0.85 and len(set(values)) == len(values)
    return shuffled or is_running_total(values, name) or is_running_total(values[::-1], name)


def trend(values: Sequence[float]) -> float:
    """The share of the values that are exceeded a tenth of the way further on. Counts have half."""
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
    """For each row, the rise since the sample before it. `rows` are in the order of time."""

    def interleaved(pairs: list[tuple[int, int]]) -> bool:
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
    found, resets = [0] * len(values), []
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
