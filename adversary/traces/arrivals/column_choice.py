"""Which column holds the time, and which the count."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from adversary.traces.options import Options
from adversary.traces.table import SAMPLE_ROWS, Table, format_option, quoted
from adversary.traces.values import column_names, dates, numerals, running_totals, times
from sim.errors import InputError, suggestion

_REQUEST_LINE = re.compile(r"[A-Z]+ \S+ HTTP/[\d.]+")


@dataclass(frozen=True)
class ColumnChoice:
    """The indexes of the columns that hold the times, counts, durations and labels."""

    time: list[int]  # none, one, or a date and a time of day
    counts: list[int]
    # If False, `counts` are only candidates, and the spacing of the rows decides.
    settled: bool = True
    explicit: bool = False  # whether the user or the layout chose the counts
    duration: int | None = None
    labels: Sequence[int] = ()  # what may tell several running totals apart

    def used(self) -> list[int]:
        """Return the columns whose cells must be read."""
        # Several candidates are never read: either none is the count, or the user must choose.
        counts = self.counts if self.settled or len(self.counts) == 1 else []
        return [
            *self.time,
            *counts,
            *self.labels,
            *([] if self.duration is None else [self.duration]),
        ]


def choose_columns(table: Table, options: Options, notices: list[str]) -> ColumnChoice:
    """Choose the columns from the options, the layout, the names and the first rows."""
    sample = table.sample()
    if not options.duration_column:
        chosen = _choose_time_and_counts(table, sample, options, notices)
        if not options.counter:
            return chosen
        labels = [
            col
            for col, cells in enumerate(sample)
            if col not in chosen.used() and cells and _is_label(table.names[col], cells)
        ]
        return replace(chosen, labels=labels)
    duration = find_column(table, "--duration-column", options.duration_column)
    sample[duration] = []  # so that the durations are not taken for times or counts
    chosen = _choose_time_and_counts(table, sample, options, notices)
    if not chosen.time or duration in (*chosen.time, *(chosen.counts if chosen.explicit else ())):
        options.refuse("duration_column", because="it needs a column beside that of the times")
    if not options.time_column and column_names.is_start(name := table.names[chosen.time[0]]):
        options.refuse("duration_column", because=f"the times in {quoted(name)} are not ends")
    return replace(
        chosen, duration=duration, counts=[col for col in chosen.counts if col != duration]
    )


def _is_label(name: str, cells: list[str]) -> bool:
    """Return True if the column could name a series: it holds codes, or no amounts or dates."""
    return column_names.is_code(name) or not (
        any(map(numerals.is_amount, cells)) or times.are_dates(cells)
    )


def _choose_time_and_counts(
    table: Table, sample: list[list[str]], options: Options, notices: list[str]
) -> ColumnChoice:
    """Choose the time and the counts: by the options, else by the layout, else by a guess."""
    wanted = (options.count_column or "").casefold()
    keyword = wanted if wanted not in map(str.casefold, table.names) else ""
    counts = None
    if keyword == "none":
        counts = []
    elif options.count_column and keyword != "all":
        counts = [find_column(table, "--count-column", options.count_column)]

    if options.time_column:
        time = _named_time(table, sample, options.time_column)
    elif table.time is not None:
        time = [table.time]
    elif table.series == [0] and keyword != "none":
        time = []
    else:
        free = [column for column in range(len(sample)) if column not in (counts or [])]
        ends = [
            col for col in free if options.duration_column and column_names.is_end(table.names[col])
        ]
        time = _guess_time(table, sample, ends, notices) or _guess_time(
            table, sample, free, notices
        )
        if (
            not time
            and free == [0]
            and len(sample) == 1
            and _lone_column_holds_times(table, sample[0], options)
        ):
            time = [0]
    if counts and counts[0] in time:
        raise InputError(f"--count-column names {table.label(counts[0])}, which holds the time.")
    if not time and (counts == [] or (counts is None and len(sample) > 1 and not any(table.names))):
        raise _no_time_error(table)
    if counts is not None:
        return ColumnChoice(time, counts, explicit=True)
    if not time and len(sample) > 1:
        notices.append("No column holds times, so each row is one slot, in the order of the file.")
    elif (
        not time
        and not table.series
        and not column_names.is_time_or_count(table.names[0])
        and len(set(sample[0])) == len(sample[0]) > 30
    ):
        notices.append("No number repeats. If they are times and not counts, add --time-column 1.")
    return _guess_counts(table, sample, time, keyword == "all", options)


def ambiguous_count_error(
    table: Table, columns: Sequence[int], cause: str, may_be_requests: bool
) -> InputError:
    """Return the error that gives `cause` and asks which of `columns` holds the count."""
    flags = {col: _extra_flag(table, col) for col in columns[:12]}
    remedies = [
        format_option("--count-column", table.option_value(col)) + flags[col] for col in columns[:3]
    ]
    if len(columns) > 1 and len(alike := set(flags.values())) == 1:
        remedies.append(f"--count-column all{alike.pop()} to add them up")
    if may_be_requests:
        remedies.append("--count-column none if each row is one request")
    return InputError(f"{cause}: {_format_columns(table, columns)}. Add {', or '.join(remedies)}.")


def _extra_flag(table: Table, column: int) -> str:
    """Return " --per-second" or " --counter" if the column needs that option, and else no text."""
    name = table.names[column]
    if any(map(numerals.rate_period, table.head[column])):
        return ""
    if column_names.is_rate(name):
        return " --per-second"
    values = numerals.approximate_values(table.head[column])
    return " --counter" if running_totals.is_running_total(values, name) else ""


def _format_columns(table: Table, columns: Sequence[int]) -> str:
    """Return the names and positions of the first twelve of these columns, for a message."""
    entries = [
        f"{table.label(col)} (column {col + 1})" if table.names[col] else table.label(col)
        for col in columns[:12]
    ]
    return ", ".join(entries) + (f" and {len(columns) - 12} more" if len(columns) > 12 else "")


def _no_time_error(table: Table) -> InputError:
    return InputError(
        f"No column is clearly the time: {_format_columns(table, range(len(table.names)))}. Add "
        "--time-column with its name or position, or --count-column if each row is one slot"
        + (", or --decimal comma for one column." if table.names == ["", ""] else ".")
    )


def find_column(table: Table, flag: str, wanted: str) -> int:
    """Return the index of the column that the option `flag` calls `wanted`.

    Try the name, then the position, then the name's words, then a part of the name of a series with
    labels. Raise InputError unless exactly one column fits.
    """
    folded = wanted.casefold()
    tests: tuple[Callable[[int, str], object], ...] = (
        lambda col, name: name == wanted,
        lambda col, name: name.casefold() == folded,
        lambda col, name: str(col + 1) == wanted,
        lambda col, name: (
            name and column_names.words(name) == column_names.words(wanted) and wanted[-1].isalpha()
        ),
        lambda col, name: (
            "{" in name and folded.replace('"', "") in name.casefold().replace('"', "")
        ),
    )
    for test in tests:
        found = [col for col, name in enumerate(table.names) if test(col, name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{flag} {wanted!r} fits {_format_columns(table, found)}. Give the position."
            )
    known = [name or str(col + 1) for col, name in enumerate(table.names[:30])]
    raise InputError(f"{flag} {wanted!r} is not a column. {suggestion(wanted, known)}")


def _named_time(table: Table, sample: list[list[str]], wanted: str) -> list[int]:
    """Return the column that --time-column names, or the date and clock of which it is one."""
    column = find_column(table, "--time-column", wanted)
    dated = [col for col, cells in enumerate(sample) if times.are_dates(cells)]
    pair = _date_and_clock(table, sample, dated)
    return pair if column in pair else [column]


def _date_and_clock(table: Table, sample: list[list[str]], dated: list[int]) -> list[int]:
    """Return [date column, clock column] if the table has exactly one of each, or else [].

    `dated` are the columns that hold dates or clocks. A column named `hour` can stand for a clock.
    """
    days = [col for col in dated if all(map(dates.lacks_clock, sample[col]))]
    clocks = [col for col in dated if _mostly([dates.is_clock_only(cell) for cell in sample[col]])]
    clocks = clocks or [col for col, name in enumerate(table.names) if name.casefold() == "hour"]
    return days + clocks if len(days) == len(clocks) == 1 and days != clocks else []


def _mostly(truths: list[bool]) -> bool:
    """Return True if the list is not empty and at least half of it is true."""
    return 2 * sum(truths) >= len(truths) > 0


def _guess_time(
    table: Table, sample: list[list[str]], candidates: list[int], notices: list[str]
) -> list[int]:
    """Return the candidate likeliest to hold the time of arrival, in a list.

    The list has two columns for a date and a clock, and is empty if no candidate holds times. Raise
    InputError for a tie.
    """
    dated = [col for col in candidates if times.are_dates(sample[col])]
    pair = _date_and_clock(table, sample, dated)
    has_duration = any(map(column_names.is_duration, table.names))
    # A rank is (how surely the cells are times, whether the name is not that of an end, the rank of
    # the name). The highest wins.
    ranks: dict[int, tuple[int, bool, float]] = {}
    for col in candidates:
        name = table.names[col]
        rank = column_names.time_rank(name) or int(
            has_duration and column_names.words(name) in (["end"], ["finish"])
        )
        if col in dated:
            # A full date beats a number, and either half of one alone is the last resort.
            has_date = col in pair or not dates.is_clock_only(sample[col][0])
            has_clock = col in pair or any(map(dates.has_clock, sample[col]))
            ranks[col] = (
                1 + has_date + (has_date and has_clock),
                not column_names.is_end(name),
                rank,
            )
        elif times.epoch_unit(sample[col]) and (rank or column_names.count_rank(name) == 1):
            ranks[col] = (3 if rank or not name else 0, not column_names.is_end(name), rank)
        elif rank == 3 and not sample[col] and len(table.head[col]) == SAMPLE_ROWS:
            ranks[col] = (1, True, 1.75)  # empty so far, but still better than the time of an end
        elif rank > 1 or (rank and _mostly(list(map(_is_time, sample[col])))):
            ranks[col] = (
                1 if any(map(_is_time, sample[col])) else -1,
                True,
                rank - column_names.is_end(name) / 2,
            )
    if pair:
        ranks[pair[0]] = max(ranks[pair[0]], ranks.pop(pair[1], (0, False, 0)))
    if not ranks:
        return []
    top = max(ranks.values())
    best = [col for col, rank in ranks.items() if rank == top]
    if len(best) > 1:
        remedies = (format_option("--time-column", table.option_value(col)) for col in best[:3])
        raise InputError(
            f"Several columns could be the time of arrival: {_format_columns(table, best)}. "
            f"Add {', or '.join(remedies)}."
        )
    rivals = [col for col, rank in ranks.items() if rank[0] >= min(top[0], 2)]
    if others := sorted(set(rivals) - {best[0]}, key=lambda col: (ranks[col], -col), reverse=True):
        notices.append(
            f"The time is {table.label(best[0])}, not {' or '.join(map(table.label, others))}. To "
            f"change that, add {format_option('--time-column', table.option_value(others[0]))}."
        )
    return pair if best[0] in pair else best


def _is_time(cell: str) -> bool:
    return numerals.is_number(cell) or times.is_offset(cell)


def _lone_column_holds_times(table: Table, cells: list[str], options: Options) -> bool:
    """Return True if a table's only column, of small numbers, holds times and not counts.

    Counts go up and down. Raise InputError if sorted numbers could be either.
    """
    if options.time_unit or (options.count_column or "").casefold() == "none":
        return True
    if options.implies_counts or column_names.count_rank(table.names[0]) > 1:
        return False
    values = numerals.approximate_values(cells)
    if len(set(values)) < 3 or values not in (sorted(values), sorted(values, reverse=True)):
        return False
    if values[0] < values[-1] and not all(value.is_integer() for value in values):
        return True
    if values[0] > values[-1] and len(values) < 10:
        return False
    raise InputError(
        "The numbers are in order, so they may be counts per slot or times of requests. "
        "Add --count-column 1, or --time-column 1, or --counter if they are a running total."
    )


def _guess_counts(
    table: Table, sample: list[list[str]], time: list[int], add_all: bool, options: Options
) -> ColumnChoice:
    """Choose the counts, or candidates for them, given the columns of the time.

    `add_all` stands for --count-column all.
    """
    if table.series is not None and not (add_all and not table.series):
        if time == table.series == [0]:  # a lone column that the user says holds times
            return ColumnChoice(time, [])
        if time and time[0] in table.series:
            raise InputError(f"--time-column names {table.label(time[0])}, which is a series.")
        if len(table.series) > 1 and not add_all:
            raise ambiguous_count_error(
                table, table.series, "There are several series", may_be_requests=False
            )
        return ColumnChoice(time, list(table.series), explicit=True)
    ranks, with_rate_unit = {}, set()
    for col, cells in enumerate(sample):
        rank = column_names.count_rank(table.names[col])
        amounts = [numerals.is_amount(cell) for cell in cells if not numerals.is_nan(cell)]
        # A dashboard's series may have no value in any of the first rows.
        starts_late = (
            bool(rank and not amounts and time)
            and len(table.head[col]) == SAMPLE_ROWS
            and (len(sample) == 2 or table.from_grafana)
        )
        # A count with a telling name is kept even if it is damaged, to report its rows.
        numeric = (
            starts_late or _mostly(amounts) or (rank > 1 and (any(amounts) or len(sample) <= 2))
        )
        timelike = times.are_dates(cells) or (rank < 2 and times.epoch_unit(cells))
        if col not in time and (len(sample) == 1 or (numeric and not timelike)):
            ranks[col] = rank
            if rank and any(map(numerals.rate_period, cells)):
                with_rate_unit.add(col)
    if len(sample) > 1 and not table.names[0] and any(table.names):
        ranks.pop(0, None)  # the index of a data frame
    if add_all:
        if not (series := [col for col, rank in ranks.items() if rank or not any(ranks.values())]):
            raise InputError("--count-column all does not apply: no column holds counts.")
        return ColumnChoice(time, series, explicit=True)
    top = max(ranks.values(), default=0)
    best = [col for col, rank in ranks.items() if rank == top]
    if top < 3 and with_rate_unit:  # a unit such as req/s says as much as a name
        top, best = 3, sorted(with_rate_unit)
    if not time and top < 3 and len(sample) > 1:
        raise _no_time_error(table)
    if not time or top == 3 or options.implies_counts:
        if options.counter:
            best = [col for col in best if not column_names.is_rate(table.names[col])] or best
            best = [col for col in best if _extra_flag(table, col) == " --counter"] or best
        if len(best) > 1:
            raise ambiguous_count_error(
                table, best, "Several columns could be the count", bool(time)
            )
        return ColumnChoice(time, best)
    # In a log of requests, even spacing shows only that a load test sent them.
    request_line = any(_REQUEST_LINE.fullmatch(cells[0]) for cells in sample if cells)
    if (top == 0 and column_names.describe_requests(table.names)) or (top < 2 and request_line):
        return ColumnChoice(time, [])
    return ColumnChoice(time, best, settled=False)
