"""Reads the predictor of a KServe InferenceService, which Knative or an HPA scales."""

import re
from collections.abc import Sequence

from policies.autoscalers.autoscaler import CPU_TARGET
from policies.manifests.cpu import read_cpu_use
from policies.manifests.knative import Annotations, read_annotations
from policies.manifests.result import COUNT, UTILIZATION, ManifestReading
from policies.manifests.yaml_nodes import Node

_GROUP = "serving.kserve.io/"


def read_inference_service(reading: ManifestReading, root: Node, others: Sequence[Node]) -> None:
    """Read the parameters of `knative` or `hpa` that the predictor sets."""
    predictor, annotations = root["spec"]["predictor"], root["metadata"]["annotations"]
    mode = annotations[_GROUP + "deploymentMode"].text()
    scaler = annotations[_GROUP + "autoscalerClass"].text() or "hpa"
    metric = predictor["scaleMetric"]
    containers = predictor["containers"].entries() or [
        node
        for _, node in predictor.fields()
        if isinstance(node.value, dict) and node["resources"].present
    ]
    reading.rule = "hpa"
    if mode == "ModelMesh" or scaler != "hpa" or predictor["autoScaling"].present:
        reading.refusal = (
            "is scaled by an object that this file does not describe. Name the ScaledObject or the "
            "HorizontalPodAutoscaler that scales it, as `kubectl get -o yaml` prints it."
        )
    elif mode in ("RawDeployment", "Standard") or metric.text() in ("cpu", "memory"):
        _read_for_hpa(reading, predictor, annotations, containers)
    else:
        own = {"metric": "scaleMetric", "target": "scaleTarget"}
        own |= {"min-scale": "minReplicas", "max-scale": "maxReplicas"}
        settings = Annotations(
            predictor["annotations"] if _scales(predictor["annotations"]) else annotations,
            others,
            {annotation: predictor[key] for annotation, key in own.items()},
        )
        for key, node in settings.annotations.fields():
            if re.fullmatch(r"autoscaling\.knative\.dev/m(in|ax)-?scale", key, re.IGNORECASE):
                reading.leave_out(node, "KServe drops it: use minReplicas and maxReplicas")
        read_annotations(reading, settings, predictor["containerConcurrency"], containers)
        reading.take("minimum", predictor["minReplicas"], COUNT, 1)
        reading.take("maximum", predictor["maxReplicas"], COUNT, 0)
        if not mode and not metric.present:
            reading.assumed["metric"] = (
                "KServe is taken to run on Knative. If your cluster's default is a Deployment, "
                f"an HPA scales it on CPU: say so in the annotation {_GROUP}deploymentMode."
            )
    for part in ("transformer", "explainer"):
        reading.leave_out(root["spec"][part], "only the predictor is followed")
    reading.leave_out(predictor["batcher"], "--capacity says what a replica serves")
    root.skip("spec")  # the rest describes the pod


def _scales(annotations: Node) -> bool:
    return any(key.startswith("autoscaling.") for key, _ in annotations.fields())


def _read_for_hpa(
    reading: ManifestReading, predictor: Node, annotations: Node, containers: Sequence[Node]
) -> None:
    """Read the HPA that KServe makes without Knative. Its maximum is at least its minimum."""
    metric, target = predictor["scaleMetric"], predictor["scaleTarget"]
    if metric.text() in ("", "cpu"):
        older = annotations[_GROUP + "targetUtilizationPercentage"]
        reading.values["metric"] = "cpu"
        place = older if older.present and not target.present else target
        reading.take("target", place, UTILIZATION._replace(quoted=place is older), CPU_TARGET)
        read_cpu_use(reading, "", containers)
    else:
        reading.leave_out(metric, metric.text())
    reading.take("minimum", predictor["minReplicas"], COUNT, 1)
    reading.take("maximum", predictor["maxReplicas"], COUNT, 1)
    reading.values["minimum"] = max(reading.values["minimum"], 1)
    reading.values["maximum"] = max(reading.values["maximum"], reading.values["minimum"])
