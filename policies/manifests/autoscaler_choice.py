"""Finds the autoscalers in a file, and picks the one that the user names."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from policies.manifests.hpa import read_hpa
from policies.manifests.keda import read_scaled_object
from policies.manifests.knative import read_revision
from policies.manifests.kserve import read_inference_service
from policies.manifests.ray import autoscaled_deployments, llm_deployments, read_deployment
from policies.manifests.result import ManifestReading
from policies.manifests.yaml_files import read_documents
from policies.manifests.yaml_nodes import Node
from sim.errors import InputError

Reader = Callable[[ManifestReading, Node, Sequence[Node]], None]

_READERS: dict[str, Reader] = {
    "HorizontalPodAutoscaler": read_hpa,
    "ScaledObject": read_scaled_object,
    "InferenceService": read_inference_service,
}
# Objects that scale by a rule that is not built in.
_OTHER_AUTOSCALERS = {
    "ScaledJob": "KEDA starts a Job for each batch of messages, with no HPA",
    "HTTPScaledObject": "KEDA's HTTP add-on holds requests in a proxy and scales on its counts",
    "VerticalPodAutoscaler": "it changes the size of pods, not their number",
}
_KNATIVE_KINDS = ("Service", "Configuration", "Revision")
_SHOWN = 12


class FoundAutoscaler(NamedTuple):
    """An autoscaler that has not been read yet. `names` are its kind, namespace and own name.

    One that `is_default` is chosen over the others of its file if no choice is given. The others
    are of kinds that an earlier release passed over, so a command that worked then still does.
    """

    title: str
    names: tuple[str, ...]
    read: Callable[[ManifestReading], None]
    is_default: bool = True

    def answers_to(self, choice: str) -> bool:
        """Return True if a choice such as `api` or `shop/api` names this autoscaler."""
        *wider, own = choice.lower().split("/")
        names = [name.lower() for name in self.names]
        return names[-1:] == [own] and all(name in names[:-1] for name in wider)


def read_chosen(reading: ManifestReading, path: str, choice: str, data: bytes | None) -> str:
    """Read the autoscaler that `choice` names or numbers, or the only one, and return its title."""
    objects = [
        found for document in read_documents(path, data) for found in _objects(document, path)
    ]
    candidates = [found for root in objects for found in _candidates(root, objects)]
    candidates.sort(key=lambda each: not each.is_default)
    unmodelled = [
        f"{kind} {root['metadata']['name'].text()}".strip()
        + f" (another autoscaler: {_OTHER_AUTOSCALERS[kind]})"
        for root in objects
        if (kind := str(root["kind"].value)) in _OTHER_AUTOSCALERS
    ]
    if not candidates:
        raise InputError(_nothing_found(path, objects, unmodelled))
    chosen = _choose(candidates, path, choice)
    chosen.read(reading)
    if not choice:
        others = [f"{each.title} (name it to read it)" for each in candidates if each is not chosen]
        reading.not_modelled += (others + unmodelled)[:_SHOWN]
    return chosen.title


def _nothing_found(path: str, objects: list[Node], unmodelled: list[str]) -> str:
    """Return the message for a file with no autoscaler that can be read."""
    if unmodelled:
        return f"{path} holds only what is not modelled: {'; '.join(unmodelled[:_SHOWN])}."
    kinds = list(dict.fromkeys(str(r["kind"].value)[:40] for r in objects if r["kind"].present))
    hint = f" It holds: {', '.join(kinds[:_SHOWN])}." if kinds else ""
    keys = ("autoscaling", "replicaCount", "image")
    if not kinds and any(root[key].present for root in objects for key in keys):
        hint = " For a Helm chart's values, name the output of `helm template`."
    return (
        f"{path} holds no HorizontalPodAutoscaler, KEDA ScaledObject, Knative Service, KServe "
        f"InferenceService or Ray Serve deployment with autoscaling.{hint}"
    )


def _choose(candidates: list[FoundAutoscaler], path: str, choice: str) -> FoundAutoscaler:
    chosen = [each for each in candidates if not choice or each.answers_to(choice)]
    chosen = chosen or [each for k, each in enumerate(candidates, 1) if choice == str(k)]
    defaults = [each for each in chosen if each.is_default]
    if len(defaults or chosen) == 1:
        return (defaults or chosen)[0]
    problem = f"holds {len(chosen)} autoscalers" if chosen else "holds no autoscaler"
    lines = [
        f"\n  {path}:{_shortest_name(each, candidates) or k}  ({each.title})"
        for k, each in enumerate(candidates[:_SHOWN], 1)
    ]
    more = f"\n  and {len(candidates) - _SHOWN} more" if len(candidates) > _SHOWN else ""
    named = f" named {choice!r}" if choice else ""
    raise InputError(f"{path} {problem}{named}. Name one:{''.join(lines)}{more}")


def _shortest_name(candidate: FoundAutoscaler, candidates: list[FoundAutoscaler]) -> str | None:
    """Return the shortest choice that names only this autoscaler, or None if there is none."""
    *wider, own = candidate.names or ("",)
    choices = [own, *(f"{name}/{own}" for name in reversed(wider)), "/".join(candidate.names)]
    unique = (c for c in choices if sum(each.answers_to(c) for each in candidates) == 1)
    return next(unique, None)


def _objects(document: object, path: str) -> Iterator[Node]:
    """Yield the objects in a document, which may be a list of them, as `kubectl get` prints."""
    if isinstance(document, dict) and str(document.get("kind")).endswith("List"):
        # The API server gives the kind of a typed list's items only on the list.
        shared = {"kind": document["kind"][:-4], "apiVersion": document.get("apiVersion")}
        items = Node(document, path)["items"].entries()
        document = [shared | item.value for item in items if isinstance(item.value, dict)]
    for each in document if isinstance(document, list) else [document]:
        if isinstance(each, dict):
            yield Node(each, path)


def _candidates(root: Node, objects: list[Node]) -> Iterator[FoundAutoscaler]:
    """Yield the autoscalers that one object defines. `objects` are all those in its file."""
    for find in (autoscaled_deployments, llm_deployments):
        for names, deployment, around in find(root):
            title = f"Ray Serve deployment {'/'.join(names)}".strip()
            read = functools.partial(read_deployment, deployment=deployment, around=around)
            yield FoundAutoscaler(title, names, read, find is autoscaled_deployments)
    kind = str(root["kind"].value)
    knative = kind in _KNATIVE_KINDS and str(root["apiVersion"].value).startswith(
        "serving.knative."
    )
    if reader := read_revision if knative else _READERS.get(kind):
        namespace, name = (root["metadata"][key].text() for key in ("namespace", "name"))
        title = (f"Knative {kind} {name}" if knative else f"{kind} {name}").strip()
        names = tuple(filter(None, (kind, namespace, name)))
        read = functools.partial(_read_object, reader, root, objects)
        yield FoundAutoscaler(title, names, read, kind != "InferenceService")


def _read_object(reader: Reader, root: Node, objects: list[Node], reading: ManifestReading) -> None:
    """Read a Kubernetes object, and list every field that was not read as not modelled."""
    reader(reading, root, objects)
    root.skip("apiVersion", "kind", "metadata", "status")
    reading.leave_unread(root)
