"""The autoscalers against decisions of the real code. Each file states how they were obtained."""

import json
from pathlib import Path

import pytest

from policies.loading.specs import load
from tests.policies.autoscalers.driving import answers

VECTORS = Path(__file__).parents[2] / "vectors" / "autoscalers"


@pytest.mark.parametrize(
    ("file", "spec"),
    [
        ("celery-5.6.3", "celery"),
        ("celery-5.7.0", "celery:version=5.7.0"),
        ("dask-2026.11.0", "dask"),
        ("ray-serve-sampled-2.61.0", "ray-serve"),
        ("ray-serve-rule-2.61.0", "ray-serve:revision=1"),  # the real rule on the mean of slots
    ],
)
def test_every_decision_is_the_real_one(file, spec):
    for case in json.loads((VECTORS / f"{file}.json").read_text())["cases"]:
        policy = load(spec).with_params(case["settings"])
        assert answers(policy, case["backlog"], arrivals=case.get("arrivals")) == case["real"]
