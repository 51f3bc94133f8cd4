"""Reads a Ray Serve config: a file for `serve deploy`, a KubeRay RayService, or a part of one."""

from collections.abc import Iterator

from policies.manifests.result import (
    COUNT,
    NUMBER,
    POSITIVE,
    POSITIVE_COUNT,
    Field,
    FieldFormat,
    ManifestReading,
)
from policies.manifests.yaml_files import parse_documents
from policies.manifests.yaml_nodes import Node

_POSITIVE = FieldFormat(least=POSITIVE)

# Each parameter's form, and its fields from the newest name to the oldest.
_SETTINGS: dict[str, tuple[FieldFormat, *tuple[str, ...]]] = {
    "look_back": (_POSITIVE, "look_back_period_s"),
    "interval": (_POSITIVE, "metrics_interval_s"),
    "up_delay": (NUMBER, "upscale_delay_s"),
    "down_delay": (NUMBER, "downscale_delay_s"),
    "zero_delay": (NUMBER, "downscale_to_zero_delay_s"),
    "up_factor": (_POSITIVE, "upscaling_factor", "upscale_smoothing_factor", "smoothing_factor"),
    "down_factor": (
        _POSITIVE,
        "downscaling_factor",
        "downscale_smoothing_factor",
        "smoothing_factor",
    ),
}


def autoscaled_deployments(root: Node) -> Iterator[tuple[tuple[str, ...], Node, list[Node]]]:
    """Yield each autoscaled deployment: its names, its node, and the config and application."""
    root = _serve_config(root)
    # Other kinds of file have these keys too, in other shapes.
    for application in _mappings(root["applications"]) or [root]:
        for deployment in _mappings(application["deployments"]) or [application]:
            if _is_autoscaled(deployment):
                names = (application["name"].text(), deployment["name"].text())
                yield tuple(filter(None, dict.fromkeys(names))), deployment, [root, application]


def llm_deployments(root: Node) -> Iterator[tuple[tuple[str, ...], Node, list[Node]]]:
    """Yield the same for each model of a Ray Serve LLM application."""
    config = _serve_config(root)
    for application in _mappings(config["applications"]):
        arguments = application["args"]
        for model in (
            _mappings(arguments["llm_configs"]) if isinstance(arguments.value, dict) else []
        ):
            if _is_autoscaled(deployment := model["deployment_config"]):
                names = (
                    application["name"].text(),
                    model["model_loading_config"]["model_id"].text(),
                )
                yield tuple(filter(None, dict.fromkeys(names))), deployment, [config, application]


def _serve_config(root: Node) -> Node:
    """Return the part of an object that is a Serve config. It is absent for other kinds."""
    if root["kind"].value == "RayService":
        inner = root["spec"]["serveConfigV2"]
        place = f"{root.file} ({inner.path})"
        return Node(next(iter(parse_documents(inner.text(), place)), None), root.file, inner.path)
    return Node(None, root.file) if root["kind"].present else root


def _is_autoscaled(deployment: Node) -> bool:
    return deployment["autoscaling_config"].present or deployment["num_replicas"].value == "auto"


def _mappings(node: Node) -> list[Node]:
    """Return the entries of a list that are mappings, and nothing for any other value."""
    entries = node.entries() if isinstance(node.value, list) else []
    return [entry for entry in entries if isinstance(entry.value, dict)]


def read_deployment(reading: ManifestReading, deployment: Node, around: list[Node]) -> None:
    """Read the parameters of `ray-serve` that a deployment sets."""
    reading.rule, reading.values["metric"] = "ray-serve", "backlog"
    config = deployment["autoscaling_config"]
    targets = ("target_ongoing_requests", "target_num_ongoing_requests_per_replica")
    reading.take("target", config.first(*targets), _POSITIVE, 2)
    config.skip(*targets)
    if deployment.path.endswith(".deployment_config") and not config.first(*targets).present:
        reading.assumed["target"] = (
            "target_ongoing_requests is taken to be Ray Serve's 2. For a model, its default "
            "differs between versions of Ray: set target=."
        )
    reading.take("minimum", config["min_replicas"], COUNT, 1)
    auto = deployment["num_replicas"].value == "auto"
    reading.take("maximum", config["max_replicas"], POSITIVE_COUNT, 100 if auto else 1)
    if not (auto or config["max_replicas"].present):
        reading.assumed["maximum"] = "Without max_replicas, Ray Serve runs at most 1 replica."
    for name, (form, *keys) in _SETTINGS.items():
        reading.take(name, config.first(*keys), form)
        config.skip(*keys)
        if reading.fields[name].path.endswith(".smoothing_factor"):  # which is for both ways
            reading.fields[name] = Field(config[keys[0]].path, form)

    reading.leave_out(config["initial_replicas"], "use --initial")
    if config["aggregation_function"].text().lower() not in ("", "mean"):
        reading.leave_out(config["aggregation_function"], "the mean is taken")
    reading.leave_out(config["policy"], "the built-in policy is followed")
    reading.leave_unread(config)
    reading.leave_out(deployment["max_ongoing_requests"], "--capacity says what a replica serves")
    if deployment["max_queued_requests"].value != -1:
        reading.leave_out(deployment["max_queued_requests"], "no request is turned away")
    reading.leave_out(deployment["max_replicas_per_node"], "nodes never run out")
    root, application = around
    reading.leave_out(root["target_capacity"], "the bounds are not scaled")
    reading.leave_out(application["autoscaling_policy"], "the built-in policy is followed")
