"""Writes new values into the text of a manifest, and leaves every other character as it is."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from policies.manifests import ManifestPolicy, read_manifest
from policies.manifests.yaml_files import read_bytes
from sim.errors import InputError

Steps = Sequence[str | int]

_CONFIG_MAP = "config-autoscaler"
_CPU_METRIC = ["spec", "metrics", 0, "resource", "target", "averageUtilization"]


def edited_file(policy: ManifestPolicy, edits: Mapping[str, str]) -> bytes:
    """Return the manifest's file with each field set to a YAML value, so that it reads as `policy`.

    A parameter that has no field is left out. Raise InputError if no such file can be made.
    """
    data = read_bytes(policy.path)
    encoding = json.detect_encoding(data)
    text = data.decode(encoding, "surrogateescape")
    fields = {field: value for field, value in edits.items() if field not in policy.params}
    wanted = policy.field_values()
    # Several objects may have these fields. The right one is that after which the file reads so.
    for number in range(len(_objects(text))):
        changed = text
        try:
            for field, value in fields.items():
                changed = _with_field(changed, number, _steps(field), value)
            data = changed.encode(encoding, "surrogateescape")
            if read_manifest(policy.path, policy.choice, data=data).field_values() == wanted:
                return data
        except (InputError, LookupError):
            continue
    raise InputError(
        f"the fields of {policy.path} cannot be changed one by one, as when an alias shares them."
    )


def _steps(field: str) -> Steps:
    """Return the keys and positions of a path such as `a.b[0]["c.d"]`."""
    found = re.findall(r'\["(.*?)"\]|\[(\d+)\]|([\w-]+)', field)
    return [int(index) if index else quoted or key for quoted, index, key in found]


def _compose(text: str) -> list[Any]:
    """Return the nodes of each document. These blanks, which YAML refuses, are read as spaces."""
    try:
        return list(yaml.compose_all(re.sub("[\t\xa0\udc80-\udcff]", " ", text), yaml.SafeLoader))
    except yaml.YAMLError as error:
        raise InputError(f"it cannot be edited: {error}.") from None


def _child(node: Any, step: str | int) -> Any:
    """Return a node's field or entry, or None."""
    if isinstance(node, yaml.MappingNode):
        return next((value for key, value in node.value if key.value == step), None)
    is_entry = isinstance(node, yaml.SequenceNode) and isinstance(step, int)
    return node.value[step] if is_entry and int(step) < len(node.value) else None


def _objects(text: str) -> list[Any]:
    """Return the mappings at the top of each document, or in its list."""
    found: list[Any] = []
    for document in _compose(text):
        listed = _child(document, "items") or document
        found += listed.value if isinstance(listed, yaml.SequenceNode) else [document]
    return [node for node in found if isinstance(node, yaml.MappingNode)]


def _with_field(text: str, number: int, steps: Steps, value: str) -> str:
    """Return the text with a field of its object `number` set, or added with its parents."""
    objects = _objects(text)
    node = objects[number]
    if steps[0] == _CONFIG_MAP:
        names = [_child(_child(each, "metadata"), "name") for each in objects]
        node = objects[[name and name.value for name in names].index(_CONFIG_MAP)]
        steps = steps[1:]
    shared = {key for key, count in Counter(_node_ids(objects, set())).items() if count > 1}
    for depth, step in enumerate(steps):
        if isinstance(node, yaml.ScalarNode) and node.style == "|":  # a RayService's own config
            start, stop = text.index("\n", node.start_mark.index) + 1, node.end_mark.index
            return (
                text[:start] + _with_field(text[start:stop], 0, steps[depth:], value) + text[stop:]
            )
        if (child := _child(node, step)) is None:
            if list(steps) == _CPU_METRIC:
                target = {"type": "Utilization", "averageUtilization": int(value)}
                metric = {"type": "Resource", "resource": {"name": "cpu", "target": target}}
                return _with_field(text, number, steps[:2], json.dumps([metric]))
            return _with_new_field(text, node, steps[depth:], value)
        if id(child) in shared:
            raise LookupError(step)
        node = child
    return _with_value(text, node, value)


def _node_ids(nodes: Sequence[Any], seen: set[int]) -> Iterator[int]:
    """Yield the identity of each node below these, once more for each alias of it."""
    for node in nodes:
        yield id(node)
        if id(node) not in seen and not isinstance(node, yaml.ScalarNode):
            seen.add(id(node))
            is_mapping = isinstance(node, yaml.MappingNode)
            yield from _node_ids(
                [pair[1] for pair in node.value] if is_mapping else node.value, seen
            )


def _with_value(text: str, node: Any, value: str) -> str:
    start, last = node.start_mark.index, node
    # A block's own end lies after the comments that follow it.
    while not isinstance(last, yaml.ScalarNode) and not last.flow_style:
        last = last.value[-1][1] if isinstance(last, yaml.MappingNode) else last.value[-1]
    stop = last.end_mark.index
    if getattr(node, "style", None) == "'":
        value = value.replace('"', "'")
    if start == stop:  # a key with nothing after it
        value = f" {value}"
    elif isinstance(node, yaml.SequenceNode) and not node.flow_style:
        value = f"  {value}"  # its dashes may be in line with its key
    return text[:start] + value + text[stop:]


def _with_new_field(text: str, parent: Any, steps: Steps, value: str) -> str:
    """Return the text with the field `steps` added to a mapping, before its other fields."""
    if any(isinstance(step, int) for step in steps):
        raise LookupError(steps)
    if isinstance(parent, yaml.MappingNode) and not parent.flow_style:
        first = parent.value[0][0].start_mark
        newline = ("\r\n" if "\r\n" in text else "\n") + " " * first.column
        lines = newline.join(f"{'  ' * depth}{step}:" for depth, step in enumerate(steps))
        return f"{text[: first.index]}{lines} {value}{newline}{text[first.index :]}"
    inline = ": {".join(map(json.dumps, steps)) + f": {value}" + "}" * (len(steps) - 1)
    if not isinstance(parent, yaml.MappingNode):
        return _with_value(text, parent, f"{{{inline}}}")
    start = text.index("{", parent.start_mark.index) + 1
    return text[:start] + inline + (", " if parent.value else "") + text[start:]
