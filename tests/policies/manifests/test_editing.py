"""Advice is written into the user's own text, and nothing else changes."""

import difflib
import json
from pathlib import Path

import pytest
import yaml

from policies.loading.specs import load
from policies.manifests.editing import edited_file
from sim.errors import InputError

HERE = Path(__file__).parent
API = (HERE.parents[2] / "examples/api.yaml").read_text()
PLAIN = (HERE / "cases/plain.yaml").read_text()
SERVICE = (
    "kind: RayService\nspec:\n  serveConfigV2: |\n    applications:\n    - deployments:\n"
    "      - name: M  # the model\n        autoscaling_config:\n          max_replicas: 7\n  x: 1\n"
)


def edited(read, contents, values, suffix=""):
    policy = read(contents, suffix)
    edits = {field: after for field, (_, after) in policy.edits(values).items()}
    data = edited_file(policy.with_params(values), edits)
    assert read(data, suffix).params == policy.with_params(values).params
    return data


@pytest.mark.parametrize(
    ("text", "values", "removed"),
    [
        (API, {"target": 0.5, "minimum": 7, "stabilization": 90}, 3),
        (API.replace("\n", "\r\n"), {"up_tolerance": 0.05, "down_pods": 2}, 0),
        (PLAIN, {"target": 0.55, "stabilization": 600}, 1),
        (PLAIN + "  behavior:\n", {"stabilization": 600}, 1),
        (PLAIN.partition("  metrics")[0], {"target": 0.5}, 0),
        (json.dumps(yaml.safe_load(PLAIN), indent="\t"), {"minimum": 3, "stabilization": 60}, 2),
        ((HERE / "cases/kn-conc.yaml").read_text(), {"target": 7, "down_delay": 60}, 1),
        ((HERE / "cases/kn-frac.yaml").read_text(), {"utilization": 0.5, "minimum": 2}, 2),
        ((HERE / "files/worker.yaml").read_text(), {"target": 9, "down_pods": 4}, None),
        (SERVICE, {"target": 3, "minimum": 2}, 0),
    ],
    ids=range(10),
)
def test_only_the_lines_of_the_fields_change(read, text, values, removed):
    after = edited(read, text, values).decode()
    lines = list(difflib.ndiff(text.splitlines(True), after.splitlines(True)))
    assert removed in (None, sum(line.startswith("- ") for line in lines))
    assert after.count("#") == text.count("#")
    assert after.count("\r") in (0, after.count("\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_is_kept(read, encoding):
    text = f"# für später\n{API}"
    wanted = text.replace("minReplicas: 4", "minReplicas: 9")
    assert edited(read, text.encode(encoding), {"minimum": 9}) == wanted.encode(encoding)


def test_the_chosen_autoscaler_is_the_one_that_changes(read):
    other = PLAIN.replace("{name: app}", "{name: other}")
    after = edited(read, f"{PLAIN}---\n{other}", {"minimum": 5}, ":other").decode()
    assert after == f"{PLAIN}---\n{other.replace('minReplicas: 2', 'minReplicas: 5')}"


def test_a_value_that_an_alias_shares_is_not_changed(read):
    read(PLAIN.replace("minReplicas: 2", "minReplicas: &least 2") + "status: {replicas: *least}\n")
    with pytest.raises(InputError, match="alias"):
        edited_file(load("m.yaml:minimum=5"), {"spec.minReplicas": "5"})
