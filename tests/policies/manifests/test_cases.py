"""Manifests whose meaning is easy to get wrong, each with its right value.

The values are from arithmetic or a separate small loop, for metrics with no lag.
"""

import shlex
import shutil
from pathlib import Path

import pytest

import adversary
from policies.loading.specs import load
from sim.errors import InputError

CASES = Path(__file__).parent / "cases"
NO_LAG = "metric_period=0,metric_delay=0"
FLEET = {"capacity": "20/s", "startup": "30s", "initial": "auto", "energy": 10, "alpha": 40}


@pytest.fixture(autouse=True)
def _cases(here):
    shutil.copytree(CASES, here, dirs_exist_ok=True)


def model(**changes):
    return adversary.Model(idling=True, **FLEET | changes)


def run(policy, trace="steady160.csv", **changes):
    return adversary.evaluate(policy, adversary.read_trace(trace), model(**changes)).to_json()


def late_counts(result):
    slots = len(result["arrivals"])
    return set(result["policy_servers"][slots // 2 : slots])


def wait(result):
    return result["service"]["policy"]["longest_wait"] * result["trace"]["slot_seconds"]


def said(result):
    return "\n".join(result["notices"])


@pytest.mark.parametrize(
    ("name", "pods"),
    [("per-minute-query", 16), ("adapter-rate", 16), ("container-value", 10), ("burstable-300", 3)],
)
def test_the_pods_under_steady_load(name, pods):
    result = run(f"{name}.yaml")
    assert (late_counts(result), wait(result)) == ({pods}, 0)


def test_a_mean_is_divided_by_the_pods_again():
    result = run("avg-query.yaml:metric_window=0", initial=8)
    assert late_counts(result) == {4}
    assert "divides by the pods again" in said(result)
    # 1,260 s, less the one sync for which the real controller holds the initial count longer.
    assert "If it kept its 4, the longest would be 1,245 s" in said(result)


def test_the_window_of_a_rate_delays_growth():
    assert wait(run("rate-window.yaml", "step.csv")) == 60
    assert wait(run("rate-window.yaml:metric_window=0", "step.csv")) == 30


def test_tokens_are_not_taken_as_requests():
    with pytest.raises(InputError, match="How many tokens does one request add") as error:
        run("token-rate.yaml")
    result = run(str(error.value).split()[-1].removesuffix("."))
    assert (late_counts(result), result["params"]["metric_window"]) == ({40}, 60)


def test_waiting_requests_alone_make_it_flap():
    result = run("waiting-only.yaml:job_seconds=10", "llm.csv", capacity="2/s", startup="180s")
    assert (min(late_counts(result)), max(late_counts(result))) == (1, 40)


def test_the_stricter_of_two_queues_is_followed():
    assert load("two-queues.yaml").params["target"] == 30
    assert "set target=1000" in said(run("two-queues.yaml"))


def test_a_pod_serves_up_to_its_limit(cli):
    result = run("burstable.yaml", "step.csv")
    assert (wait(result), result["model"]["capacity"]) == (0, 4 * 300)
    assert wait(run(f"burstable.yaml:cpu_limit=1,{NO_LAG}", "step.csv", initial=2)) == 105
    again = cli(*shlex.split(result["repeat"])[1:], "--out", "run", "--json").json
    assert (again["model"], again["ratio"]) == (result["model"], result["ratio"])
    assert adversary.verify("run", "burstable.yaml").ok


def test_pods_with_different_limits_are_not_ranked_together():
    with pytest.raises(InputError, match="same pods, but cpu_limit is 4 for"):
        adversary.leaderboard(["burstable.yaml", "plain.yaml"], trace=[1, 2])


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        (
            "kn-hpa",
            "hpa:metric=cpu,target=0.6,up_window=120,stabilization=120,metric_period=15,"
            "metric_delay=15",
        ),
        ("kserve", "knative:target=4,minimum=1,maximum=8"),
        ("ray-llm", "ray-serve:target=32,minimum=2,maximum=6"),
        ("redis-streams", "keda:metric=queue,target=20,minimum=1,maximum=20"),
    ],
)
def test_what_it_is_read_as(name, spec):
    policy = load(f"{name}.yaml")
    assert (policy.params, policy.reading.not_modelled) == (load(spec).params, [])


def test_a_percentage_up_to_1_in_the_config_map_is_a_share_and_not_for_rps(here):
    idling = adversary.Model(idling=True)
    assert max(adversary.evaluate("kn-frac.yaml", [3], idling).policy_servers) == 5
    text = (here / "kn-frac.yaml").read_text().replace('"0.7"', '"50"')
    rps = "{metadata: {annotations: {autoscaling.knative.dev/metric: rps}}, spec"
    (here / "rps.yaml").write_text(text.replace("{spec", rps))
    assert load("rps.yaml").params["utilization"] == 0.7


def test_keda_stays_active_on_a_message_rate_while_messages_remain():
    fleet = adversary.Model(idling=True, capacity=15)
    assert adversary.evaluate("rabbit.yaml", [3000], fleet).to_json()["ratio"]
    assert adversary.evaluate("rabbit.yaml:revision=2", [3000], fleet).to_json()["ratio"] is None


def test_another_autoscaler_is_named_and_not_run(here):
    with pytest.raises(InputError, match="Cloud Run has an autoscaler of its own"):
        run("cloud-run.yaml")
    for kind in ("ScaledJob", "HTTPScaledObject"):
        other = f"kind: {kind}\nmetadata: {{name: x}}\n"
        (here / "other.yaml").write_text(other)
        with pytest.raises(InputError, match=rf"{kind} x \(another autoscaler"):
            run("other.yaml")
        (here / "both.yaml").write_text(f"{other}---\n{(here / 'plain.yaml').read_text()}")
        assert f"{kind} x (another autoscaler" in said(run("both.yaml"))


@pytest.mark.parametrize(
    ("text", "hinted"),
    [
        ("replicaCount: 1\nautoscaling: {enabled: true}", True),
        ("kind: Deployment\nspec:\n  replicas: {{ .Values.count }}", True),
        ("kind: Deployment", False),
        ("colour: red", False),
        ("kind: Rule\nnote: '{{ $labels.pod }}'\n  bad: [", False),
    ],
)
def test_helm_is_suggested_only_for_a_chart(here, text, hinted):
    (here / "m.yaml").write_text(text)
    with pytest.raises(InputError) as error:
        load("m.yaml")
    assert ("helm template" in str(error.value)) == hinted


def test_a_slow_pod_is_not_made_twice_as_fast(cli):
    options = "--trace slow-pods.csv --capacity 0.5/s --startup 60s --initial auto --idling"
    result = cli(
        "eval", f"plain.yaml:{NO_LAG}", *options.split(), "--max-wait", "15s", "--json", status=1
    )
    assert wait(result.json) == 30


def test_tune_does_not_advise_a_target_at_which_it_cannot_grow():
    fleet, trace = model(startup="60s", energy=50, alpha=200), adversary.read_trace("steady160.csv")
    for policy in ("plain.yaml", "plain.yaml:target=0.95"):
        tuned = adversary.tune(
            policy, fleet, vary={"target": (0.4, 0.95)}, trace=trace, trials=16, jobs=1
        )
        assert 0.7 < tuned.params["target"] <= 0.9
    with pytest.raises(InputError, match="grows only above"):
        adversary.tune("plain.yaml", fleet, vary={"target": (0.92, 1)}, trace=trace, jobs=1)


def test_auto_starts_with_what_the_autoscaler_would_hold():
    assert run("plain.yaml", startup="60s")["model"]["initial"] == 12
    assert run("full", startup="60s")["model"]["initial"] == 8


def test_knative_overshoots_only_in_long_slots_and_warns_there(here):
    policy, arrivals = "kn-conc.yaml:job_seconds=0.2", [5250] * 12 + [10500] * 20
    fleet = adversary.Model(idling=True, capacity=750, initial=10)
    assert "Slots of 15 s distort" in said(adversary.evaluate(policy, arrivals, fleet).to_json())
    rows = "".join(f"{1772409600 + 15 * k},{jobs}\n" for k, jobs in enumerate(arrivals))
    (here / "step.csv").write_text(f"timestamp,count\n{rows}")
    traced = adversary.evaluate(policy, adversary.read_trace("step.csv"), fleet)
    assert max(traced.policy_servers) == 35


def test_a_higher_maximum_is_advised_only_where_it_helps():
    fleet = adversary.Model(idling=True, energy=1, job_size=100, capacity=4, initial=10)
    for maximum, advised in ((30, False), (2, True)):
        spec = f"hpa:metric=backlog,target=4,maximum={maximum}"
        result = adversary.evaluate(spec, [40, *[0] * 10, 1], fleet).to_json()
        assert ("Raise maximum" in said(result)) == advised
