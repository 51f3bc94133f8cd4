"""A manifest from the command line to a saved run."""

import json
import shutil

import pytest

import adversary
from adversary import InputError, Model
from tests.support import ROOT

MODEL = Model(idling=True, energy=1, capacity=10, startup=1, initial=4)
ARRIVALS = [20] * 4 + [90] * 12


@pytest.fixture
def api(here):
    return shutil.copy(ROOT / "examples" / "api.yaml", here / "api.yaml")


def test_a_run_says_what_was_read_and_verifies_without_the_file(api):
    api.write_text(api.read_text() + "  behaviour: {x: 1}\n")
    saved = adversary.evaluate("api.yaml:maximum=9", ARRIVALS, MODEL, out="run").to_json()
    read = f"Read HorizontalPodAutoscaler api from api.yaml, as {saved['rule']}"
    assert saved["notices"][0] == read
    assert "Not modelled in api.yaml: spec.behaviour (not known)." in saved["notices"]
    assert (saved["policy_kind"], max(saved["policy_servers"])) == ("manifest", 9)
    assert adversary.evaluate(saved["rule"], ARRIVALS, MODEL).ratio == saved["ratio"]
    api.unlink()
    found = adversary.verify("run")
    assert found.ok
    assert "The decisions of api.yaml" in " ".join(found.checked)


def test_a_changed_file_or_a_changed_rule_is_noticed(api, here):
    saved = adversary.evaluate("api.yaml", ARRIVALS, MODEL, out="run").to_json()
    assert adversary.verify("run", "./api.yaml").ok
    api.write_text(api.read_text().replace("maxReplicas: 60", "maxReplicas: 70"))
    assert "see maximum" in adversary.verify("run", "api.yaml").discrepancy
    with pytest.raises(InputError, match="policy has changed"):
        adversary.evaluate("api.yaml", ARRIVALS, MODEL, out="run")

    forged = {
        "rule": saved["rule"].replace("0.6", "0.3"),
        "params": saved["params"] | {"target": 0.3},
    }
    (here / "run" / "result.json").write_text(json.dumps(saved | forged))
    assert not adversary.verify("run").ok


def test_a_saved_rule_cannot_name_a_file_to_run(api, here):
    (here / "x.py").write_text("open('ran', 'w')\ndef f(n, s, alpha): return n")
    saved = adversary.evaluate("api.yaml", ARRIVALS, MODEL, out="run").to_json()
    (here / "run" / "result.json").write_text(json.dumps(saved | {"rule": "x.py:f"}))
    assert "no built-in policy" in adversary.verify("run").discrepancy
    assert not (here / "ran").exists()


def test_a_proof_of_a_manifest_verifies(here):
    (here / "s.yaml").write_text(
        "kind: ScaledObject\nspec:\n  cooldownPeriod: 30\n  maxReplicaCount: 1\n  triggers:\n"
        "  - {type: redis, metadata: {listLength: '1'}}"
    )
    model = Model(2, idling=True, energy=1, capacity=2)
    assert adversary.prove("s.yaml:stabilization=0", model, peak=1, out="run").proved
    assert adversary.verify("run").ok


def test_tune_prints_the_fields_to_change(api, cli):
    trace = api.with_name("load.csv")
    trace.write_text("".join(f"{jobs}\n" for jobs in ARRIVALS))
    options = "--vary target=0.3:0.9 --vary stabilization=0:200 --trials 6 --trace load.csv"
    options += " --idling --energy 1 --capacity 10 --alpha 1 --jobs 1 --out run"
    shown = cli("tune", "api.yaml", *options.split()).stdout
    saved = json.loads((api.parent / "run" / "result.json").read_text())
    percent, window = round(100 * saved["params"]["target"]), saved["params"]["stabilization"]
    assert saved["params"]["target"] == percent / 100
    assert f"spec.metrics[0].resource.target.averageUtilization: {percent}  (now 60)" in shown
    assert f"spec.behavior.scaleDown.stabilizationWindowSeconds: {window}  (now 300)" in shown
    assert adversary.verify("run").ok


def test_tune_tries_a_value_that_another_parameter_would_have_moved():
    vary = {"stable_window": (120, 121), "panic_window": (6, 7)}
    found = adversary.tune("knative", MODEL, vary=vary, trace=[60, 0], trials=4, jobs=1).to_json()
    tried = {tuple(trial["params"].values()): trial["ratio"] for trial in found["trials"]}
    for (stable, panic), ratio in tried.items():
        spec = f"knative:stable_window={stable},panic_window={panic}"
        assert adversary.evaluate(spec, [60, 0], MODEL).ratio == ratio


def test_the_backlog_is_doubted_where_a_server_finishes_many_jobs_in_a_slot():
    assert "Set metric=" in " ".join(adversary.evaluate("hpa", [50], MODEL).notices)
    assert "Set metric=" not in " ".join(adversary.evaluate("hpa:metric=cpu", [50], MODEL).notices)
