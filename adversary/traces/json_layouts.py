"""JSON: an object a line, a list, a Prometheus range query, and Grafana's data frames."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from adversary.traces.names import is_known
from adversary.traces.table import LOST, SAMPLE, Table, shown
from adversary.traces.text import MAX_JSON, too_long
from sim.errors import InputError

Record = tuple[int, Any]
Series = tuple[str, Iterable[Any]]  # a name, and pairs of time and value

# Fractions stay text, since a float cannot hold a time to the nanosecond.
_DECODER = json.JSONDecoder(parse_float=str, parse_constant=str)
_START = re.compile(r'\{\s*(?:"|\}|$)|\[\s*(?:[\[\]{"]|$|[-\d.eE+]+\s*(?:,|\]\s*$|$)|null|NaN|Inf)')
_SPACE = re.compile(r"\s*")
# Text that is a whole value, other text, or punctuation.
_TOKEN = re.compile(r'(:\s*"(?:[^"\\]|\\.)*+")|"(?:[^"\\]|\\.)*+"?|[][{},]')
_COMMENT = ("//", "#")


class _Cut(dict[str, Any]):
    """What could be read of a damaged line."""


def is_json(head: list[str]) -> bool:
    content = _content(head)
    return bool(content and _START.match(content[0])) or _mostly_objects(content)


def _mostly_objects(content: list[str]) -> bool:
    """Whether this is JSON Lines, even if a first line is cut or is plain text."""
    objects = sum(line.startswith('{"') and line.endswith("}") for line in content)
    return 2 * objects > len(content) > 2 and not content[0].startswith("[") and content[0] != "{"


def _content(lines: list[str]) -> list[str]:
    return [text for line in lines if (text := line.strip()) and not text.startswith(_COMMENT)]


def read_json(head: list[str], rest: Iterator[str]) -> Table:
    content = _content(head)
    lines = itertools.chain(head, rest)
    try:
        whole = (
            len(content) > 1
            and content[0].rstrip(",").endswith(("}", "]"))
            and _is_whole(content[0])
        )
        if whole or _mostly_objects(content):
            damage: dict[int, str] = {}
            return replace(_table("JSON Lines", _lines(lines, damage), "line"), damage=damage)
        several_lines = len(content) > 3
        text = _whole(lines)
        start = _skip(text, 0)
        if text[start] == "[":
            items = _items(text, start + 1, listed=True)
            if several_lines:
                return _table("JSON list", items, "line")
            return _table("JSON list", enumerate((item for _, item in items), 1), "item")
        values = _items(text, start, listed=False)
        first = list(itertools.islice(values, 2))
        if len(first) == 1 and (table := _document(first[0][1])):
            return table
        return _table("JSON Lines", itertools.chain(first, values), "line")
    except RecursionError:
        raise InputError("The JSON is nested too deeply to be a trace.") from None


def _whole(lines: Iterator[str]) -> str:
    text = bytearray()  # a list of short lines would take many times their length
    for line in lines:
        text += b"\n" if line.lstrip().startswith(_COMMENT) else line.encode()
        if len(text) > MAX_JSON:
            raise too_long("The JSON document", MAX_JSON)
    return text.decode()


def _is_whole(line: str) -> bool:
    return line.count("{") + line.count("[") == line.count("}") + line.count("]")


def _skip(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _invalid(error: Exception) -> str:
    detail = f"{error.msg}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
    return f"is not valid JSON ({detail or 'too large or too deep'})"


def _lines(lines: Iterable[str], damage: dict[int, str]) -> Iterator[Record]:
    for line, text in enumerate(lines, 1):
        text = text.strip().removesuffix(",")
        if text and not text.startswith(_COMMENT):
            try:
                record, end = _DECODER.raw_decode(text)
                if end < len(text):
                    raise json.JSONDecodeError("Text after the value", text, end)
            except (ValueError, RecursionError) as error:
                damage[line], record = _invalid(error), _salvaged(text)
            yield line, record


def _salvaged(text: str) -> _Cut:
    """The members of an object that come before the place where it was cut."""
    text = text[:10_000] if text.startswith("{") else ""
    closers, whole = "", "{}"
    for token in _TOKEN.finditer(text):
        if token[0] in "{[":
            closers = {"{": "}", "[": "]"}[token[0]] + closers
        elif token[0] in "}]":
            closers = closers[1:]
        if token[0] == "," or token[1]:
            whole = text[: token.end()].removesuffix(",") + closers
    try:
        return _Cut(_DECODER.raw_decode(whole)[0])
    except (ValueError, RecursionError):
        return _Cut()


def _items(text: str, position: int, *, listed: bool) -> Iterator[Record]:
    """The values of a list, or values that follow each other, one at a time to save memory."""
    line, counted_to = 1, 0
    try:
        while not text.startswith("]", position := _skip(text, position)) or not listed:
            if position == len(text) and not listed:
                return
            line, counted_to = line + text.count("\n", counted_to, position), position
            item, position = _DECODER.raw_decode(text, position)
            yield line, item
            if text.startswith(",", position := _skip(text, position)):
                position += 1
            elif listed and not text.startswith("]", position):
                raise json.JSONDecodeError("Expecting ',' or ']'", text, position)
        if (position := _skip(text, position + 1)) < len(text):
            raise json.JSONDecodeError("Text after the list", text, position)
    except (ValueError, RecursionError) as error:
        raise InputError(f"Line {getattr(error, 'lineno', line)} {_invalid(error)}.") from None


def _table(layout: str, records: Iterator[Record], place: str) -> Table:
    """A table whose columns are the paths to the plain values of the first records."""
    head = list(itertools.islice(records, SAMPLE))
    if head and isinstance(head[0][1], dict) and (found := _series([item for _, item in head])):
        return _joined(found[0], (_series([item for _, item in [*head, *records]]) or found)[1])
    titles = None
    if len(head) > 1 and _is_header(head[0][1], head[1][1]):
        titles = head.pop(0)[1]
    found_paths = dict.fromkeys(path for _, record in head for path in _paths(record, ()))
    # A stray number among objects is a bad row, not a column.
    paths = [path for path in found_paths if path] or [()]

    def cell(record: Any, column: int) -> str:
        value = record
        try:
            for key in paths[column]:
                value = None if isinstance(value, str) else value[key]
        except (LookupError, TypeError):
            value = None
        return LOST if type(record) is _Cut and value in (None, record) else _text(value)

    names = [".".join(key for key in path if isinstance(key, str)) for path in paths]
    if titles and len(titles) == len(names):
        names = titles
    return Table(layout, names, itertools.chain(head, records), cell, place, decimal="point")


def _is_header(first: Any, second: Any) -> bool:
    return (
        isinstance(first, list)
        and isinstance(second, list)
        and all(isinstance(cell, str) and cell[:1].isalpha() for cell in first)
        and not any(re.search(r"\d\d", cell) for cell in first)
    )


def _paths(record: Any, path: tuple[str | int, ...]) -> Iterator[tuple[str | int, ...]]:
    if isinstance(record, dict):
        for key, value in record.items() if len(path) < 4 else ():
            yield from _paths(value, (*path, key))
    elif not isinstance(record, list):
        yield path
    elif not path:
        yield from ((position,) for position in range(min(len(record), 100)))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if value is None else str(value).lower() if type(value) is bool else str(value)


def _document(document: dict[str, Any]) -> Table | None:
    """The table inside one object, or None if the object is itself a record."""
    if document.get("status") == "error":
        raise InputError(f"This is the answer to a failed query: {document.get('error')}")
    data = document.get("data")
    data = data if isinstance(data, dict) else document
    if "resultType" in data:
        if data["resultType"] != "matrix":
            raise InputError("This is an instant query. Use Prometheus's query_range instead.")
        if not data.get("result"):
            raise InputError("The query matched no series.")
    if found := _series(list(_objects(document))):
        return _joined(*found)
    lists = {key: value for key, value in data.items() if isinstance(value, list) and value}
    nested = [value for value in lists.values() if isinstance(value[0], dict | list)]
    if len(nested) == 1:
        return _table("JSON list", enumerate(nested[0], 1), "item")
    if not nested and not any(map(is_known, lists)) and any(map(is_known, data)):
        return None
    if not nested and len({len(value) for value in lists.values()}) == 1:
        rows = (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
        return _table("JSON list", enumerate(rows, 1), "item")
    if lists:
        keys = ", ".join(map(shown, list(lists)[:10]))
        raise InputError(f"Several lists could be the trace: {keys}. Save the right one alone.")
    return None


def _objects(value: Any, depth: int = 6) -> Iterator[dict[str, Any]]:
    """The objects near the top, where each product's envelope keeps its series."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    elif not (isinstance(value, list) and value and isinstance(value[0], dict)):
        return
    for item in value if depth else ():
        yield from _objects(item, depth - 1)


def _series(objects: list[Any]) -> tuple[str, list[Series]] | None:
    layout, found = "", list[Series]()
    for item in objects:
        match item:
            case {"metric": dict(labels), "values": list(pairs)}:
                layout = "Prometheus range query"
                found.append((_name(labels.get("__name__", ""), labels), pairs))
            case {"datapoints": [[_, _], *_] as pairs}:
                layout = "Grafana export"
                swapped = [pair[::-1] if isinstance(pair, list) else pair for pair in pairs]
                found.append((_name(item.get("target", ""), None), swapped))
            case {"schema": {"fields": [_, *fields]}, "data": {"values": [list(times), *columns]}}:
                layout = "Grafana export"
                for field, values in zip(fields, columns, strict=False):
                    if isinstance(field, dict) and isinstance(values, list):
                        name = _name(field.get("name", ""), field.get("labels"))
                        found.append((name, itertools.zip_longest(times, values)))
    return (layout, found) if found else None


def _name(metric: Any, labels: Any) -> str:
    pairs = labels.items() if isinstance(labels, dict) else ()
    inside = ",".join(f'{key}="{value}"' for key, value in pairs if key != "__name__")
    return f"{metric}{{{inside}}}" if inside else str(metric) or "value"


def _joined(layout: str, series: list[Series]) -> Table:
    """A row for each time and a column for each series."""
    rows: dict[tuple[str, int], dict[int, str]] = {}
    for column, (name, pairs) in enumerate(series, 1):
        for position, pair in enumerate(pairs, 1):
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"Sample {position} of {shown(name)} is not a time and a value.")
            time, value = _text(pair[0]), _text(pair[1])
            # A time that a series repeats gets a row of its own, to be reported as in any file.
            key = (time, position if column in rows.get((time, 0), ()) else 0)
            # NaN is how these products write that there is no value.
            rows.setdefault(key, {0: time})[column] = "" if value == "NaN" else value
    return Table(
        layout,
        ["time", *(name for name, _ in series)],
        enumerate(rows.values(), 1),
        lambda row, column: str(row.get(column, "")),
        place="sample",
        decimal="point",
        time=0,
        time_unit="s" if layout.startswith("Prometheus") else None,
        series=range(1, len(series) + 1),
    )
