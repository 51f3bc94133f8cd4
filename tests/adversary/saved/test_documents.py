import dataclasses
import json
import re
import typing

import pytest

from adversary.api import results
from adversary.saved import documents
from adversary.saved.schema import SchemaError, validate_run
from tests.promises.surface import json_keys
from tests.support import ROOT

SAMPLES = sorted((ROOT / "tests" / "samples").glob("*/*/result.json"))


def defined(kind, path=""):
    """Each path to a key that a definition allows."""
    if typing.is_typeddict(kind):
        for key, member in typing.get_type_hints(kind).items():
            yield f"{path}.{key}"
            yield from defined(member, f"{path}.{key}")
    elif typing.get_origin(kind) is not typing.Literal:
        for member in typing.get_args(kind):
            yield from defined(member, path + "[]" * (typing.get_origin(kind) is list))


def test_every_key_of_every_sample_is_defined():
    saved = {key for path in SAMPLES for key in json_keys(json.loads(path.read_text()), "")}
    assert saved - set(defined(documents.RunJson)) == set()


def test_result_classes_and_the_manual_name_only_defined_keys():
    keys = {path.rpartition(".")[2] for path in defined(documents.RunJson)}
    for kind in vars(results).values():
        if dataclasses.is_dataclass(kind):
            assert {field.name for field in dataclasses.fields(kind)} <= keys
    manual = (ROOT / "docs" / "runs.md").read_text().partition("## JSON")[2]
    cells = "".join(line for line in manual.splitlines() if line.startswith("|"))
    commands = {
        "audit",
        "eval",
        "search",
        "prove",
        "leaderboard",
        "tune",
        "reproduce",
        "stochastic",
        "design",
    }
    assert set(re.findall(r"`(\w+)`", cells)) - keys - commands == set()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"command": "x"}, "there is no command 'x'"),
        ({"optimal": 1}, "optimal cannot be 1"),
        ({"arrivals": [1, True]}, r"arrivals\[1\] cannot be True"),
        ({"ratio": "2"}, "ratio cannot be '2'"),
        ({"limits": {"peak": 3}}, "limits.floor is missing"),
        ({"method": "guess"}, "method cannot be 'guess'"),
    ],
)
def test_a_misshapen_document_is_named_by_its_key(change, said):
    saved = json.loads((ROOT / "tests/samples/974775a/search-exact/result.json").read_text())
    assert validate_run(saved) is saved
    with pytest.raises(SchemaError, match=said):
        validate_run(saved | change)
