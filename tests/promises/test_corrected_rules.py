"""A run saved before its autoscaler's rule was corrected keeps to that rule, and says so."""

import json
import shlex
import shutil

import pytest

import adversary
from adversary.report.outline import outline
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples" / "974775a"
EARLIER = "follows an earlier rule"


def saved(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize(
    "name", ["hpa", "knative", "knative-search", "ray-serve", "keda", "celery", "dask"]
)
def test_verify_and_the_report_say_so_only_where_the_rule_differs(name):
    corrected = name not in ("celery", "dask")  # the runs of hpa and keda set stabilization
    assert (EARLIER in " ".join(adversary.verify(SAMPLES / name).checked)) == corrected
    assert (EARLIER in " ".join(outline(saved(SAMPLES / name))[0].paragraphs)) == corrected


@pytest.mark.parametrize("name", ["hpa", "knative", "ray-serve"])
def test_the_policy_that_is_offered_repeats_the_run(name, cli):
    then = saved(SAMPLES / name)
    note = next(line for line in adversary.verify(SAMPLES / name).checked if EARLIER in line)
    command, policy, *options = shlex.split(then["repeat"])[1:]
    offered = note.split()[-1].removesuffix(".")
    assert cli(command, offered, *options, "--json").json["ratio"] == then["ratio"]
    assert cli(command, policy, *options, "--json").json["ratio"] != then["ratio"]


def test_an_unfinished_run_goes_on_under_its_own_rule(cli, here):
    def ratios(result):
        return {row["policy"]: round(row["ratio"], 4) for row in result["rows"]}

    run = shutil.copytree(SAMPLES / "unfinished-autoscalers", here / "run")
    command = [*shlex.split(saved(run)["repeat"])[1:], "--jobs", "1", "--json"]
    resumed = cli(*command, "--out", run).json
    assert ratios(resumed) == {"knative": 3.8235, "ray-serve": 1.7755}  # as the release ends it
    assert sum(EARLIER in notice for notice in resumed["notices"]) == 2
    assert adversary.verify(run).ok

    for _ in ("begun", "taken up again"):
        fresh = cli(*command, "--out", "new").json
        assert ratios(fresh) != ratios(resumed)
        assert EARLIER not in " ".join(fresh["notices"])


@pytest.mark.parametrize(
    "name",
    ["read-avg-query", "read-burstable", "read-cloud-run", "read-two-queues", "dask-startup"],
)
def test_a_run_of_revision_2_keeps_its_reading_its_slots_and_its_rule(name, cli, here):
    shutil.copytree(ROOT / "tests/policies/manifests/cases", here, dirs_exist_ok=True)
    shutil.copy(SAMPLES.parent / "e920323" / "corrected" / "short.csv", here)
    run = shutil.copytree(SAMPLES.parent / "e920323" / "corrected" / name, here / "run")
    then = saved(run)
    command = [*shlex.split(then["repeat"])[1:], "--json"]
    assert adversary.verify(run, *([] if "dask" in name else [command[1]])).ok
    if "trace" in then:  # as it was first typed
        command += ["--capacity", "20/s", "--startup", "30s", "--initial", "auto"]
    resumed = cli(*command, "--out", run).json
    assert (resumed["ratio"], resumed["model"]) == (then["ratio"], then["model"])
    assert EARLIER in " ".join(resumed["notices"])
    if "cloud" in name:
        assert "Cloud Run" in cli(*command, status=2).stderr
    else:
        assert cli(*command).json["ratio"] != then["ratio"]
