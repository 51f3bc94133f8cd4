"""Which column holds the time, and which the count."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from adversary.traces.options import Options
from adversary.traces.table import SAMPLE, Table, option, shown
from adversary.traces.values import column_names, dates, numerals, running_totals, times
from sim.errors import InputError, suggestion

_REQUEST_LINE = re.compile(r"[A-Z]+ \S+ HTTP/[\d.]+")


@dataclass(frozen=True)
class Choice:
    time: list[int]  # none, one, or a date and a time of day
    counts: list[int]
    # If not, `counts` are only candidates, and the spacing of the rows decides.
    settled: bool = True
    named: bool = False  # whether the user or the layout chose the counts
    duration: int | None = None
    labels: Sequence[int] = ()  # what may tell several running totals apart

    def used(self) -> list[int]:
        # Several candidates are never read: either none is the count, or the user must choose.
        counts = self.counts if self.settled or len(self.counts) == 1 else []
        return [
            *self.time,
            *counts,
            *self.labels,
            *([] if self.duration is None else [self.duration]),
        ]


def choose(table: Table, options: Options, notices: list[str]) -> Choice:
    sample = table.sample()
    if not options.duration_column:
        chosen = _time_and_counts(table, sample, options, notices)
        labels = [
            at
            for at, cells in enumerate(sample if options.counter else ())
            if at not in chosen.used() and cells and _is_label(table.names[at], cells)
        ]
        return replace(chosen, labels=labels)
    duration = find(table, "--duration-column", options.duration_column)
    sample[duration] = []  # so that it is taken for nothing else
    chosen = _time_and_counts(table, sample, options, notices)
    if not chosen.time or duration in (*chosen.time, *(chosen.counts if chosen.named else ())):
        options.refuse("duration_column", because="it needs a column beside that of the times")
    if not options.time_column and column_names.is_start(name := table.names[chosen.time[0]]):
        options.refuse("duration_column", because=f"the times in {shown(name)} are not ends")
    return replace(chosen, duration=duration, counts=[at for at in chosen.counts if at != duration])


def _is_label(name: str, cells: list[str]) -> bool:
    return column_names.is_code(name) or not (
        any(map(numerals.is_amount, cells)) or times.are_dates(cells)
    )


def _time_and_counts(
    table: Table, sample: list[list[str]], options: Options, notices: list[str]
) -> Choice:
    wanted = (options.count_column or "").casefold()
    keyword = wanted if wanted not in map(str.casefold, table.names) else ""
    counts = None
    if keyword == "none":
        counts = []
    elif options.count_column and keyword != "all":
        counts = [find(table, "--count-column", options.count_column)]

    if options.time_column:
        time = _named_time(table, sample, options.time_column)
    elif table.time is not None:
        time = [table.time]
    elif table.series == [0] and keyword != "none":
        time = []
    else:
        free = [column for column in range(len(sample)) if column not in (counts or [])]
        ends = [
            at for at in free if options.duration_column and column_names.is_end(table.names[at])
        ]
        time = _time(table, sample, ends, notices) or _time(table, sample, free, notices)
        if not time and free == [0] and len(sample) == 1 and _bare_times(table, sample[0], options):
            time = [0]
    if counts and counts[0] in time:
        raise InputError(f"--count-column names {table.label(counts[0])}, which holds the time.")
    if not time and (counts == [] or (counts is None and len(sample) > 1 and not any(table.names))):
        raise _no_time(table)
    if counts is not None:
        return Choice(time, counts, named=True)
    if not time and len(sample) > 1:
        notices.append("No column holds times, so each row is one slot, in the order of the file.")
    elif (
        not time
        and not table.series
        and not column_names.is_known(table.names[0])
        and len(set(sample[0])) == len(sample[0]) > 30
    ):
        notices.append("No number repeats. If they are times and not counts, add --time-column 1.")
    return _counts(table, sample, time, keyword == "all", options)


def which_count(table: Table, columns: Sequence[int], cause: str, requests: bool) -> InputError:
    flags = {at: _flag_for(table, at) for at in columns[:12]}
    remedies = [option("--count-column", table.key(at)) + flags[at] for at in columns[:3]]
    if len(columns) > 1 and len(alike := set(flags.values())) == 1:
        remedies.append(f"--count-column all{alike.pop()} to add them up")
    if requests:
        remedies.append("--count-column none if each row is one request")
    return InputError(f"{cause}: {_menu(table, columns)}. Add {', or '.join(remedies)}.")


def _flag_for(table: Table, column: int) -> str:
    """The further option without which this column would give wrong counts."""
    name = table.names[column]
    if any(map(numerals.period, table.head[column])):
        return ""
    if column_names.is_rate(name):
        return " --per-second"
    return " --counter" * running_totals.is_running(numerals.sizes(table.head[column]), name)


def _menu(table: Table, columns: Sequence[int]) -> str:
    entries = [
        f"{table.label(at)} (column {at + 1})" if table.names[at] else table.label(at)
        for at in columns[:12]
    ]
    return ", ".join(entries) + (f" and {len(columns) - 12} more" if len(columns) > 12 else "")


def _no_time(table: Table) -> InputError:
    return InputError(
        f"No column is clearly the time: {_menu(table, range(len(table.names)))}. Add "
        "--time-column with its name or position, or --count-column if each row is one slot"
        + (", or --decimal comma for one column." if table.names == ["", ""] else ".")
    )


def find(table: Table, flag: str, wanted: str) -> int:
    """By name, then by position, then by a part of the name, as of a series with many labels."""
    folded = wanted.casefold()
    tests: tuple[Callable[[int, str], object], ...] = (
        lambda at, name: name == wanted,
        lambda at, name: name.casefold() == folded,
        lambda at, name: str(at + 1) == wanted,
        lambda at, name: (
            name and column_names.words(name) == column_names.words(wanted) and wanted[-1].isalpha()
        ),
        lambda at, name: (
            "{" in name and folded.replace('"', "") in name.casefold().replace('"', "")
        ),
    )
    for test in tests:
        found = [at for at, name in enumerate(table.names) if test(at, name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{flag} {wanted!r} fits {_menu(table, found)}. Give the position.")
    known = [name or str(at + 1) for at, name in enumerate(table.names[:30])]
    raise InputError(f"{flag} {wanted!r} is not a column. {suggestion(wanted, known)}")


def _named_time(table: Table, sample: list[list[str]], wanted: str) -> list[int]:
    column = find(table, "--time-column", wanted)
    dated = [at for at, cells in enumerate(sample) if times.are_dates(cells)]
    pair = _date_and_clock(table, sample, dated)
    return pair if column in pair else [column]


def _date_and_clock(table: Table, sample: list[list[str]], dated: list[int]) -> list[int]:
    days = [at for at in dated if all(map(dates.is_day, sample[at]))]
    clocks = [at for at in dated if _mostly([dates.is_clock(cell) for cell in sample[at]])]
    clocks = clocks or [at for at, name in enumerate(table.names) if name.casefold() == "hour"]
    return days + clocks if len(days) == len(clocks) == 1 and days != clocks else []


def _mostly(truths: list[bool]) -> bool:
    return 2 * sum(truths) >= len(truths) > 0


def _time(table: Table, sample: list[list[str]], free: list[int], notices: list[str]) -> list[int]:
    dated = [at for at in free if times.are_dates(sample[at])]
    pair = _date_and_clock(table, sample, dated)
    lasting = any(map(column_names.is_duration, table.names))
    ranks: dict[int, tuple[int, bool, float]] = {}
    for at in free:
        name = table.names[at]
        rank = column_names.time_rank(name) or int(
            lasting and column_names.words(name) in (["end"], ["finish"])
        )
        if at in dated:
            # A full date beats a number, and either half of one alone is the last resort.
            whole = at in pair or not dates.is_clock(sample[at][0])
            fine = at in pair or any(map(dates.has_clock, sample[at]))
            ranks[at] = (1 + whole + (whole and fine), not column_names.is_end(name), rank)
        elif times.epoch_unit(sample[at]) and (rank or column_names.count_rank(name) == 1):
            ranks[at] = (3 if rank or not name else 0, not column_names.is_end(name), rank)
        elif rank == 3 and not sample[at] and len(table.head[at]) == SAMPLE:
            ranks[at] = (1, True, 1.75)  # empty so far, but still better than the time of an end
        elif rank > 1 or (rank and _mostly(list(map(_is_time, sample[at])))):
            ranks[at] = (
                1 if any(map(_is_time, sample[at])) else -1,
                True,
                rank - column_names.is_end(name) / 2,
            )
    if pair:
        ranks[pair[0]] = max(ranks[pair[0]], ranks.pop(pair[1], (0, False, 0)))
    if not ranks:
        return []
    top = max(ranks.values())
    best = [at for at, rank in ranks.items() if rank == top]
    if len(best) > 1:
        raise InputError(
            f"Several columns could be the time of arrival: {_menu(table, best)}. "
            f"Add {', or '.join(option('--time-column', table.key(at)) for at in best[:3])}."
        )
    rivals = [at for at, rank in ranks.items() if rank[0] >= min(top[0], 2)]
    if others := sorted(set(rivals) - {best[0]}, key=lambda at: (ranks[at], -at), reverse=True):
        notices.append(
            f"The time is {table.label(best[0])}, not {' or '.join(map(table.label, others))}. To "
            f"change that, add {option('--time-column', table.key(others[0]))}."
        )
    return pair if best[0] in pair else best


def _is_time(cell: str) -> bool:
    return numerals.is_number(cell) or times.is_offset(cell)


def _bare_times(table: Table, cells: list[str], options: Options) -> bool:
    """Whether a lone column of small numbers holds times. Counts go up and down."""
    if options.time_unit or (options.count_column or "").casefold() == "none":
        return True
    if options.says_counts or column_names.count_rank(table.names[0]) > 1:
        return False
    values = numerals.sizes(cells)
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


def _counts(
    table: Table, sample: list[list[str]], time: list[int], every: bool, options: Options
) -> Choice:
    if table.series is not None and not (every and not table.series):
        if time == table.series == [0]:  # a lone column that the user says holds times
            return Choice(time, [])
        if time and time[0] in table.series:
            raise InputError(f"--time-column names {table.label(time[0])}, which is a series.")
        if len(table.series) > 1 and not every:
            raise which_count(table, table.series, "There are several series", requests=False)
        return Choice(time, list(table.series), named=True)
    ranks, rated = {}, set()
    for at, cells in enumerate(sample):
        rank = column_names.count_rank(table.names[at])
        amounts = [numerals.is_amount(cell) for cell in cells if not numerals.is_nan(cell)]
        # A dashboard's series may have no value in any of the first rows.
        late = (
            bool(rank and not amounts and time)
            and len(table.head[at]) == SAMPLE
            and (len(sample) == 2 or table.from_grafana)
        )
        # A count with a telling name is kept even if it is damaged, to report its rows.
        numeric = late or _mostly(amounts) or (rank > 1 and (any(amounts) or len(sample) <= 2))
        timelike = times.are_dates(cells) or (rank < 2 and times.epoch_unit(cells))
        if at not in time and (len(sample) == 1 or (numeric and not timelike)):
            ranks[at] = rank
            if rank and any(map(numerals.period, cells)):
                rated.add(at)
    if len(sample) > 1 and not table.names[0] and any(table.names):
        ranks.pop(0, None)  # the index of a data frame
    if every:
        if not (series := [at for at, rank in ranks.items() if rank or not any(ranks.values())]):
            raise InputError("--count-column all does not apply: no column holds counts.")
        return Choice(time, series, named=True)
    top = max(ranks.values(), default=0)
    best = [at for at, rank in ranks.items() if rank == top]
    if top < 3 and rated:  # a unit such as req/s says as much as a name
        top, best = 3, sorted(rated)
    if not time and top < 3 and len(sample) > 1:
        raise _no_time(table)
    if not time or top == 3 or options.says_counts:
        if options.counter:
            best = [at for at in best if not column_names.is_rate(table.names[at])] or best
            best = [at for at in best if _flag_for(table, at) == " --counter"] or best
        if len(best) > 1:
            raise which_count(table, best, "Several columns could be the count", bool(time))
        return Choice(time, best)
    # In a log of requests, even spacing shows only that a load test sent them.
    request_line = any(_REQUEST_LINE.fullmatch(cells[0]) for cells in sample if cells)
    if (top == 0 and column_names.describe_requests(table.names)) or (top < 2 and request_line):
        return Choice(time, [])
    return Choice(time, best, settled=False)
