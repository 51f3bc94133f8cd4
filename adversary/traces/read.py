"""The entry point, and the account it gives of how a file was read."""

import datetime
import os
from dataclasses import dataclass

from adversary.traces import columns, delimited, json_layouts
from adversary.traces.dates import ORDERS
from adversary.traces.interpret import read_rows
from adversary.traces.options import SECOND, Options, choice, column_of, duration, unit_of, width_of
from adversary.traces.packing import open_bytes
from adversary.traces.table import Column, Table, counted
from adversary.traces.text import read_lines
from sim.errors import InputError, TooLarge
from sim.schedule import as_arrivals


@dataclass(frozen=True)
class Trace:
    """Arrivals from a file. `options` are the command-line words that read it the same way.

    `start` is the clock time at which the first slot begins, if the file has full dates or epoch
    times. It has the file's offset, UTC for epoch times, and no zone if the file gives none.
    """

    arrivals: tuple[int, ...]
    path: str
    slot_seconds: float | None
    summary: str
    notices: tuple[str, ...]
    options: tuple[str, ...]
    start: datetime.datetime | None = None


def read_trace(
    path: str | os.PathLike[str],
    *,
    slot: str | float | None = None,
    time_column: str | None = None,
    count_column: str | None = None,
    time_unit: str | None = None,
    per_second: bool = False,
    round_counts: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    skip_bad_rows: bool = False,
) -> Trace:
    """Read requests, or counts per interval, from a file. "-" is standard input.

    Each keyword is the command-line option of the same name; docs/traces.md describes them.
    Raises InputError for a bad or ambiguous file, and TooLarge past a limit.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A trace is read from the path of a file, not from {path!r}.")
    path = os.fsdecode(path)
    options = Options(
        slot=width_of(slot),
        time_column=column_of("--time-column", time_column),
        count_column=column_of("--count-column", count_column),
        time_unit=unit_of(time_unit),
        per_second=bool(per_second),
        round_counts=bool(round_counts),
        date_order=choice("--date-order", date_order, ORDERS),
        decimal=choice("--decimal", decimal, ("point", "comma")),
        skip_bad_rows=bool(skip_bad_rows),
    )
    source = "standard input" if path == "-" else path
    notices: list[str] = []
    try:
        table, chosen, cells = _load(path, options, notices)
        reading = read_rows(table, chosen, cells, options, notices)
        arrivals = as_arrivals(reading.arrivals)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    except MemoryError:
        raise TooLarge(
            f"{source}: There is too little memory to read it. Cut the file, or export counts."
        ) from None
    width = reading.width
    return Trace(
        arrivals=arrivals,
        path=path,
        slot_seconds=width / SECOND if width else None,
        summary=(
            f"Read {source} ({table.layout}): {reading.rows}; {counted(len(arrivals), 'slot')}"
            f"{f' of {duration(width)}' if width else ''}, {counted(sum(arrivals), 'job')}, "
            f"peak {max(arrivals):,}."
        ),
        notices=tuple(notices),
        options=options.words(),
        start=reading.start,
    )


def _load(
    path: str, options: Options, notices: list[str]
) -> tuple[Table, columns.Choice, dict[int, Column]]:
    with open_bytes(path) as opened:
        head, lines = read_lines(*opened)
        if json_layouts.is_json(head):
            table = json_layouts.read_json(head, lines)
        else:
            table = delimited.read_delimited(head, lines, options, notices)
        if table.decimal:
            options.refuse("decimal", because=f"{table.layout} always has a decimal point")
        chosen = columns.choose(table, options, notices)
        # Several candidates are never read: either none is the count, or the user must choose.
        counts = chosen.counts if chosen.settled or len(chosen.counts) == 1 else []
        return table, chosen, table.read([*chosen.time, *counts])
