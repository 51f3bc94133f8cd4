"""Rows of several kinds: keeping the wanted ones, and noticing that they are mixed."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from adversary.traces.arrivals import column_choice
from adversary.traces.options import Options
from adversary.traces.table import LOST, Column, Table, counted, listed, option, shown
from adversary.traces.values import column_names, numerals
from sim.errors import InputError

_STATE = {"status", "state"}
_BEGINS = re.compile(
    r"submit|arriv|creat|enqueu|queued?$|incoming|receiv|start|begin|^request$", re.I
)
_FOLLOWS = re.compile(r"schedul|finish|complet|evict|kill|delet|dequeu|done|\bend|^response$", re.I)
_SUMS = {"aggregated", "total"}
_METHODS = {"GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"}
_MOST_KINDS = 100


def keep_wanted(table: Table, options: Options, notices: list[str]) -> None:
    """Drop the rows that --where excludes. Values given for one column are alternatives."""
    if not options.where or table.filtered:
        return
    wanted: dict[int, set[str]] = {}
    for name, values in options.wanted().items():
        wanted.setdefault(column_choice.find(table, "--where", name), set()).update(values)
    table.records = _matching(table, table.records, wanted, options, notices)


def _matching(
    table: Table,
    records: Iterator[tuple[int, Any]],
    wanted: dict[int, set[str]],
    options: Options,
    notices: list[str],
) -> Iterator[tuple[int, Any]]:
    seen: dict[int, dict[str, None]] = {at: {} for at in wanted}
    kept, total, unknown = 0, 0, []
    for line, record in records:
        total += 1
        fits, lost = True, False
        for at, values in wanted.items():
            cell = table.cell(record, at)
            if cell in values or len(seen[at]) < _MOST_KINDS:
                seen[at][cell] = None
            lost |= cell == LOST
            fits &= cell in values or cell == LOST
        if fits and lost:
            if not options.skip_bad_rows:
                raise InputError(
                    f"Line {line} {table.damage[line]}. Correct the row, or add --skip-bad-rows."
                )
            unknown.append(line)
        elif fits:
            kept += 1
            yield line, record
    for at, values in wanted.items():
        if absent := sorted(values - seen[at].keys()):
            raise InputError(
                f"--where: no row has {shown(absent[0])} in {table.label(at)}, which holds "
                f"{_examples(seen[at])}."
            )
    if not kept:
        raise InputError("--where: no row meets all the conditions.")
    if unknown:
        notices.append(f"Skipped {counted(len(unknown), 'bad row')} ({listed('line', unknown)}).")
    notices.append(f"--where kept {kept:,} of {counted(total, 'row')}.")


def suspects(table: Table, chosen: column_choice.Choice, options: Options) -> list[int]:
    """The columns that may tell kinds of rows apart, by their names or the first rows."""
    if not chosen.time or table.filtered:
        return []
    settled = {
        *chosen.time,
        *(chosen.counts if chosen.settled else ()),
        *(column_choice.find(table, "--where", name) for name in options.wanted()),
    }
    head = table.head
    free = [at for at in range(len(head)) if at not in settled]
    values = {at: set(head[at]) - {"", LOST} for at in free}
    plain = [at for at in free if _tells_kind(table.names[at], values[at])]
    # A table of jobs has their states too, but lists each job once.
    states = (at for at in free if _may_be_states(table.names[at], values[at]))
    repeated = (at for at in states if any(_repeats(head[at], ids) for ids in head))
    return plain or list(itertools.islice(repeated, 1))


def _tells_kind(name: str, values: set[str]) -> bool:
    if column_names.is_kind(name):
        measured = len(values) > 12 and all(map(numerals.is_number, values))
        return not (measured or (values and values <= _METHODS))
    if not 1 < len(values) <= 30:
        return False
    if _SUMS.intersection(map(str.casefold, values)):
        return True
    words = all(value.replace("_", "").isalpha() for value in values)
    return words and _are_stages(values) and not _STATE.intersection(column_names.words(name))


def _are_stages(values: set[str]) -> bool:
    return any(map(_BEGINS.search, values)) and any(map(_FOLLOWS.search, values))


def _may_be_states(name: str, values: set[str]) -> bool:
    coded = not name and all(len(value) == 1 and value.isdecimal() for value in values)
    paths = any("/" in value for value in values)
    return 1 < len(values) <= 30 and not paths and (coded or _are_stages(values))


def _repeats(kinds: list[str], ids: list[str]) -> bool:
    """Whether each id comes first with one same kind, and most come again with another."""
    histories: dict[str, list[str]] = {}
    for name, kind in zip(ids, kinds, strict=True):
        histories.setdefault(name, []).append(kind)
    first, starts = Counter(history[0] for history in histories.values()).most_common(1)[0]
    changed = sum(len(set(history)) > 1 for history in histories.values())
    usual = kinds.count(first) > 0.7 * len(kinds)
    few = changed < 4 or len(histories) <= len(set(kinds))
    # Labels such as those of hosts are all seen early on, whereas new jobs keep coming.
    lasting = len(set(ids[: len(ids) // 4])) < len(histories)
    return (
        lasting and not (few or usual) and starts >= 0.8 * len(histories) and 2 * changed >= starts
    )


def likeliest(
    cells: dict[int, Column], suspects: list[int], chosen: column_choice.Choice
) -> dict[int, str]:
    """For each column that shows several kinds, the kind that is likeliest to be the arrivals."""
    found = {}
    for at in suspects:
        pairs = zip(cells[at].cells, cells[chosen.time[0]].cells, strict=True)
        timed = dict.fromkeys(kind for kind, time in pairs if time and kind not in ("", LOST))
        if timed and 1 < len(set(cells[at].cells) - {"", LOST}) <= _MOST_KINDS:
            found[at] = max(timed, key=_promise)
    return found


def only(cells: dict[int, Column], kinds: dict[int, str]) -> dict[int, Column]:
    """The rows of these kinds."""
    others = [row for at in kinds for row, kind in enumerate(cells[at].cells) if kind != kinds[at]]
    return {at: column.without(others) for at, column in cells.items()}


def doubt(table: Table, cells: dict[int, Column], kinds: dict[int, str]) -> str:
    """The message for rows that are mixed, which ends with the --where that keeps these kinds."""
    causes = (f"{cells[at].name} holds {_examples(cells[at].cells)}" for at in kinds)
    remedies = (option("--where", f"{table.key(at)}={kind}") for at, kind in kinds.items())
    return (
        f"The rows are of several kinds: {'; '.join(causes)}. To count one kind and not all, add "
        f"{' '.join(remedies)}."
    )


def _promise(value: str) -> tuple[bool, ...]:
    """How likely the rows of this kind are the arrivals. In a tie, the first in the file wins."""
    begins = _BEGINS.search(value)
    return (
        value.casefold() in _SUMS,
        column_names.count_rank(value) == 3,
        bool(begins and begins[0].casefold() not in ("start", "begin")),
        bool(begins),
    )


def _examples(cells: Iterable[str]) -> str:
    values = [cell for cell in dict.fromkeys(cells) if cell != LOST]
    return ", ".join(map(shown, values[:5])) + " and more" * (len(values) > 5)
