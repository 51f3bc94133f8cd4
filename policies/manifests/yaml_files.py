"""Reads a file of YAML or JSON as plain data of a bounded size."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import yaml

from sim.errors import InputError

MAX_BYTES = 2 * 2**20
MAX_VALUES = 10**6  # with every alias written out

TEMPLATE_REMEDY = "Render it first, as with `helm template`, and name the output."


class _Loader(yaml.SafeLoader):
    """The safe loader, with two kinds of plain scalar left as the text that Kubernetes sees."""


for _tag in ("timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def read_bytes(path: str) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"The manifest {path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read the manifest {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is too large for a manifest: the limit is {MAX_BYTES >> 20} MB. Put the "
            "autoscaler in a file of its own."
        )
    return data


def read_documents(path: str, data: bytes | None = None) -> list[object]:
    """Return the documents in a file, or in `data` if that stands for its contents."""
    data = read_bytes(path) if data is None else data
    # All that is read is ASCII, so a comment in another code page does no harm.
    text = data.decode(json.detect_encoding(data), errors="replace")
    return parse_documents(text.replace("\xa0", " "), path)


def parse_documents(text: str, place: str) -> list[object]:
    """Return the YAML or JSON documents in a text. `place` names the text in errors."""
    try:
        with contextlib.suppress(json.JSONDecodeError):  # JSON may hold tabs, and YAML may not
            return [
                json.loads(text, object_pairs_hook=lambda pairs: _without_duplicates(pairs, place))
            ]
        return _parse_yaml(text, place)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{place} is nested too deeply for a manifest.") from None
    except (yaml.YAMLError, ValueError, LookupError, TypeError) as error:  # also from `!!int x`
        # An action of a template, and not the {{ $labels }} that an alert's text may hold.
        action = r"^[^#\n]*\{\{(?!\s*\$(?:labels|value))"
        if template := re.search(action, text, re.MULTILINE):
            line = text.count("\n", 0, template.end()) + 1
            raise InputError(
                f"{place} is an unrendered Helm template: line {line} has {{{{. {TEMPLATE_REMEDY}"
            ) from None
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = str(getattr(error, "problem", None) or error).partition("\n")[0]
        raise InputError(f"{place}{where} is not valid YAML or JSON: {cause[:200]}.") from None


def _without_duplicates(pairs: list[tuple[str, object]], place: str) -> dict[str, object]:
    """Return a JSON object's pairs as a dict, and raise InputError if a key is given twice."""
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"{place} gives {key!r} twice in one object. Keep one.")
        found[key] = value
    return found


def _parse_yaml(text: str, place: str) -> list[object]:
    loader = _Loader(text)
    documents, values = [], 0
    while loader.check_node():
        node = loader.get_node()
        values += _expanded_size(node, {})
        if values > MAX_VALUES:
            raise InputError(
                f"The aliases in {place} expand to over {MAX_VALUES:,} values, which is too large "
                "for a manifest. Put the autoscaler in a file of its own."
            )
        documents.append(loader.construct_document(node))
    return documents


def _expanded_size(node: Any, known: dict[int, int]) -> int:
    """Count the values that a node expands to, without expanding it, and refuse repeated keys."""
    if id(node) not in known:
        known[id(node)] = MAX_VALUES + 1  # which is what an alias inside its own anchor finds
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            seen = set()
            for key, _ in children:
                if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                    if key.value in seen:
                        raise yaml.MarkedYAMLError(
                            problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                        )
                    seen.add(key.value)
            children = [child for pair in children for child in pair]
        known[id(node)] = 1 + sum(_expanded_size(child, known) for child in children)
    return known[id(node)]
