"""The autoscalers against decisions of the real code. Each file states how they were obtained."""

import json
from pathlib import Path

import pytest

from policies.loading.specs import load
from sim.model import Model
from sim.schedule import backlogs, service_capacity
from sim.simulate import simulate
from sim.waits import waits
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


def vector(name):
    return json.loads((VECTORS / f"{name}.json").read_text())


def fleet_of(case):
    return Model(idling=True, **{key: case[key] for key in ("capacity", "startup", "initial")})


def longest_wait(arrivals, servers, model):
    """With the last count held until the queue is empty."""
    room = service_capacity([*servers, *[max(servers[-1], 1)] * 3000], model)
    return waits(arrivals, room, backlogs(arrivals, room, 1, None)[0], None).longest


def hpa_runs(mode, settings, folder):
    """Each case that has the mode, with our replica counts and the real ones."""
    for case in vector("hpa-1.36.2")["cases"]:
        if real := case["real"].get(mode):
            manifest = folder / "hpa.json"
            manifest.write_text(
                json.dumps({"kind": "HorizontalPodAutoscaler", "spec": case["spec"]})
            )
            policy = load(str(manifest)).with_params(
                {"metric_period": 0, "metric_delay": 0} | settings
            )
            model = fleet_of(case)
            ours = simulate(policy.rule(model), case["arrivals"], model).servers
            yield case, ours[: len(real)], real


@pytest.mark.parametrize(
    ("mode", "settings", "count"),
    [
        ("ideal", {}, 180),
        ("last15s", {"metric_window": 15}, 30),
        ("last60s", {"metric_window": 60}, 30),
        ("scrape15", {"metric_period": 15, "metric_delay": 14}, 30),
    ],
)
def test_the_hpa_is_the_real_controller_in_closed_loop(mode, settings, count, tmp_path):
    assert [ours == real for _, ours, real in hpa_runs(mode, settings, tmp_path)] == [True] * count


def test_the_hpa_is_close_to_the_real_one_with_samples_of_60_s(tmp_path):
    runs = list(hpa_runs("scrape60", {"metric_period": 60, "metric_delay": 14}, tmp_path))
    assert sum(ours == real for _, ours, real in runs) >= 28
    for case, ours, real in runs:
        found, wanted = (longest_wait(case["arrivals"], s, fleet_of(case)) for s in (ours, real))
        assert abs(found - wanted) <= 1
        assert sum(ours) == pytest.approx(sum(real), rel=0.03)


def test_knative_is_the_real_autoscaler_in_closed_loop():
    names = {key: key for key in ("metric", "target", "utilization")}
    names |= {"threshold": "panic_threshold", "up": "up_rate", "down": "down_rate"}
    names |= {"min": "minimum", "max": "maximum", "stable": "stable_window"}
    names |= {"panic": "panic_window", "delay": "down_delay", "activation": "activation_scale"}
    for case in vector("knative-98e5ef9")["cases"]:
        policy = load("knative:slot=1").with_params({new: case[old] for old, new in names.items()})
        arrivals = [jobs for jobs in case["arrivals_each_5_times"] for _ in range(5)]
        ours = simulate(policy.rule(fleet_of(case)), arrivals, fleet_of(case)).servers
        assert ours[: len(arrivals)] == [n for n in case["real"]["zeros_before"] for _ in range(2)]


@pytest.mark.parametrize(("name", "seconds"), [("second-burst", 40), ("bad-learned", 7)])
def test_dask_waits_as_long_as_a_live_cluster(name, seconds):
    run = vector("dask-replays-2026.11.0")["runs"][name]
    model = Model(idling=True, startup=round(run["startup"] / run["slot"]))
    rule = load(f"dask:slot={run['slot']},maximum=24").rule(model)
    servers = simulate(rule, run["arrivals"], model).servers
    assert longest_wait(run["arrivals"], servers, model) * run["slot"] == seconds
    assert max(wait for *_, wait in run["waits"]) == pytest.approx(seconds, rel=0.05)
