"""Text tables: CSV and its kin, a bare column, and the Standard Workload Format.

csv.Sniffer is misled by titles and decimal commas, so each separator is tried on the first lines
and the one that yields most rows with numbers or dates wins.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sim.errors import InputError
from sim.traces import dates, names, numerals
from sim.traces.options import Options
from sim.traces.table import Table, counted, listed

Row = tuple[int, list[str]]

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
_MISSING = re.compile(r"-?(?:n/?a|nan|inf(?:inity)?|null|none|-|\?)|#[A-Z/0]+[!?]?", re.I)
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

    separator = _separator(filled[:100], options)
    rows = _rows(lines, separator)
    top = list(itertools.islice(rows, 100))
    header, start, width = _find_header(top)
    if skipped := [line for line, cells in top[:start] if cells is not header]:
        notices.append(f"Skipped {listed('line', skipped)} above the data.")
    body = _body(itertools.chain(top[start:], rows), header, width, notices)
    titles = [" ".join(cell.lstrip("#").split()) for cell in header or []]
    return Table(
        _LAYOUTS[separator],
        (titles + [""] * width)[:width],
        body,
        _cell,
        likely_decimal="point" if separator == "," else None,
    )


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


def _kind(cell: str) -> str:
    cell = cell.strip()
    return "number" if numerals.is_amount(cell) else "date" if dates.is_date(cell) else ""


def _separator(lines: list[str], options: Options) -> str:
    def score(separator: str) -> int:
        widths: Counter[int] = Counter()
        for line in lines:
            try:
                rows = list(_rows([line], separator))
            except InputError:  # perhaps a cell of several lines
                rows = list(_rows([line.replace('"', "")[:1000]], separator))
            widths.update(len(cells) for _, cells in rows if any(map(_kind, cells)))
        return sum(rows for width, rows in widths.items() if width > 1 or not separator)

    scores = {separator: score(separator) for separator in _LAYOUTS}
    most = max(scores.values())
    if not most:
        raise InputError("There are no rows of data: no line has a time or a number.")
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
    return bool(options.decimal or words or any("," not in line for line in values))


def _find_header(rows: list[Row]) -> tuple[list[str] | None, int, int]:
    """The header if there is one, the index of the first row of data, and the width."""
    kinds = [list(map(_kind, cells)) for _, cells in rows]
    valued = [row for row in kinds if any(row)]
    if not valued:
        raise InputError("There are no rows of data: no line has a time or a number.")
    # Later rows win ties, since the titles are at the top.
    width = Counter(map(len, reversed(valued))).most_common(1)[0][0]
    full = [row for row in reversed(valued) if len(row) == width]
    usual = [Counter(column).most_common(1)[0][0] for column in zip(*full, strict=True)]
    typed = [at for at, kind in enumerate(usual) if kind] or [full[0].index(max(full[0]))]
    fits = [[at < len(row) and row[at] == usual[at] for at in typed] for row in kinds]
    whole = [index for index, fit in enumerate(fits) if all(fit)]
    # A run, since a line such as "Exported,2024-03-01" can look like data.
    runs = (index for index in whole if all(map(all, fits[index : index + 3])))
    first = next(runs, whole[0] if whole else len(rows))

    def known(index: int) -> int:
        cells = rows[index][1]
        return sum(names.is_known(cells[at]) for at in typed if at < len(cells))

    def is_words(index: int) -> bool:
        cells = [cell.strip() for cell in rows[index][1]]
        return not any(fits[index]) and not all(map(_MISSING.fullmatch, filter(None, cells)))

    def is_header(index: int) -> bool:
        cells = [cell.strip() for cell in rows[index][1]]
        spans = len(cells) > typed[-1] and (width == 1 or any(cells[1:]))
        # Series may be named by numbers, as in "Time,200,500".
        return (spans or (known(index) > 0 and len(cells) > 1)) and (
            is_words(index) or (known(index) > 0 and not all(fits[index]))
        )

    headers = [index for index in range(first) if is_header(index)]
    if not headers:
        start = next((index for index in range(first) if not is_words(index)), first)
        return None, start, width
    best = max(headers, key=lambda index: (not any(kinds[index]), known(index), index))
    start = best + 1
    if (
        start < first
        and width > 1
        and is_words(start)
        and not re.search(r"\d\d", rows[start][1][0])
    ):
        start += 1  # units
    return rows[best][1], start, _filled_width(rows[best][1], full)


def _filled_width(header: list[str], kinds: list[list[str]]) -> int:
    """The width of the header, less a separator that ends every line."""
    width = len(header)
    while width > 1 and not header[width - 1].strip():
        if any(len(row) >= width and row[width - 1] for row in kinds):
            break
        width -= 1
    return width


def _body(
    rows: Iterator[Row], header: list[str] | None, width: int, notices: list[str]
) -> Iterator[Row]:
    skipped = []
    limit = len(header) if header else width
    for line, cells in rows:
        if not cells[0][:1].isdigit() and (
            cells == header
            or cells[0].startswith("# ")
            or (_TOTAL.fullmatch(cells[0].strip()) and "date" not in map(_kind, cells))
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
