"""What every layout is turned into, and how a row is named in a message."""

import itertools
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sim.errors import InputError, TooLarge

MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
SAMPLE = 300  # rows that decide the dialect and the columns


@dataclass(frozen=True)
class Column:
    """The cells of one column, and the line (or other `place`) of each."""

    name: str
    cells: list[str]
    lines: Sequence[int]
    place: str

    def at(self, row: int) -> str:
        cell = shown(self.cells[row]) if self.cells[row] else "the empty cell"
        return f"{self.place} {self.lines[row]}: {cell} in {self.name}"

    def fault(self, row: int, problem: str) -> InputError:
        where = self.at(row)
        return InputError(f"{where[0].upper()}{where[1:]} {problem}")


@dataclass
class Table:
    """Records that can be read once. An unnamed column has the name ""."""

    layout: str
    names: list[str]
    records: Iterator[tuple[int, Any]]
    cell: Callable[[Any, int], str]
    place: str = "line"
    # The decimal mark that the layout prescribes, or else the one that it makes likely.
    decimal: str | None = None
    likely_decimal: str | None = None
    # What the layout says of its columns. Empty `series` means a row per request.
    time: int | None = None
    time_unit: str | None = None
    series: Sequence[int] | None = None

    def label(self, column: int) -> str:
        return shown(self.names[column]) if self.names[column] else f"column {column + 1}"

    def sample(self) -> list[list[str]]:
        """The cells of each column that are not empty, among the first rows."""
        head = list(itertools.islice(self.records, SAMPLE))
        if not head:
            raise InputError("There are no rows of data.")
        self.records = itertools.chain(head, self.records)
        return [
            [cell for _, record in head if (cell := self.cell(record, column))]
            for column in range(len(self.names))
        ]

    def read(self, columns: Sequence[int]) -> dict[int, Column]:
        lines = array("q")
        kept: list[tuple[int, list[str]]] = [(column, []) for column in columns]
        for line, record in itertools.islice(self.records, MAX_ROWS):
            lines.append(line)
            for column, cells in kept:
                cells.append(self.cell(record, column))
        if next(self.records, None):
            raise TooLarge(
                f"There are more than {MAX_ROWS:,} rows. Cut the file, or export counts instead."
            )
        return {at: Column(self.label(at), cells, lines, self.place) for at, cells in kept}


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(place: str, lines: Sequence[int]) -> str:
    """`line 3`, or `lines 3, 4, 8, 9, 12 and 20 more`."""
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"{place}{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:5]))}{more}"
