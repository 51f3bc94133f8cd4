"""Reads a HorizontalPodAutoscaler, of autoscaling/v1, v2beta1, v2beta2 or v2."""

from collections.abc import Sequence

from policies.autoscalers.autoscaler import CPU_TARGET
from policies.autoscalers.hpa import ScalingPolicy
from policies.manifests.result import (
    COUNT,
    POSITIVE,
    POSITIVE_COUNT,
    Field,
    FieldFormat,
    ManifestReading,
)
from policies.manifests.yaml_nodes import Node

UTILIZATION = FieldFormat(least=POSITIVE, scale=100, step=1)
QUANTITY = FieldFormat("quantity", least=POSITIVE, step=0.001)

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


def read_hpa(root: Node, others: Sequence[Node]) -> ManifestReading:
    """Return the parameters of `hpa` that an object sets. `others` are the objects in its file."""
    reading, spec = ManifestReading("hpa"), root["spec"]
    for metric in spec["metrics"].entries():
        _read_metric(reading, metric, root, others)
    if not spec["metrics"].entries():
        reading.values["metric"] = "cpu"
        field = spec["targetCPUUtilizationPercentage"]
        reading.take("target", field, UTILIZATION, CPU_TARGET)
        if not field.present and root["apiVersion"].text() != "autoscaling/v1":
            path = "spec.metrics[0].resource.target.averageUtilization"
            reading.fields["target"] = Field(path, UTILIZATION)
    reading.lacks_metric = "metric" not in reading.values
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
    return reading


def _read_metric(
    reading: ManifestReading, metric: Node, root: Node, others: Sequence[Node]
) -> None:
    """Add one entry of `spec.metrics` to the reading, or list it as not modelled."""
    kind = metric["type"].choice(_SOURCES)
    source = metric[_SOURCES[kind]]
    source.skip("metric", "describedObject", "container", "selector", "metricSelector")
    if kind.endswith("Resource"):
        resource = source["name"].text()
        prefix = reading.add_metric(metric, "cpu" if resource == "cpu" else None, resource)
    else:
        prefix = reading.guess_metric(
            metric, source["metric"]["name"].text() or source["metricName"].text()
        )
    if prefix is None:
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
        read_cpu_target(reading, prefix, places[form], form, root, others)
        return
    reading.require(f"{prefix}target", places[form], QUANTITY)
    if kind == "Pods" or form == "Value":
        reading.values[f"{prefix}target_type"] = "pods" if kind == "Pods" else "value"


def read_cpu_target(
    reading: ManifestReading, prefix: str, node: Node, form: str, root: Node, others: Sequence[Node]
) -> None:
    """Read a CPU target of the type `form` as a share of what a pod requests."""
    name, quoted = f"{prefix}target", isinstance(node.value, str)
    if form == "Utilization":
        reading.require(name, node, UTILIZATION._replace(quoted=quoted))
        return
    requested = _requested_cores(root, others)
    reading.require(name, node, QUANTITY._replace(scale=requested or 1, quoted=True))
    source = "as its workload requests" if requested else "since no CPU request is in the file"
    reading.assumed[name] = (
        f"A pod at full capacity is taken to use {requested or 1:g} CPU, {source}. If not, set "
        f"{name}= to the share of its capacity that {node.text()} is."
    )


def _requested_cores(root: Node, others: Sequence[Node]) -> float:
    """Return the CPU request of the scaled workload, or 0 if the file does not hold it."""
    reference = root["spec"]["scaleTargetRef"]
    wanted = (reference["kind"].text() or "Deployment", reference["name"].text())
    for other in others:
        if (other["kind"].text(), other["metadata"]["name"].text()) == wanted:
            containers = other["spec"]["template"]["spec"]["containers"].entries()
            requests = [each["resources"].first("requests", "limits")["cpu"] for each in containers]
            return sum(cpu.number("quantity") for cpu in requests if cpu.present)
    return 0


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
