"""The result of reading a manifest: a rule's parameters, their fields, and what was left out."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from policies.autoscalers.timers_and_windows import tidy_number
from policies.manifests.yaml_nodes import Node, Syntax

POSITIVE = 1e-9


class FieldFormat(NamedTuple):
    """How a manifest's field writes a parameter.

    The field holds `scale` times the parameter, in multiples of `step` unless that is 0. With
    `per`, the parameter is first divided by the parameter of that name.
    """

    syntax: Syntax = "number"
    least: float = 0
    scale: float = 1
    step: float = 0
    quoted: bool = False
    per: str = ""

    def _scale(self, params: Mapping[str, Any]) -> float:
        return self.scale / (params[self.per] or 1) if self.per else self.scale

    def nearest(self, value: float, params: Mapping[str, Any]) -> float:
        """Return the parameter nearest to `value` that the field can hold."""
        unit = self.step / self._scale(params)
        return tidy_number(round(value / unit) * unit) if unit else value

    def write(self, value: float, params: Mapping[str, Any]) -> str:
        """Return a parameter's value as the field's YAML text."""
        unit = "s" if self.syntax == "duration" else ""
        text = f"{tidy_number(value * self._scale(params))}{unit}"
        return f'"{text}"' if self.quoted else text


NUMBER = FieldFormat()
COUNT = FieldFormat("count", step=1)
POSITIVE_COUNT = FieldFormat("count", least=1, step=1)


class Field(NamedTuple):
    """Where a parameter is in a manifest, or would go if it is not `present`."""

    path: str
    form: FieldFormat = NUMBER
    present: bool = False


@dataclass
class ManifestReading:
    """The built-in `rule` that a manifest stands for, with the `values` of its parameters.

    `assumed` holds a notice for each guess, under the parameter that replaces the guess. `caps`
    holds, for a parameter that a second field limits, that field and its value. If `lacks_metric`,
    nothing that the manifest scales on is modelled.
    """

    rule: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, Field] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    caps: dict[str, tuple[Field, float]] = field(default_factory=dict)
    not_modelled: list[str] = field(default_factory=list)
    lacks_metric: bool = False

    def take(self, name: str, node: Node, form: FieldFormat, default: float | None = None) -> None:
        """Read a parameter from a field. If that is absent, use `default`, or the rule's own."""
        self.fields[name] = Field(node.path, form, node.present)
        if node.present:
            self.values[name] = tidy_number(node.number(form.syntax, form.least) / form.scale)
        elif default is not None:
            self.values[name] = default

    def require(self, name: str, node: Node, form: FieldFormat) -> None:
        """Read a parameter from a field, and raise InputError if the field is absent."""
        node.number(form.syntax, form.least)
        self.take(name, node, form)

    def leave_out(self, node: Node, reason: str) -> None:
        """List a field as not modelled, if the manifest has it."""
        if node.present:
            node.skip()
            self.not_modelled.append(f"{node.path} ({reason})")

    def leave_unread(self, node: Node) -> None:
        """List each field below a node that nothing has read, such as a misspelt or newer one."""
        for _, child in node.fields():
            self.not_modelled += [f"{path} (not known)" for path in child.unread()]

    def add_metric(self, node: Node, metric: str | None, about: str) -> str | None:
        """Add a metric and return the prefix of its parameters, or None if it is left out."""
        taken = [self.values[name] for name in ("metric", "second_metric") if name in self.values]
        if metric is None:
            self.leave_out(node, about)
        elif metric in taken:
            self.leave_out(node, f"{about}: the traffic is one stream, and has one {metric}")
        elif len(taken) == 2:
            self.leave_out(node, f"{about}: only two metrics are followed")
        else:
            prefix = "second_" if taken else ""
            self.values[f"{prefix}metric"] = metric
            return prefix
        return None

    def guess_metric(self, node: Node, name: str) -> str | None:
        """Guess a metric's kind from its name or query, and add it as `add_metric` does."""
        metric = next(kind for pattern, kind in _GUESSES if re.search(pattern, _words(name)))
        name = " ".join(name.split())[:80]
        prefix = self.add_metric(node, metric, name)
        if prefix is not None:
            meaning = "requests a second, as they come" if metric == "rate" else "unfinished jobs"
            self.assumed[f"{prefix}metric"] = (
                f"{name or node.path} is taken to be {meaning}. If not, set {prefix}metric=."
            )
        return prefix


# The first pattern that matches decides. Most external metrics count jobs.
_GUESSES = (
    (
        r" (latency|duration|delay|age|oldest|quantile|p\d\d|time|memory|bytes|cpu|gpu"
        r"|util\w*|usage|percent\w*|errors?|increase|per minute|rpm) (?!(seconds |ms )?count )",
        None,
    ),
    (r" (i?rate|rps|qps|tps|per sec(ond)?|throughput) ", "rate"),
    (r"", "backlog"),
)


def _words(name: str) -> str:
    """Return the words of a name or query, without its label filters, each between spaces."""
    name = re.sub(r"\{[^{}]*\}|_over_time", " ", name)
    return f" {' '.join(re.findall(r'[A-Z]?[a-z0-9]+|[A-Z]+(?![a-z])', name)).lower()} "
