"""Reads a HorizontalPodAutoscaler, of autoscaling/v1, v2beta1, v2beta2 or v2."""

import re
from collections.abc import Sequence

from policies.autoscalers.autoscaler import CPU_TARGET
from policies.autoscalers.hpa import ScalingPolicy
from policies.manifests.cpu import read_cpu_target, read_cpu_use, scaled_containers
from policies.manifests.metric_names import Meaning
from policies.manifests.result import (
    COUNT,
    POSITIVE_COUNT,
    QUANTITY,
    UTILIZATION,
    Field,
    ManifestReading,
)
from policies.manifests.yaml_nodes import Node

_SOURCES = {
    "Resource": "resource",
    "ContainerResource": "containerResource",
    "Pods": "pods",
    "Object": "object",
    "External": "external",
}
# Each type of target, and its field in v2 and then in v2beta1.
_TARGETS = {
    "Utilization": ("averageUtilization", "targetAverageUtilization"),
    "AverageValue": ("averageValue", "targetAverageValue"),
    "Value": ("value", "targetValue"),
}


def read_hpa(reading: ManifestReading, root: Node, others: Sequence[Node]) -> None:
    """Read the parameters of `hpa` that an object sets. `others` are the objects in its file."""
    reading.rule, spec = "hpa", root["spec"]
    for metric in spec["metrics"].entries():
        _read_metric(reading, metric, root, others)
    if not spec["metrics"].entries():
        reading.values["metric"] = "cpu"
        field = spec["targetCPUUtilizationPercentage"]
        reading.take("target", field, UTILIZATION, CPU_TARGET)
        if not field.present and root["apiVersion"].text() != "autoscaling/v1":
            path = "spec.metrics[0].resource.target.averageUtilization"
            reading.fields["target"] = Field(path, UTILIZATION)
        read_cpu_use(reading, "", scaled_containers(reading, root, others))
    reading.take("minimum", spec["minReplicas"], COUNT, 1)
    if reading.values["minimum"] == 0:
        reading.leave_out(spec["minReplicas"], "scaling to zero: the minimum is taken as 1")
        reading.values["minimum"] = 1
    reading.require("maximum", spec["maxReplicas"], POSITIVE_COUNT)
    read_behavior(reading, spec["behavior"])
    spec.skip("scaleTargetRef")
    for key, node in root["metadata"]["annotations"].fields():
        if key.startswith("autoscaling.alpha.") and key.endswith(("/metrics", "/behavior")):
            reading.leave_out(node, "export the HPA as autoscaling/v2 to have it read")


def _read_metric(
    reading: ManifestReading, metric: Node, root: Node, others: Sequence[Node]
) -> None:
    """Add one entry of `spec.metrics` to the reading, or list it as not modelled."""
    kind = metric["type"].choice(_SOURCES)
    source = metric[_SOURCES[kind]]
    source.skip("metric", "describedObject", "container", "selector", "metricSelector")
    if kind.endswith("Resource"):
        resource = source["name"].text()
        meaning = Meaning(resource, "cpu" if resource == "cpu" else None)
    else:
        name = source["metric"]["name"].text() or source["metricName"].text()
        meaning = (reading.is_current and _adapter_query(root, name)) or reading.guess(name)
    if not (meaning.metric or meaning.unit):
        reading.leave_out(metric, meaning.with_reason)
        return

    target = source["target"]
    places = {}
    for form in ("Utilization" if kind.endswith("Resource") else "Value", "AverageValue"):
        new, old = _TARGETS[form]
        places[form] = source.first(old, new) if source.first(old, new).present else target[new]
    form = target["type"].choice(places, next((f for f in places if places[f].present), None))
    if source["metricName"].present:  # in v2beta1, `target` is the object described
        target.skip()
    if kind.endswith("Resource"):
        containers = scaled_containers(reading, root, others, source["container"].text())
        read_cpu_target(reading, metric, places[form], form, containers)
        return
    target_type = "pods" if kind == "Pods" else "value" if form == "Value" else "average"
    reading.add_metric(metric, meaning, places[form], QUANTITY, target_type=target_type)


def _adapter_query(root: Node, name: str) -> Meaning | None:
    """Return the meaning of a metric whose query is in an annotation for kube-metrics-adapter."""
    settings = {
        key.rpartition("/")[2]: node
        for key, node in root["metadata"]["annotations"].fields()
        if re.fullmatch(rf"metric-config\.\w+\.{re.escape(name)}\.prometheus/.*", key)
    }
    if "query" not in settings:
        return None
    from policies.manifests.promql import meaning_of_query

    meaning = meaning_of_query(settings["query"].text())
    if "per-replica" not in settings or not meaning.metric:
        return meaning
    if meaning.is_mean:
        return Meaning(meaning.about, None, obstacle="per-replica divides it by the pods twice")
    return meaning._replace(is_mean=True)


def read_behavior(reading: ManifestReading, behavior: Node) -> None:
    """Add the windows, tolerances and scaling policies of a `behavior` block to the reading."""
    if behavior.present:
        reading.values["behavior"] = True
    reading.fields["behavior"] = Field(behavior.path, present=behavior.present)
    for side, key, window in (
        ("up", "scaleUp", "up_window"),
        ("down", "scaleDown", "stabilization"),
    ):
        rules = behavior[key]
        reading.take(window, rules["stabilizationWindowSeconds"], COUNT)
        reading.take(f"{side}_tolerance", rules["tolerance"], QUANTITY._replace(least=0))
        select = rules["selectPolicy"]
        reading.fields[f"{side}_select"] = Field(select.path, present=select.present)
        if select.present:
            reading.values[f"{side}_select"] = select.choice(("Max", "Min", "Disabled")).lower()
        _read_policies(reading, side, rules["policies"])


def _read_policies(reading: ManifestReading, side: str, policies: Node) -> None:
    """Add one direction's scaling policies to the reading.

    The first policy of each type gets parameters of its own, which `tune` can vary.
    """
    for name in ("pods", "pods_period", "percent", "percent_period", "more"):
        reading.fields[f"{side}_{name}"] = Field(policies.path, COUNT, policies.present)
    more = []
    for entry in policies.entries():
        kind = entry["type"].choice(("Pods", "Percent")).lower()
        value, period = (int(entry[key].number("count", 1)) for key in ("value", "periodSeconds"))
        if f"{side}_{kind}" in reading.values:
            more.append(ScalingPolicy(value, kind == "percent", period))
        else:
            reading.values |= {f"{side}_{kind}": value, f"{side}_{kind}_period": period}
    if more:
        reading.values[f"{side}_more"] = "+".join(map(str, more))


def write_policies(policies: Sequence[ScalingPolicy]) -> str:
    """Return a list of scaling policies as YAML on one line."""
    entries = (
        f"{{type: {'Percent' if percent else 'Pods'}, value: {value}, periodSeconds: {period:g}}}"
        for value, percent, period in policies
    )
    return f"[{', '.join(entries)}]"
