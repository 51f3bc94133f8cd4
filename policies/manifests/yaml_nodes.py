"""A field of a manifest, which records being read so that unread fields can be listed."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Literal, NoReturn

from policies.manifests.yaml_files import TEMPLATE_REMEDY
from sim.errors import InputError

Syntax = Literal["number", "count", "quantity", "duration"]

_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)"
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_MULTIPLES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_MULTIPLES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_EXAMPLES = {
    "number": "a number",
    "count": "a whole number",
    "quantity": "a quantity, such as 30 or 500m,",
    "duration": "a duration, such as 90s or 1m30s,",
}


@dataclass(frozen=True)
class Node:
    """The value at a `path` in a file, which is None where the manifest has nothing.

    `read` holds the paths that have been read, and is shared by all the nodes of a document.
    """

    value: object
    file: str
    path: str = ""
    read: set[str] = field(default_factory=set)

    @property
    def present(self) -> bool:
        return self.value is not None

    @property
    def _opened(self) -> str:
        """The entry of `read` that says that some field inside this node has been looked up."""
        return f"{self.path}."

    def __getitem__(self, key: object) -> "Node":
        self.read.add(self._opened)
        step = f".{key}" if re.fullmatch(r"[\w-]+", str(key)) else f'["{key}"]'
        path = (self.path + step).removeprefix(".")
        return Node(self._mapping().get(key), self.file, path, self.read)

    def first(self, *keys: str) -> "Node":
        """Return the first of these fields that is present, or else the place of the first."""
        return next((self[key] for key in keys if self[key].present), self[keys[0]])

    def fields(self) -> Iterator[tuple[str, "Node"]]:
        return ((str(key), self[key]) for key in self._mapping())

    def _mapping(self) -> dict[object, object]:
        if self.value is not None and not isinstance(self.value, dict):
            self.refuse("a mapping of fields")
        return self.value or {}

    def entries(self) -> list["Node"]:
        if self.value is not None and not isinstance(self.value, list):
            self.refuse("a list")
        self.read.add(self._opened)
        return [
            Node(entry, self.file, f"{self.path}[{k}]", self.read)
            for k, entry in enumerate(self.value or [])
        ]

    def skip(self, *keys: str) -> None:
        """Count these fields as read, or without keys the whole node."""
        self.read.update([self[key].path for key in keys] or [self.path])

    def unread(self) -> Iterator[str]:
        """Yield the outermost paths, at or below this node, of which nothing was read."""
        if self.path in self.read or self.value in (None, {}, []):
            return
        if self._opened not in self.read:
            yield self.path
        elif isinstance(self.value, list):
            yield from (path for entry in self.entries() for path in entry.unread())
        elif isinstance(self.value, dict):
            yield from (path for _, child in self.fields() for path in child.unread())

    def text(self) -> str:
        """Return a scalar as text, which is empty if the field is absent."""
        self.skip()
        if isinstance(self.value, dict | list):
            self.refuse("one value")
        return "" if self.value is None else str(self.value).strip()

    def choice(self, choices: Collection[str], default: str | None = None) -> str:
        """Return the choice that the field names, in any case. Raises InputError if none."""
        spelt = {choice.lower(): choice for choice in choices}
        found = spelt.get(self.text().lower()) if self.text() else default
        return found or self.refuse(f"one of {', '.join(choices)}")

    def flag(self, default: bool) -> bool:
        return self.choice(("true", "false"), str(default).lower()) == "true"

    def number(self, syntax: Syntax = "number", least: float = 0) -> float:
        number = _parse(self.text(), syntax)
        if not (least <= number < math.inf and (syntax != "count" or number.is_integer())):
            bound = "above 0" if 0 < least < 1 else f"of at least {least:g}"
            self.refuse(f"{_EXAMPLES[syntax]} {bound}")
        return number

    def refuse(self, wanted: str) -> NoReturn:
        """Raise an InputError that says what this field must be."""
        place = f"{self.file}: {self.path or 'a document'}"
        if self.value is None:
            raise InputError(f"{place} is missing. It must be {wanted}.")
        kinds: dict[type, str] = {dict: "a mapping", list: "a list"}
        found = kinds.get(type(self.value)) or repr(self.value)[:80]
        if re.search(r"\$[{(]", found):
            raise InputError(f"{place} is {found}, from an unrendered template. Put in its value.")
        if "{{" in found:
            raise InputError(f"{place} is {found}, from an unrendered template. {TEMPLATE_REMEDY}")
        raise InputError(f"{place} must be {wanted}, not {found}.")


def _parse(text: str, syntax: Syntax) -> float:
    """Return the number that a text stands for, or NaN."""
    if syntax == "duration" and text != "0":
        part = rf"({_DECIMAL})(ms|s|m|h)"
        if len(text) > 100 or not re.fullmatch(f"(?:{part})+", text):
            return math.nan
        return sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(part, text))
    match = re.fullmatch(rf"([-+]?{_DECIMAL}(?:[eE][-+]?\d+)?)([a-zA-Z]*)", text[:100])
    if not match or len(text) > 100:
        return math.nan
    multiples = _MULTIPLES if syntax == "quantity" else {}
    return float(match[1]) * (multiples.get(match[2], math.nan) if match[2] else 1)
