"""Text tables: CSV and its kin, a bare column, and the Standard Workload Format.

csv.Sniffer is misled by titles and decimal commas, so each separator is tried on the first lines
and the one that yields most rows with numbers or dates wins.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from adversary.traces import dates, names, numerals
from adversary.traces.header import NO_DATA, Row, find_header, kind
from adversary.traces.options import Options
from adversary.traces.table import MAX_COLUMNS, Table, counted, listed
from sim.errors import InputError, TooLarge

# In order of preference: a file with semicolons may well have commas too.
_LAYOUTS = {
    "\t": "TSV",
    ";": "CSV with semicolons",
    "|": "CSV with bars",
    ",": "CSV",
    "": "one column",
    " ": "columns between spaces",
}
_SPACED = re.compile(r'\[[^\]]*\]|"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M| [+-]\d{4})?|\S+')
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt):?", re.I)
_SWF_FIELDS = (
    "job submit wait run processors cpu memory requested_processors requested_time "
    "requested_memory status user group executable queue partition preceding_job think_time"
)


def read_delimited(
    head: list[str], rest: Iterator[str], options: Options, notices: list[str]
) -> Table:
    lines = itertools.chain(head, rest)
    filled = [line for line in head if line.strip()]
    if _is_swf(filled):
        swf = _swf_rows(lines, notices)
        return Table(
            "Standard Workload Format",
            _SWF_FIELDS.split(),
            swf,
            _cell,
            decimal="point",
            time=1,
            time_unit="s",
            series=[],
        )
    row = re.split(r"[,;\s]+", filled[0].strip(",; \n")) if len(filled) == 1 else []
    if len(row) > 2 and all(map(numerals.is_number, row)):
        items = enumerate(([cell] for cell in row), 1)
        return Table("one row", [""], items, _cell, place="item", likely_decimal="point")

    separator = _separator([line[:10_000] for line in filled[:100]], options)
    rows = _rows(lines, separator)
    top = _top(rows)
    header, start, width = find_header(top, notices)
    body = _body(itertools.chain(top[start:], rows), header, width, notices)
    titles = [" ".join(cell.lstrip("#").split()) for cell in header or []]
    return Table(
        _LAYOUTS[separator],
        (titles + [""] * width)[:width],
        body,
        _cell,
        likely_decimal="point" if separator == "," else None,
    )


def _top(rows: Iterator[Row]) -> list[Row]:
    top = []
    for line, cells in itertools.islice(rows, 100):
        if len(cells) > MAX_COLUMNS:
            raise TooLarge(f"Line {line} has more fields than the limit of {MAX_COLUMNS:,}.")
        top.append((line, cells))
    return top


def _cell(cells: list[str], column: int) -> str:
    return cells[column].strip()


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank, each with the line on which it starts."""
    if separator in ("", " "):
        for line, text in enumerate(lines, 1):
            if text := text.strip():
                cells = _SPACED.findall(text) if separator and text[0] != "#" else [text]
                yield line, [cell.strip('"') for cell in cells]
        return
    # Strict, or a stray quote would swallow the rows after it in silence.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} has a quote that is out of place or never closed ({error})."
        ) from None


def _separator(lines: list[str], options: Options) -> str:
    def score(separator: str) -> int:
        widths: Counter[int] = Counter()
        for line in lines:
            try:
                rows = list(_rows([line], separator))
            except InputError:  # perhaps a cell of several lines
                rows = list(_rows([line.replace('"', "")[:1000]], separator))
            widths.update(len(cells) for _, cells in rows if any(map(kind, cells)))
        return sum(rows for width, rows in widths.items() if width > 1 or not separator)

    scores = {separator: score(separator) for separator in _LAYOUTS}
    most = max(scores.values())
    if not most:
        raise InputError(NO_DATA)
    # Half is enough, so that bad rows are reported and do not change the dialect.
    best = next(separator for separator, rows in scores.items() if 2 * rows > most)
    return "" if best == "," and _commas_are_in_values(lines, options) else best


def _commas_are_in_values(lines: list[str], options: Options) -> bool:
    """Whether lines such as 1,234 or 12:00:00,250 are one column."""
    lines = [line.strip() for line in lines]
    values = [
        line
        for line in lines
        if numerals.is_number(line) or (re.search(r":\d\d,\d{3}$", line) and dates.is_date(line))
    ]
    words = [line for line in lines if line not in values]
    if not values or any("," in line for line in words):
        return False
    if not words and all(":" in line for line in values):
        # Times of day on whole minutes are followed by counts, not by milliseconds.
        return not all(":00," in line for line in values)
    named = bool(words) and names.is_known(words[-1]) and len(words[-1].split()) <= 2
    return bool(options.decimal) or named or any("," not in line for line in values)


def _body(
    rows: Iterator[Row], header: list[str] | None, width: int, notices: list[str]
) -> Iterator[Row]:
    skipped = []
    limit = len(header) if header else width
    for line, cells in rows:
        if not cells[0][:1].isdigit() and (
            cells == header
            or cells[0].startswith("# ")
            or (_TOTAL.fullmatch(cells[0].strip()) and "date" not in map(kind, cells))
        ):
            skipped.append(line)
        elif len(cells) < width or (len(cells) > limit and "".join(cells[limit:]).strip()):
            raise InputError(
                f"Line {line} has {counted(len(cells), 'field')} where {width} "
                f"{'is' if width == 1 else 'are'} expected. Correct or remove the row; a value "
                "that holds the separator needs quotes."
            )
        else:
            yield line, cells
    if skipped:
        notices.append(f"Skipped {listed('line', skipped)}: a comment, a total or a second header.")


def _is_swf(lines: list[str]) -> bool:
    rows = [line.split() for line in lines if not line.lstrip().startswith(";")]
    fits = sum(len(row) == 18 and all(map(numerals.is_number, row)) for row in rows)
    return 2 * fits > len(rows) and (len(rows) < len(lines) or any("-1" in row for row in rows))


def _swf_rows(lines: Iterable[str], notices: list[str]) -> Iterator[Row]:
    parts, job = [], None
    for line, text in enumerate(lines, 1):
        cells = text.partition(";")[0].split()
        if not cells:
            continue
        if len(cells) != 18:
            raise InputError(
                f"Line {line} has {counted(len(cells), 'field')} where the Standard Workload "
                "Format has 18. Correct or remove the row."
            )
        if cells[1].startswith("-"):
            raise InputError(f"Line {line} has no submit time ({cells[1]}). Correct or remove it.")
        # A job that was swapped out has a further line, of status 2 to 4, for each of its parts.
        if cells[10] in ("2", "3", "4") and cells[0] == job:
            parts.append(line)
        else:
            job = cells[0]
            yield line, cells
    if parts:
        notices.append(f"Skipped {listed('line', parts)}: further parts of a job already counted.")
