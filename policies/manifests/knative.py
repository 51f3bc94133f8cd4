"""Reads a Knative Service, Configuration or Revision, with any config-autoscaler ConfigMap."""

import re
from collections.abc import Mapping, Sequence

from policies.autoscalers.autoscaler import CPU_TARGET
from policies.autoscalers.timers_and_windows import tidy_number
from policies.manifests.cpu import read_cpu_use
from policies.manifests.result import (
    COUNT,
    POSITIVE,
    UTILIZATION,
    Field,
    FieldFormat,
    ManifestReading,
)
from policies.manifests.yaml_nodes import Node

_GROUP = "autoscaling.knative.dev/"

_NUMBER = FieldFormat(least=POSITIVE, quoted=True)
_COUNT = FieldFormat("count", step=1, quoted=True)
_PERCENT = FieldFormat(least=POSITIVE, scale=100, quoted=True)
_DURATION = FieldFormat("duration", step=1, quoted=True)

# Each parameter's annotation, its key in the ConfigMap, and their form.
_SETTINGS = {
    "utilization": (
        "target-utilization-percentage",
        "container-concurrency-target-percentage",
        _PERCENT,
    ),
    "activation_scale": ("activation-scale", "", _COUNT._replace(least=1)),
    "stable_window": ("window", "stable-window", _DURATION),
    "panic_share": ("panic-window-percentage", "panic-window-percentage", _PERCENT),
    "panic_threshold": ("panic-threshold-percentage", "panic-threshold-percentage", _PERCENT),
    "down_delay": ("scale-down-delay", "scale-down-delay", _DURATION),
    "retention": (
        "scale-to-zero-pod-retention-period",
        "scale-to-zero-pod-retention-period",
        _DURATION,
    ),
    "burst_capacity": (
        "target-burst-capacity",
        "target-burst-capacity",
        _NUMBER._replace(least=-1),
    ),
    "up_rate": ("", "max-scale-up-rate", _NUMBER),
    "down_rate": ("", "max-scale-down-rate", _NUMBER),
    "grace": ("", "scale-to-zero-grace-period", _DURATION),
}


class Annotations:
    """A revision's annotations, with the cluster's ConfigMap for those that it lacks.

    `fields` holds the fields of another kind of object that replace annotations, as KServe's do.
    """

    def __init__(
        self, annotations: Node, others: Sequence[Node], fields: Mapping[str, Node]
    ) -> None:
        self.annotations, self.fields = annotations, fields
        maps = [
            other["data"].value
            for other in others
            if (other["kind"].value, other["metadata"]["name"].value)
            == ("ConfigMap", "config-autoscaler")
        ]
        self.cluster = Node(maps[0] if maps else None, annotations.file, "config-autoscaler.data")
        self.cluster.skip("_example", "allow-zero-initial-scale", "max-scale-limit")

    def get(self, annotation: str, key: str = "") -> Node:
        """Return the field that decides a setting, or the place where it would go."""
        general = self.cluster[key]
        general.skip()
        if not annotation:
            return general
        older = re.sub(r"-(.)", lambda match: match[1].upper(), annotation)
        own = self.annotations.first(_GROUP + annotation, _GROUP + older)
        if annotation in self.fields and (self.fields[annotation].present or not own.present):
            own.skip()
            own = self.fields[annotation]
        return general if general.present and not own.present else own


def read_revision(reading: ManifestReading, root: Node, others: Sequence[Node]) -> None:
    """Read the parameters of `knative`, or under the HPA class of `hpa`, that an object sets."""
    template = root if root["kind"].text() == "Revision" else root["spec"]["template"]
    settings, pod = Annotations(template["metadata"]["annotations"], others, {}), template["spec"]
    read_annotations(reading, settings, pod["containerConcurrency"], pod["containers"].entries())
    for key, node in root["metadata"]["annotations"].fields():
        if key.startswith(_GROUP) and template is not root:
            reading.leave_out(node, "Knative reads it only under spec.template")
    if len(root["spec"]["traffic"].entries()) > 1:
        reading.leave_out(root["spec"]["traffic"], "this revision gets all the traffic")
    root.skip("spec")  # the rest describes the pod
    if reading.is_current and (mark := _cloud_run_mark(root, template)):
        reading.refusal = (
            f"is a Cloud Run service, as {mark} shows. Cloud Run has an autoscaler of its own, "
            "which is not Knative's and is not modelled. If the service is to run on Knative, "
            "remove the annotations and labels of googleapis.com."
        )


def _cloud_run_mark(root: Node, template: Node) -> str | None:
    """Return an annotation or a label that only Cloud Run uses, or None."""
    keys = (
        key
        for part in (root, template)
        for kind in ("annotations", "labels")
        for key, _ in part["metadata"][kind].fields()
    )
    marks = ("run.googleapis.com/", "cloud.googleapis.com/location")
    return next((key for key in keys if key.startswith(marks)), None)


def read_annotations(
    reading: ManifestReading, settings: Annotations, hard_limit: Node, containers: Sequence[Node]
) -> None:
    """Read a revision's settings. `hard_limit` is its `containerConcurrency`."""
    classes = [f"{name}.autoscaling.knative.dev" for name in ("kpa", "hpa")]
    by_hpa = settings.get("class", "pod-autoscaler-class").choice(classes, classes[0]) == classes[1]
    reading.rule = "hpa" if by_hpa else "knative"
    if by_hpa:
        _read_hpa_class(reading, settings, containers)
    else:
        _read_target(reading, settings, hard_limit)
    reading.take("minimum", settings.get("min-scale", "min-scale"), _COUNT, 0)
    reading.take("maximum", settings.get("max-scale", "max-scale"), _COUNT, 0)
    if by_hpa or not settings.get("", "enable-scale-to-zero").flag(True):
        reading.values["minimum"] = max(reading.values["minimum"], 1)
    if not by_hpa:
        for name, (annotation, key, form) in _SETTINGS.items():
            reading.take(name, settings.get(annotation, key), form)
        if reading.is_current and not settings.get(_SETTINGS["utilization"][0]).present:
            _correct_cluster_utilization(reading, settings)
        share = reading.fields["panic_share"]
        reading.fields["panic_window"] = share._replace(form=_PERCENT._replace(per="stable_window"))

    reading.leave_out(settings.get("initial-scale", "initial-scale"), "use --initial")
    reading.leave_out(settings.get("metric-aggregation-algorithm"), "the mean is a plain one")
    for key, node in settings.annotations.fields():
        if key.startswith(_GROUP) and any(node.unread()):
            reading.leave_out(node, "not under the HPA class" if by_hpa else "not known")
    reading.leave_unread(settings.cluster)


def _correct_cluster_utilization(reading: ManifestReading, settings: Annotations) -> None:
    """Apply the ConfigMap's percentage only to concurrency, and take one up to 1 as a share."""
    annotation, key, form = _SETTINGS["utilization"]
    if reading.values["metric"] == "rate":
        reading.values.pop("utilization", None)
        reading.take("utilization", settings.get(annotation), form)
    elif reading.values.get("utilization", 1) <= 0.01:
        reading.take("utilization", settings.get("", key), form._replace(scale=1))


def _read_target(reading: ManifestReading, settings: Annotations, hard_limit: Node) -> None:
    """Read the metric and its target, which `containerConcurrency` (the hard limit) may cap."""
    by_rate = settings.get("metric").choice(("concurrency", "rps"), "concurrency") == "rps"
    reading.values["metric"] = "rate" if by_rate else "backlog"
    keys = {
        "backlog": "container-concurrency-target-default",
        "rate": "requests-per-second-target-default",
    }
    settings.cluster.skip(*keys.values())
    target = settings.get("target", keys[reading.values["metric"]])
    reading.take("target", target, _NUMBER, 200 if by_rate else 100)
    limit = hard_limit.number("count") if hard_limit.present and not by_rate else 0
    if not limit:
        return
    if settings.get("target").present and reading.values["target"] <= limit:
        reading.caps["target"] = Field(hard_limit.path, COUNT), limit
        return
    if settings.get("target").present:
        reading.caps["target"] = reading.fields["target"], reading.values["target"]
    reading.take("target", hard_limit, COUNT)


def _read_hpa_class(
    reading: ManifestReading, settings: Annotations, containers: Sequence[Node]
) -> None:
    """Read the metric and the window of a revision that an HPA scales. Only CPU is modelled."""
    metric = settings.get("metric")
    if metric.text() in ("", "cpu"):
        reading.values["metric"] = "cpu"
        form = UTILIZATION._replace(quoted=True)
        reading.take("target", settings.get("target"), form, CPU_TARGET)
        read_cpu_use(reading, "", containers)
    else:
        reading.leave_out(metric, metric.text())
    if reading.is_current and (window := settings.get("window")).present:
        seconds = tidy_number(window.number("duration"))
        reading.values |= {"up_window": seconds, "stabilization": seconds}
