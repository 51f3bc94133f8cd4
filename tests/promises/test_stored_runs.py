"""What a release saved opens in every later one. Add to tests/samples, and never regenerate it."""

import html
import json
import pickle
import shlex
import shutil

import pytest

import adversary
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples"
RUNS = sorted(str(path.parent.relative_to(SAMPLES)) for path in SAMPLES.glob("*/*/result.json"))


def figures(value):
    """A result without its wording, and without what the release did not compute."""
    if isinstance(value, dict):
        left_out = ("notices", "explanation", "any_length", "service", "request")
        return {key: figures(item) for key, item in value.items() if key not in left_out}
    return list(map(figures, value)) if isinstance(value, list) else value


def copied(name, here):
    for file in ("mine.py", "load.csv"):
        shutil.copy(SAMPLES / "974775a" / file, here)
    run = shutil.copytree(SAMPLES / name, here / "run")
    return run, json.loads((run / "result.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_it_verifies_and_has_a_report(name, here, monkeypatch):
    # Figures are still built from the run. Writing them out is slow, and has tests of its own.
    monkeypatch.setattr("adversary.report.drawing.style.render", lambda figure, kind: b"")
    run, saved = copied(name, here)
    assert adversary.verify(run).discrepancy is None
    assert saved["repeat"] in html.unescape(adversary.write_report(run).read_text())


@pytest.mark.parametrize("kind", ["search", "leaderboard", "tune", "prove"])
def test_an_unfinished_one_resumes_to_the_end_of_an_unbroken_run(kind, cli, here):
    run, saved = copied(f"974775a/unfinished-{kind}", here)
    assert not saved["complete"]
    kept = {path: path.stat().st_ino for path in run.glob("*/**/*.json")}
    command = [*shlex.split(saved["repeat"])[1:], "--json"]
    resumed, unbroken = cli(*command, "--out", run).json, cli(*command).json
    assert figures(resumed) == figures(unbroken)
    assert {path: path.stat().st_ino for path in kept} == kept, "finished parts were done again"


def test_a_heuristic_search_goes_on_from_its_checkpoint(here):
    def history():
        return json.loads((run / "checkpoint.json").read_text())["state"]["history"]

    run, _ = copied("974775a/unfinished-search", here)
    checkpoint = json.loads((run / "checkpoint.json").read_text())
    checkpoint["state"]["history"][0][1] = 0.5  # a mark that a new start would not have
    (run / "checkpoint.json").write_text(json.dumps(checkpoint))
    adversary.search("lg", slots=8, peak=3, method="heuristic", trials=16, out=run)
    assert (len(history()), history()[:8]) == (16, checkpoint["state"]["history"])


@pytest.mark.parametrize("name", ["search-exact", "prove", "keda", "leaderboard", "tune"])
def test_a_finished_one_is_shown_again(name, cli, here):
    run, saved = copied(f"974775a/{name}", here)
    shown = cli(*shlex.split(saved["repeat"])[1:], "--json", "--out", run).json
    assert shown.get("ratio") == saved.get("ratio")


def test_a_pickled_result_loads():
    result = pickle.loads((SAMPLES / "974775a" / "result.pickle").read_bytes())
    assert isinstance(result, adversary.SearchResult)
    assert result.arrivals == adversary.search("lg", slots=8, peak=3).arrivals
