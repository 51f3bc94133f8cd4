"""Finds the autoscalers in a file, and picks the one that the user names."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from policies.manifests.hpa import read_hpa
from policies.manifests.keda import read_scaled_object
from policies.manifests.knative import read_revision
from policies.manifests.ray import autoscaled_deployments, read_deployment
from policies.manifests.result import ManifestReading
from policies.manifests.yaml_files import read_documents
from policies.manifests.yaml_nodes import Node
from sim.errors import InputError

Reader = Callable[[Node, Sequence[Node]], ManifestReading]

_READERS: dict[str, Reader] = {
    "HorizontalPodAutoscaler": read_hpa,
    "ScaledObject": read_scaled_object,
}
_KNATIVE_KINDS = ("Service", "Configuration", "Revision")
_SHOWN = 12


class FoundAutoscaler(NamedTuple):
    """An autoscaler that has not been read yet. `names` are its kind, namespace and own name."""

    title: str
    names: tuple[str, ...]
    read: Callable[[], ManifestReading]

    def answers_to(self, choice: str) -> bool:
        """Return True if a choice such as `api` or `shop/api` names this autoscaler."""
        *wider, own = choice.lower().split("/")
        names = [name.lower() for name in self.names]
        return names[-1:] == [own] and all(name in names[:-1] for name in wider)


def choose_autoscaler(path: str, choice: str) -> FoundAutoscaler:
    """Return the autoscaler that `choice` names or numbers, or without a choice the only one."""
    objects = [found for document in read_documents(path) for found in _objects(document, path)]
    candidates = [found for root in objects for found in _candidates(root, objects)]
    if not candidates:
        kinds = list(
            dict.fromkeys(str(root["kind"].value)[:40] for root in objects if root["kind"].present)
        )
        holds = f" It holds: {', '.join(kinds[:_SHOWN])}." if kinds else ""
        raise InputError(
            f"{path} holds no HorizontalPodAutoscaler, KEDA ScaledObject, Knative Service or Ray "
            f"Serve deployment with autoscaling.{holds} For a Helm chart's values, name the "
            "output of `helm template`."
        )
    chosen = [each for each in candidates if not choice or each.answers_to(choice)]
    chosen = chosen or [each for k, each in enumerate(candidates, 1) if choice == str(k)]
    if len(chosen) == 1:
        return chosen[0]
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
    for names, deployment, around in autoscaled_deployments(root):
        title = f"Ray Serve deployment {'/'.join(names)}".strip()
        yield FoundAutoscaler(title, names, functools.partial(read_deployment, deployment, around))
    kind = str(root["kind"].value)
    knative = kind in _KNATIVE_KINDS and str(root["apiVersion"].value).startswith(
        "serving.knative."
    )
    if reader := read_revision if knative else _READERS.get(kind):
        namespace, name = (root["metadata"][key].text() for key in ("namespace", "name"))
        title = (f"Knative {kind} {name}" if knative else f"{kind} {name}").strip()
        names = tuple(filter(None, (kind, namespace, name)))
        yield FoundAutoscaler(title, names, functools.partial(_read_object, reader, root, objects))


def _read_object(reader: Reader, root: Node, objects: list[Node]) -> ManifestReading:
    """Read a Kubernetes object, and list every field that was not read as not modelled."""
    reading = reader(root, objects)
    root.skip("apiVersion", "kind", "metadata", "status")
    reading.leave_unread(root)
    return reading
