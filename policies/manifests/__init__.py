"""A manifest as a policy: a built-in autoscaler, with its parameters preset from a file.

docs/manifests.md lists the fields. The policy holds only what was read, so it needs the file
neither on a worker nor in a saved run.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from policies.autoscalers import AUTOSCALERS
from policies.autoscalers.autoscaler import REVISION, Autoscaler
from policies.autoscalers.hpa import Hpa
from policies.manifests.autoscaler_choice import read_chosen
from policies.manifests.hpa import write_policies
from policies.manifests.result import ManifestReading
from sim.errors import InputError


@dataclass(frozen=True, eq=False)
class ManifestPolicy(Autoscaler):
    """An autoscaler that was read from the object `title` in the file `path`."""

    path: str = ""
    choice: str = ""
    title: str = ""
    reading: ManifestReading = field(default_factory=ManifestReading)

    @property
    def equivalent(self) -> str:
        """The built-in policy that decides the same, as it is named on the command line."""
        preset = {name: value for name, value in self.preset.items() if name != "revision"}
        return replace(self, name=self.reading.rule, overrides={**preset, **self.overrides}).spec

    def revised(self, revision: int) -> Self:
        """Return the policy as that revision read it from the file and ran it."""
        policy = self
        if (revision > 2) != self.reading.is_current:
            read = read_manifest(self.path, self.choice, revision)
            policy = replace(self, preset=read.preset, reading=read.reading)
        return super(ManifestPolicy, policy).revised(revision)

    def with_params(self, values: Mapping[str, Any]) -> Self:
        is_pinned = values.get("revision") in range(1, REVISION + 1)
        policy = self.revised(values["revision"]) if is_pinned else self
        if self.preset.get("metric") == "cpu" and values.get("metric", "cpu") != "cpu":
            policy = policy._without(("metric_period", "metric_delay", "cpu_limit"))
        return super(ManifestPolicy, policy).with_params(values)

    def _without(self, names: tuple[str, ...]) -> Self:
        """Return the policy without these presets and what was assumed of them."""
        preset, assumed = (
            {name: value for name, value in found.items() if name not in names}
            for found in (self.preset, self.reading.assumed)
        )
        return replace(self, preset=preset, reading=replace(self.reading, assumed=assumed))

    def _check_metric(self) -> None:
        """Raise InputError if the metric cannot be modelled, and no override replaces it."""
        reading, subject = self.reading, f"{self.title} in {self.path}"
        if reading.refusal:
            raise InputError(f"{subject} {reading.refusal}")
        if "metric" in reading.values or {"metric", "target"} <= set(self.overrides):
            return
        if reading.unconverted:
            meaning, target = reading.unconverted
            raise InputError(
                f"{subject} scales on {meaning.unit} a second ({meaning.about}), and the traffic "
                f"counts requests. How many {meaning.unit} does one request add? Divide {target:g} "
                f"by that. For 500, write {self.name}:metric=rate,target={target / 500:g}."
            )
        raise InputError(
            f"{subject} scales on nothing that is modelled: {'; '.join(reading.not_modelled)}. "
            f"Give a metric that stands in for it, as in {self.name}:metric=rate,target=40."
        )

    def fitted(self, slot: float | None, job_size: int, capacity: int) -> Self:
        self._check_metric()
        # Where a server finishes many jobs in a slot, few of them are unfinished at any one time.
        jobs = {name: "concurrency" for name, value in self.preset.items() if value == "backlog"}
        policy = replace(self, preset={**self.preset, **jobs}) if capacity > 1 else self
        return super(ManifestPolicy, policy).fitted(slot, job_size, capacity)

    def notices(self, capacity: int) -> list[str]:
        reading = self.reading
        lines = [f"Read {self.title} from {self.path}, as {self.equivalent}"]
        lines += [text for name, text in reading.assumed.items() if name not in self.overrides]
        if reading.not_modelled:
            lines += [f"Not modelled in {self.path}: {'; '.join(reading.not_modelled)}."]
        return lines + super().notices(capacity)

    def nearest(self, name: str, value: float) -> float:
        """Return the nearest value of a parameter that its field in the manifest can hold."""
        found = self.reading.fields.get(name)
        return found.form.nearest(value, self.params) if found else value

    def place_of(self, name: str) -> str:
        found = self.reading.fields.get(name)
        if name in self.overrides or not found:
            return super().place_of(name)
        return f"{found.path} in {self.path}"

    def edits(self, values: Mapping[str, Any]) -> dict[str, tuple[str | None, str]]:
        """Return each field to change for these parameters, with its old and its new value.

        The policy's overrides count as changes too. The old value is None for a field that the file
        lacks. A parameter with no field is listed under its own name.
        """
        filed = replace(self, overrides={})
        changed = replace(self, overrides={**self.overrides, **values})
        fields, edits = self.reading.fields, {}
        # Any field under `behavior` selects it, also one that only repeats a default.
        selects = changed.params.get("behavior") != filed.params.get("behavior")
        for name in (name for name in changed.overrides if name in fields or name in values):
            (place, before), (_, after) = filed._written(name), changed._written(name)
            absent = name in fields and not fields[name].present
            if before != after or (selects and ".behavior." in place):
                edits[place] = (None if absent else before, after)
        for name, (cap, limit) in self.reading.caps.items():
            if (value := changed.params[name]) > limit:
                edits[cap.path] = cap.form.write(limit, {}), cap.form.write(math.ceil(value), {})
        # The limit that is assumed follows from the target, so it must be named to stay as it is.
        is_assumed = "cpu_limit" in self.reading.assumed and "cpu_limit" not in self.overrides
        if edits and is_assumed and changed.params["cpu_limit"] > 1:
            edits["cpu_limit"] = None, str(changed.params["cpu_limit"])
        return edits

    def field_values(self) -> dict[str, str]:
        """Return the YAML value of every field that stands for a parameter, set or not."""
        names = (name for name in self.reading.fields if name not in ("behavior", "panic_window"))
        return dict(map(self._written, names))

    def _written(self, name: str) -> tuple[str, str]:
        """Return the path of a parameter's field, and its value as the manifest would write it."""
        value, found = self.params[name], self.reading.fields.get(name)
        if not found:
            return name, str(value)
        if found.path.endswith(".policies") and isinstance(self.settings, Hpa):
            return found.path, write_policies(self.settings.policies(name.partition("_")[0]))
        if isinstance(value, bool):
            return found.path, "{}" if value else "null"
        if isinstance(value, str):
            return found.path, value.capitalize()
        return found.path, found.form.write(value, self.params)


def read_manifest(
    path: str, choice: str = "", revision: int = REVISION, data: bytes | None = None
) -> ManifestPolicy:
    """Return the autoscaler in a file as a policy. `choice` names one of several.

    `data` replaces the contents of the file.
    """
    reading = ManifestReading(revision=revision)
    title = read_chosen(reading, path, choice, data)
    reading.finish()
    rule = AUTOSCALERS[reading.rule]
    return ManifestPolicy(
        name=f"{path}:{choice}" if choice else path,
        function=rule.function,
        kind=rule.kind,
        preset=reading.values,
        path=path,
        choice=choice,
        title=title,
        reading=reading,
    )
