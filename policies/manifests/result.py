"""The result of reading a manifest: a rule's parameters, their fields, and what was left out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from policies.autoscalers.autoscaler import REVISION
from policies.autoscalers.timers_and_windows import tidy_number
from policies.manifests.metric_names import Meaning, meaning_in_revision_2, meaning_of_name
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
UTILIZATION = FieldFormat(least=POSITIVE, scale=100, step=1)
QUANTITY = FieldFormat("quantity", least=POSITIVE, step=0.001)

_PREFIXES = ("", "second_")
_METRIC_PARAMETERS = (
    "metric",
    "target",
    "activation",
    "target_type",
    "metric_window",
    "metric_delay",
)
_IN_WORDS = {
    "rate": "requests a second, as they come",
    "backlog": "unfinished jobs",
    "queue": "the jobs that wait, without those being served",
    "running": "the jobs being served, without those that wait",
}


class Field(NamedTuple):
    """Where a parameter is in a manifest, or would go if it is not `present`."""

    path: str
    form: FieldFormat = NUMBER
    present: bool = False


@dataclass
class ManifestReading:
    """The built-in `rule` that a manifest stands for, with the `values` of its parameters.

    `assumed` holds a notice for each guess, under the parameter that replaces the guess. `caps`
    holds, for a parameter that a second field limits, that field and its value. A `refusal` says
    why the object cannot be run at all. `revision` is that of the rules, which a saved run may pin.
    """

    rule: str = ""
    revision: int = REVISION
    values: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, Field] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    caps: dict[str, tuple[Field, float]] = field(default_factory=dict)
    not_modelled: list[str] = field(default_factory=list)
    refusal: str = ""
    # The rate of something other than jobs, with its target, which the user can convert.
    unconverted: tuple[Meaning, float] | None = None
    _places: dict[str, tuple[Node, str]] = field(default_factory=dict)  # of each metric, by prefix

    @property
    def is_current(self) -> bool:
        """Whether the corrections of revision 3 apply."""
        return self.revision > 2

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

    def add_metric(
        self,
        place: Node,
        meaning: Meaning,
        target: Node,
        form: FieldFormat,
        default: float | None = None,
        target_type: str = "average",
        activation: Node | None = None,
    ) -> str | None:
        """Add the metric at `place`. Return its parameters' prefix, or None if it is left out."""
        if meaning.metric is None:
            if meaning.unit and not self.unconverted and target.present:
                self.unconverted = meaning, target.number(form.syntax, form.least) / meaning.factor
            self.leave_out(place, meaning.with_reason)
            return None
        if meaning.is_mean and target_type != "pods":
            target_type = f"mean-{target_type}"
        form = form._replace(scale=form.scale * meaning.factor)

        def read_target() -> float:
            if default is None or target.present:
                return tidy_number(target.number(form.syntax, form.least) / form.scale)
            return default

        prefix = self._free_prefix(
            place, meaning, target_type, read_target, Field(target.path, form)
        )
        if prefix is None:
            return None
        self._places[prefix] = place, meaning.about
        self.values[f"{prefix}metric"] = meaning.metric
        self.take(f"{prefix}target", target, form, read_target())
        if activation:
            self.take(f"{prefix}activation", activation, form._replace(least=0))
        if target_type != "average":
            self.values[f"{prefix}target_type"] = target_type
        self._add_lag(prefix, meaning)
        self._note_guesses(prefix, meaning, target_type)
        return prefix

    def finish(self) -> None:
        """Settle what depends on all the metrics. Call it when they have been read."""
        if self.unconverted and "metric" not in self.values:  # the user's stand-in keeps its shape
            self._add_lag("", self.unconverted[0])
            if self.unconverted[0].is_mean:
                self.values["target_type"] = "mean-average"

    def _add_lag(self, prefix: str, meaning: Meaning) -> None:
        """Set the window and the delay of a metric, where it has them."""
        for name, seconds in (("window", meaning.window), ("delay", meaning.delay)):
            if seconds:
                self.values[f"{prefix}metric_{name}"] = tidy_number(seconds)

    def _free_prefix(
        self,
        place: Node,
        meaning: Meaning,
        target_type: str,
        read_target: Callable[[], float],
        target: Field,
    ) -> str | None:
        """Return the prefix for a further metric, or list it as left out and return None.

        The traffic is one stream, so of two metrics of one kind the lower target decides.
        """
        for prefix, (earlier, about) in self._places.items():
            if self.values[f"{prefix}metric"] != meaning.metric:
                continue
            if not self.is_current:
                self.leave_out(place, f"{meaning.about}: the traffic is one stream")
                return None
            if self.values.get(f"{prefix}target_type", "average") != target_type:
                continue
            targets = sorted((self.values[f"{prefix}target"], read_target()))
            replaces = targets[0] < self.values[f"{prefix}target"]
            self.leave_out(
                earlier if replaces else place,
                f"{about if replaces else meaning.about}: of two metrics of one kind the stricter "
                f"is followed. If the traffic goes to this one, set {prefix}target={targets[1]:g}",
            )
            laxer = self.fields[f"{prefix}target"] if replaces else target
            if targets[1] < self.caps.get(f"{prefix}target", (laxer, math.inf))[1]:
                self.caps[f"{prefix}target"] = laxer, targets[1]
            if not replaces:
                return None
            for name in _METRIC_PARAMETERS:
                self.values.pop(prefix + name, None)
                self.assumed.pop(prefix + name, None)
            return prefix
        if len(self._places) == len(_PREFIXES):
            self.leave_out(place, f"{meaning.about}: only two metrics are followed")
            return None
        return _PREFIXES[len(self._places)]

    def _note_guesses(self, prefix: str, meaning: Meaning, target_type: str) -> None:
        about = meaning.about or self._places[prefix][0].path
        if meaning.is_guess:
            times = f", times {meaning.factor:g}" if meaning.factor != 1 else ""
            self.assumed[f"{prefix}metric"] = (
                f"{about} is taken to be {_IN_WORDS[str(meaning.metric)]}{times}. If not, set "
                f"{prefix}metric=."
            )
        if target_type.startswith("mean-"):
            again = ", which the HPA divides by the pods again" if "average" in target_type else ""
            self.assumed[f"{prefix}target_type"] = (
                f"{about} is taken to be a mean over the pods{again}. If it is their total, set "
                f"{prefix}target_type={target_type.removeprefix('mean-')}."
            )
        if meaning.metric == "rate" and not meaning.window and self.is_current:
            self.assumed[f"{prefix}metric_window"] = (
                f"The file does not say over how long {about} is averaged, so it is taken to be "
                f"seen at once. A window lengthens waits: set {prefix}metric_window=."
            )
        elif meaning.is_sampled:
            self.assumed[f"{prefix}metric_period"] = (
                "The file does not say how often the metric is scraped, so it is taken to be "
                f"always fresh. Scrapes lengthen waits: set {prefix}metric_period=."
            )

    def guess(self, name: str) -> Meaning:
        """Return what a metric measures, from its name."""
        if not self.is_current:
            return meaning_in_revision_2(name)
        return meaning_of_name(name)._replace(is_sampled=True)
