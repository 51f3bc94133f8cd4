"""The entry point, and the account it gives of how a file was read."""

import contextlib
import datetime
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from adversary.traces.arrivals import column_choice, row_filter
from adversary.traces.arrivals.row_meaning import Interpretation, read_rows
from adversary.traces.files.decoding import read_lines
from adversary.traces.files.decompression import PARQUET, ZIP, open_bytes
from adversary.traces.formats import (
    dataframes,
    delimited,
    json_layouts,
    parquet_xlsx_xml,
    wide_tables,
)
from adversary.traces.options import (
    SECOND,
    Options,
    format_duration,
    parse_choice,
    parse_column,
    parse_conditions,
    parse_time_unit,
    width_of,
)
from adversary.traces.table import Column, Table, format_count
from adversary.traces.values.dates import ORDERS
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
    path: str | os.PathLike[str] | Iterable[Any],
    *,
    slot: str | float | None = None,
    time_column: str | None = None,
    count_column: str | None = None,
    time_unit: str | None = None,
    per_second: bool = False,
    round_counts: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    where: str | Iterable[str] | Mapping[str, object] | None = None,
    counter: bool = False,
    duration_column: str | None = None,
    skip_bad_rows: bool = False,
) -> Trace:
    """Read requests, or counts per interval, from a file. "-" is standard input.

    In place of a path it takes a pandas Series or DataFrame.
    Each keyword is the command-line option of the same name; docs/traces.md describes them.
    Raises InputError for a bad or ambiguous file, and TooLarge past a limit.
    """
    frame = None
    if isinstance(path, str | os.PathLike):
        path = os.fsdecode(path)
        source = "standard input" if path == "-" else path
    elif dataframes.is_frame(path):
        # FILE stands for it in the command that repeats a run, as it does for a list.
        frame, path, source = path, "FILE", "the data"
    else:
        raise InputError(
            f"A trace is read from a file's path or a pandas Series, not from {path!r:.80}."
        )
    options = Options(
        slot=width_of(slot),
        time_column=parse_column("--time-column", time_column),
        count_column=parse_column("--count-column", count_column),
        time_unit=parse_time_unit(time_unit),
        per_second=bool(per_second),
        round_counts=bool(round_counts),
        date_order=parse_choice("--date-order", date_order, ORDERS),
        decimal=parse_choice("--decimal", decimal, ("point", "comma")),
        where=parse_conditions(where),
        counter=bool(counter),
        duration_column=parse_column("--duration-column", duration_column),
        skip_bad_rows=bool(skip_bad_rows),
    )
    if options.counter:
        options.refuse("per_second", because="a running total is not a rate")
    notices: list[str] = []
    try:
        with contextlib.ExitStack() as stack:
            if frame is None:
                table = _read_table(*stack.enter_context(open_bytes(path)), options, notices)
            else:
                table = dataframes.read_frame(frame, options, notices)
            interpretation = _interpret_table(table, options, notices)
        arrivals = as_arrivals(interpretation.arrivals)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    except MemoryError:
        raise TooLarge(
            f"{source}: There is too little memory to read it. Cut the file, or export counts."
        ) from None
    width = interpretation.width
    return Trace(
        arrivals=arrivals,
        path=path,
        slot_seconds=width / SECOND if width else None,
        summary=(
            f"Read {source} ({table.layout}): {interpretation.description}; "
            f"{format_count(len(arrivals), 'slot')}"
            f"{f' of {format_duration(width)}' if width else ''}, "
            f"{format_count(sum(arrivals), 'job')}, peak {max(arrivals):,}."
        ),
        notices=tuple(notices),
        options=options.command_words(),
        start=interpretation.start,
    )


def as_traffic(given: Any) -> Any:
    """Read pandas data as a trace, since its times matter. Anything else is left as it is."""
    if not dataframes.is_frame(given):
        return given
    try:
        return read_trace(given)
    except InputError as error:
        hint = " Options are keywords of read_trace(series, ...)." * ("--" in str(error))
        raise type(error)(f"{error}{hint}") from None


def _read_table(head: bytes, source: Any, options: Options, notices: list[str]) -> Table:
    if head.startswith(PARQUET):
        return parquet_xlsx_xml.read_parquet(source)
    if head.startswith(ZIP):
        return parquet_xlsx_xml.read_workbook(source, notices)
    top, rest = read_lines(head, source)
    if parquet_xlsx_xml.is_jmeter(top):
        return parquet_xlsx_xml.read_jmeter(itertools.chain(top, rest), notices)
    if json_layouts.is_json(top):
        return json_layouts.read_json(top, rest, options, notices)
    return delimited.read_delimited(top, rest, options, notices)


def _interpret_table(table: Table, options: Options, notices: list[str]) -> Interpretation:
    if table.decimal:
        options.refuse("decimal", because=f"{table.layout} always has a decimal point")
    row_filter.apply_where(table, options, notices)
    table = wide_tables.transpose_if_wide(table, options, notices)
    chosen = column_choice.choose_columns(table, options, notices)
    kind_columns = row_filter.kind_columns(table, chosen, options)
    cells = table.read([*chosen.used(), *kind_columns], labels=[*chosen.labels, *kind_columns])
    kinds = row_filter.likeliest_kinds(cells, kind_columns, chosen)
    try:
        interpretation = read_rows(table, chosen, cells, options, notices)
    except InputError as error:
        # Mixed rows cause all sorts of faults, and the remedy of those would only hide them.
        if kinds and _can_interpret(table, chosen, row_filter.keep_kinds(cells, kinds), options):
            raise type(error)(
                f"{error} {row_filter.mixed_kinds_message(table, cells, kinds)}"
            ) from None
        raise
    if kinds:
        notices.append(row_filter.mixed_kinds_message(table, cells, kinds))
    return interpretation


def _can_interpret(
    table: Table, chosen: column_choice.ColumnChoice, cells: dict[int, Column], options: Options
) -> bool:
    try:
        return bool(cells[chosen.time[0]].cells and read_rows(table, chosen, cells, options, []))
    except InputError:
        return False
