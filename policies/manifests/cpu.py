"""Reads a CPU target, with the CPU request and limit of the pods that it scales."""

from collections.abc import Sequence

from policies.autoscalers.timers_and_windows import tidy_number
from policies.manifests.metric_names import Meaning
from policies.manifests.result import QUANTITY, UTILIZATION, ManifestReading
from policies.manifests.yaml_nodes import Node

# metrics-server, as its manifests ship, samples every 15 s, and a sample is about that old.
_SAMPLE_SECONDS = 15


def scaled_containers(
    reading: ManifestReading, root: Node, others: Sequence[Node], only: str = ""
) -> list[Node]:
    """Return what holds the CPU resources of the workload that an object scales, if it is known.

    That is the container named `only`, or else the pod if it has resources, or else its containers.
    """
    reference = root["spec"]["scaleTargetRef"]
    wanted = (reference["kind"].text() or "Deployment", reference["name"].text())
    namespace = root["metadata"]["namespace"].text()
    for other in others:
        if (other["kind"].text(), other["metadata"]["name"].text()) == wanted and (
            not namespace or other["metadata"]["namespace"].text() in ("", namespace)
        ):
            pod = other["spec"]["template"]["spec"]
            containers = pod["containers"].entries()
            if not reading.is_current:
                return containers
            starters = pod["initContainers"].entries()
            containers += [each for each in starters if each["restartPolicy"].text() == "Always"]
            if only:
                return [each for each in containers if each["name"].text() == only]
            return [pod] if _cores(pod, "requests") or _cores(pod, "limits") else containers
    return []


def requested_cores(containers: Sequence[Node]) -> float:
    """Return the sum of the CPU requests. A container with only a limit requests as much."""
    return sum(_cores(each, "requests") or _cores(each, "limits") for each in containers)


def _cores(container: Node, kind: str) -> float:
    cpu = container["resources"][kind]["cpu"]
    return cpu.number("quantity") if cpu.present else 0


def read_cpu_target(
    reading: ManifestReading, place: Node, target: Node, form: str, containers: Sequence[Node]
) -> None:
    """Add the CPU metric at `place`, with a target of the type `form`, as a share of a request."""
    requested = requested_cores(containers)
    field_format = UTILIZATION._replace(quoted=isinstance(target.value, str))
    if form != "Utilization":
        field_format = QUANTITY._replace(scale=requested or 1, quoted=True)
    prefix = reading.add_metric(place, Meaning("cpu", "cpu"), target, field_format)
    if prefix is None:
        return
    if form != "Utilization":
        source = "as its workload requests" if requested else "since no CPU request is in the file"
        reading.assumed[f"{prefix}target"] = (
            f"At --capacity a pod is taken to use {requested or 1:g} CPU, {source}. If not, set "
            f"{prefix}target= to the share of that use which {target.text()} is."
        )
    read_cpu_use(reading, prefix, containers, in_percent=form == "Utilization")


def read_cpu_use(
    reading: ManifestReading, prefix: str, containers: Sequence[Node], in_percent: bool = True
) -> None:
    """Set how late the CPU metric is seen, and how far above its request a pod can go."""
    if not reading.is_current:
        return
    period, delay = f"{prefix}metric_period", f"{prefix}metric_delay"
    reading.values |= {period: _SAMPLE_SECONDS, delay: _SAMPLE_SECONDS}
    reading.assumed[period] = (
        f"CPU is taken to be sampled every {_SAMPLE_SECONDS} s, and seen {_SAMPLE_SECONDS} s late. "
        f"Many clusters sample every 60 s, which lengthens waits: set {period}= and {delay}=."
    )
    if not in_percent:
        reading.values["whole_percent"] = False
    elif not all(requested_cores([each]) for each in containers):
        reading.assumed[f"{prefix}target"] = (
            "A container requests no CPU. It is taken to get a request from a LimitRange: without "
            "one, Kubernetes cannot work out the utilisation and does not scale on it."
        )
    limits = [_cores(each, "limits") for each in containers]
    if limits and all(limits):
        # A container cannot borrow another's limit, so the first to reach its own caps the pod.
        pairs = zip(limits, containers, strict=True)
        if (ratio := tidy_number(min(cores / requested_cores([c]) for cores, c in pairs))) > 1:
            reading.values["cpu_limit"] = ratio
        return
    # A target above the request makes sense only if a pod can go well beyond it.
    target = reading.values[f"{prefix}target"]
    if target > 1:
        reading.values["cpu_limit"] = tidy_number(2 * target)
    reading.assumed["cpu_limit"] = (
        f"{'A container has no CPU limit' if containers else 'No CPU limit is in the file'}, so a "
        f"pod is taken to use at most {reading.values.get('cpu_limit', 1):.0%} of its request. Set "
        "cpu_limit= to how many times its request it can use."
    )
