"""Reads a KEDA ScaledObject."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from policies.manifests.cpu import read_cpu_target, scaled_containers
from policies.manifests.hpa import read_behavior
from policies.manifests.metric_names import Meaning
from policies.manifests.result import COUNT, POSITIVE, POSITIVE_COUNT, FieldFormat, ManifestReading
from policies.manifests.yaml_nodes import Node

_TARGET = FieldFormat(least=POSITIVE, step=1, quoted=True)


class Scaler(NamedTuple):
    """One thing that a trigger measures: the key of its target, that key's default, its metric.

    The metric "" has to be guessed, and None is not modelled.
    """

    key: str
    default: float | None = None
    metric: str | None = "backlog"
    activation: str = ""  # if it is not "activation" and the key


_LAG = Scaler("lagThreshold", 10)
_LIST = Scaler("listLength", 5, "queue")  # a worker pops its job
_SCALERS = {
    "apache-kafka": _LAG,
    "kafka": _LAG,
    "nats-jetstream": _LAG,
    "redis": _LIST,
    "redis-cluster": _LIST,
    "redis-sentinel": _LIST,
    "aws-sqs-queue": Scaler("queueLength", 5),
    "azure-queue": Scaler("queueLength", 5),
    "azure-servicebus": Scaler("messageCount", 5),
}
# The keys under which other scalers keep their target, and those that say what it is of.
_OTHER_TARGETS = (
    "threshold",
    "targetValue",
    "value",
    "targetQueryValue",
    "queryValue",
    "targetMetricValue",
    "queueLength",
    "lagThreshold",
    "listLength",
)
_DESCRIPTIONS = ("query", "expression", "metricName", "valueLocation", "mode")
_NOT_TRAFFIC = ("memory", "cron", "kubernetes-workload")

# Keys that only say where a metric is and how to log in.
_CONNECTION = re.compile(
    r"host|address|server|url|endpoint|port$|region|cloud|name(space)?$|topic|group|stream|consumer$"
    r"|account|vpn|auth|identity|user|password|token|secret|key|cert|tls|ssl|sasl|credential|header"
    r"|connection|FromEnv$|timeout|database|version|^useHttps$|^offsetResetPolicy$|^ignoreNull",
    re.IGNORECASE,
)


def read_scaled_object(reading: ManifestReading, root: Node, others: Sequence[Node]) -> None:
    """Read the parameters of `keda` that an object sets. `others` are the objects in its file."""
    reading.rule, spec = "keda", root["spec"]
    for trigger in spec["triggers"].entries() or spec["triggers"].refuse("a list of triggers"):
        _read_trigger(reading, trigger, root, others)
    reading.take("minimum", spec["minReplicaCount"], COUNT, 0)
    reading.take("maximum", spec["maxReplicaCount"], POSITIVE_COUNT, 100)
    reading.take("idle", spec["idleReplicaCount"], COUNT)
    reading.take("polling", spec["pollingInterval"], POSITIVE_COUNT)
    reading.take("cooldown", spec["cooldownPeriod"], COUNT)
    reading.take("initial_cooldown", spec["initialCooldownPeriod"], COUNT)
    advanced = spec["advanced"]
    read_behavior(reading, advanced["horizontalPodAutoscalerConfig"]["behavior"])
    advanced["horizontalPodAutoscalerConfig"].skip("name")
    advanced.skip("restoreToOriginalReplicaCount")
    spec.skip("scaleTargetRef")
    if advanced["scalingModifiers"].value:
        reading.leave_out(advanced["scalingModifiers"], "the triggers are followed one by one")
    reading.leave_out(spec["fallback"], "no metric ever fails")
    for key, node in root["metadata"]["annotations"].fields():
        if key.startswith("autoscaling.keda.sh/"):
            reading.leave_out(node, "scaling is never paused or forced")


def _read_trigger(
    reading: ManifestReading, trigger: Node, root: Node, others: Sequence[Node]
) -> None:
    """Add a trigger's metrics and targets to the reading, or list it as not modelled."""
    kind = trigger["type"].text() or trigger["type"].refuse("the name of a scaler")
    metadata = trigger["metadata"]
    trigger.skip("name", "authenticationRef")
    for key, node in metadata.fields():
        if _CONNECTION.search(key):
            node.skip()
    if trigger["useCachedMetrics"].flag(False):
        reading.leave_out(trigger["useCachedMetrics"], "every sync reads the metric afresh")
    if kind == "cpu":
        place = metadata["type"] if metadata["type"].present else trigger["metricType"]
        unit = place.choice(("Utilization", "AverageValue"))
        containers = scaled_containers(reading, root, others, metadata["containerName"].text())
        read_cpu_target(reading, trigger, metadata["value"], unit, containers)
        return

    scalers = [] if kind in _NOT_TRAFFIC else _scalers(reading, kind, metadata)
    if not scalers:
        reading.leave_out(trigger, kind)
    for scaler in scalers:
        place = trigger if len(scalers) == 1 else metadata[scaler.key]
        meaning = Meaning(kind, scaler.metric)
        if scaler.metric == "":
            meaning = _described_metric(reading, kind, metadata)
        twin = f"activation{scaler.key[0].upper()}{scaler.key[1:]}"
        activation = metadata[scaler.activation or twin]
        activation.skip()
        unit = trigger["metricType"].choice(("AverageValue", "Value"), "AverageValue")
        form = _TARGET if scaler.metric == "backlog" or scaler.default else _TARGET._replace(step=0)
        target_type = "value" if unit == "Value" else "average"
        prefix = reading.add_metric(
            place, meaning, metadata[scaler.key], form, scaler.default, target_type, activation
        )
        if (
            prefix is not None
            and (kind, meaning.metric) == ("rabbitmq", "rate")
            and reading.is_current
        ):
            reading.values["wakes_on_backlog"] = True


def _described_metric(reading: ManifestReading, kind: str, metadata: Node) -> Meaning:
    """Return what a trigger measures that names a metric of the user's, or holds a query."""
    described = {key: metadata[key].text() for key in _DESCRIPTIONS}
    text = next(filter(None, described.values()), kind)
    if not reading.is_current:
        return reading.guess(text)
    if kind == "prometheus":
        from policies.manifests.promql import meaning_of_query

        return meaning_of_query(described["query"] or metadata["query"].refuse("a query"))
    meaning = reading.guess(text)
    if text in (described["query"], described["expression"]):
        if re.search(r"[\s)][*/]\s*[\d(]|\)\s*[-+*/]\s|\bavg\b|as_count", text, re.IGNORECASE):
            return Meaning(meaning.about, None, obstacle="only PromQL may compute or average")
        return meaning._replace(is_guess=True)
    if kind == "aws-cloudwatch" and meaning.metric == "rate":
        # CloudWatch gives the count of a whole period, not a rate.
        period = metadata["metricStatPeriod"]
        seconds = period.number("count", 1) if period.present else 300
        if metadata["metricStat"].text() != "Sum":
            return Meaning(meaning.about, None, obstacle="only its Sum counts requests")
        return meaning._replace(factor=seconds, window=seconds)
    return meaning


def _scalers(reading: ManifestReading, kind: str, metadata: Node) -> list[Scaler]:
    """Return what a trigger measures. The metric is `queue` if running jobs do not count."""
    if kind == "rabbitmq":
        return [_rabbitmq(reading, metadata)]
    if kind == "solace-event-queue":
        scalers = (
            Scaler("messageCountTarget"),
            Scaler("messageReceiveRateTarget", metric="rate"),
            Scaler("messageSpoolUsageTarget", metric=None),
        )
        return [scaler for scaler in scalers if metadata[scaler.key].text() not in ("", "0")]
    if re.fullmatch(r"redis(-cluster|-sentinel)?-streams", kind) and reading.is_current:
        return [_redis_stream(reading, metadata)]
    if kind not in _SCALERS:
        return [Scaler(key, metric="") for key in _OTHER_TARGETS if metadata[key].present][:1]
    counts_running = True
    if kind == "aws-sqs-queue":
        counts_running = metadata["scaleOnInFlight"].flag(True)
    elif kind == "azure-queue":
        strategy = metadata["queueLengthStrategy"]
        counts_running = strategy.choice(("all", "visibleonly"), "all") == "all"
        if not counts_running:
            reading.leave_out(strategy, "from 32 messages on, it counts the invisible ones too")
    elif kind.endswith("kafka") and not metadata["allowIdleConsumers"].flag(False):
        reading.assumed["maximum"] = (
            "Kafka's partitions are taken to be at least as many as the replicas. If they are "
            "fewer, set maximum= to their number."
        )
    return [_SCALERS[kind] if counts_running else _SCALERS[kind]._replace(metric="queue")]


def _redis_stream(reading: ManifestReading, metadata: Node) -> Scaler:
    """Return which entries a Redis stream's trigger counts: unread, unacknowledged, or all."""
    if not metadata["consumerGroup"].present:
        reading.assumed["second_metric" if "metric" in reading.values else "metric"] = (
            "The stream's length is taken to be its unfinished jobs, which holds only if an "
            "entry is deleted when it is done. If it is deleted when read, set metric=queue."
        )
        return Scaler("streamLength", 5)
    if metadata["lagCount"].text() not in ("", "0"):
        return Scaler("lagCount", metric="queue")
    return Scaler("pendingEntriesCount", 5, "running")


def _rabbitmq(reading: ManifestReading, metadata: Node) -> Scaler:
    """Return what a RabbitMQ trigger measures, which depends on its mode and its protocol."""
    mode = metadata["mode"].text() or "QueueLength"
    protocol = metadata["protocol"].choice(("auto", "amqp", "http"), "auto")
    if protocol == "auto":
        protocol = metadata["host"].text()[:4]
    excluded = metadata["excludeUnacknowledged"].flag(False)
    if mode != "QueueLength":
        return Scaler("value", metric="rate" if mode == "MessageRate" else None)
    if protocol not in ("amqp", "http") and not excluded:
        reading.assumed["second_metric" if "metric" in reading.values else "metric"] = (
            "RabbitMQ is taken to be asked over HTTP, where the jobs being worked on count. Over "
            "AMQP they do not: set protocol in the trigger, or metric=queue."
        )
    metric = "queue" if excluded or protocol == "amqp" else "backlog"
    if metadata["value"].present:
        return Scaler("value", metric=metric)
    return Scaler("queueLength", 20, metric, "activationValue")
