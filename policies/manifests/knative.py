"""Reads a Knative Service, Configuration or Revision, with any config-autoscaler ConfigMap."""

import re
from collections.abc import Sequence

from policies.autoscalers.autoscaler import CPU_TARGET
from policies.manifests.hpa import UTILIZATION
from policies.manifests.result import COUNT, POSITIVE, Field, FieldFormat, ManifestReading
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


class _Annotations:
    """A revision's annotations, with the cluster's ConfigMap for those that it lacks."""

    def __init__(self, annotations: Node, others: Sequence[Node]) -> None:
        self.annotations = annotations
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
        return general if general.present and not own.present else own


def read_revision(root: Node, others: Sequence[Node]) -> ManifestReading:
    """Return the parameters of `knative`, or under the HPA class of `hpa`, that an object sets."""
    template = root if root["kind"].text() == "Revision" else root["spec"]["template"]
    settings = _Annotations(template["metadata"]["annotations"], others)
    classes = [f"{name}.autoscaling.knative.dev" for name in ("kpa", "hpa")]
    by_hpa = settings.get("class", "pod-autoscaler-class").choice(classes, classes[0]) == classes[1]
    reading = ManifestReading("hpa" if by_hpa else "knative")
    if by_hpa:
        _read_hpa_class(reading, settings)
    else:
        _read_target(reading, settings, template["spec"]["containerConcurrency"])
    reading.take("minimum", settings.get("min-scale", "min-scale"), _COUNT, 0)
    reading.take("maximum", settings.get("max-scale", "max-scale"), _COUNT, 0)
    if by_hpa or not settings.get("", "enable-scale-to-zero").flag(True):
        reading.values["minimum"] = max(reading.values["minimum"], 1)
    if not by_hpa:
        for name, (annotation, key, form) in _SETTINGS.items():
            reading.take(name, settings.get(annotation, key), form)
        share = reading.fields["panic_share"]
        reading.fields["panic_window"] = share._replace(form=_PERCENT._replace(per="stable_window"))

    reading.leave_out(settings.get("initial-scale", "initial-scale"), "use --initial")
    reading.leave_out(settings.get("metric-aggregation-algorithm"), "the mean is a plain one")
    for key, node in settings.annotations.fields():
        if key.startswith(_GROUP) and any(node.unread()):
            reading.leave_out(node, "not under the HPA class" if by_hpa else "not known")
    for key, node in root["metadata"]["annotations"].fields():
        if key.startswith(_GROUP) and template is not root:
            reading.leave_out(node, "Knative reads it only under spec.template")
    reading.leave_unread(settings.cluster)
    if len(root["spec"]["traffic"].entries()) > 1:
        reading.leave_out(root["spec"]["traffic"], "this revision gets all the traffic")
    root.skip("spec")  # the rest describes the pod
    return reading


def _read_target(reading: ManifestReading, settings: _Annotations, hard_limit: Node) -> None:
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


def _read_hpa_class(reading: ManifestReading, settings: _Annotations) -> None:
    """Read the metric of a revision that an HPA scales. Only CPU is modelled."""
    metric = settings.get("metric")
    reading.lacks_metric = metric.text() not in ("", "cpu")
    if reading.lacks_metric:
        reading.leave_out(metric, metric.text())
    else:
        reading.values["metric"] = "cpu"
        reading.take(
            "target", settings.get("target"), UTILIZATION._replace(quoted=True), CPU_TARGET
        )
