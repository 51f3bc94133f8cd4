"""What each system's fields come to, and that the rest are named."""

import json
import pickle
import re
from pathlib import Path

import pytest
import yaml

from policies.loading.specs import ceiling, load
from sim.errors import InputError
from sim.model import Model
from sim.simulate import simulate

FILES = Path(__file__).parent / "files"
API = Path(__file__).parents[3] / "examples" / "api.yaml"


def hpa(*metrics, version="v2", **spec):
    spec = {"scaleTargetRef": {"name": "api"}, "maxReplicas": 9, "metrics": metrics, **spec}
    return json.dumps(
        {"apiVersion": f"autoscaling/{version}", "kind": "HorizontalPodAutoscaler", "spec": spec}
    )


def named(kind, name, **target):
    return {"type": kind, kind.lower(): {"metric": {"name": name}, "target": target}}


def resource(name, **target):
    return {"type": "Resource", "resource": {"name": name, "target": target}}


def scaled(kind, **metadata):
    triggers = [{"type": kind, "metadata": metadata}]
    return json.dumps({"kind": "ScaledObject", "spec": {"triggers": triggers}})


def service(hard_limit=0, **annotations):
    annotations = {f"autoscaling.knative.dev/{key}": text for key, text in annotations.items()}
    template = {
        "metadata": {"annotations": annotations},
        "spec": {"containerConcurrency": hard_limit},
    }
    head = {"apiVersion": "serving.knative.dev/v1", "kind": "Service"}
    return json.dumps(head | {"spec": {"template": template}})


def params(spec):
    """The parameters of a built-in policy, with the lag that a manifest gives to CPU."""
    policy = load(spec)
    lag = {"metric_period": 15, "metric_delay": 15} if policy.params["metric"] == "cpu" else {}
    return policy.with_params(lag).params


def left_out(policy):
    return [line.partition(" (")[0] for line in policy.reading.not_modelled]


@pytest.mark.parametrize(
    ("path", "spec", "not_modelled"),
    [
        (
            API,
            "hpa:metric=cpu,target=0.6,minimum=4,maximum=60,up_percent=50,up_percent_period=60",
            [],
        ),
        (
            FILES / "worker.yaml",
            "keda:target=20,activation=3,second_metric=rate,second_target=12.5,"
            "second_target_type=value,second_metric_window=120,"
            "polling=15,cooldown=120,initial_cooldown=60,idle=0,minimum=2,"
            "stabilization=600,down_select=min,down_tolerance=0.05,down_pods=1,down_pods_period=60,"
            "down_percent=10,down_percent_period=30,down_more=3/300",
            [
                "spec.triggers[2]",
                "spec.fallback",
                'metadata.annotations["autoscaling.keda.sh/paused-replicas"]',
                "spec.triggers[0].metadata.scaleOnDelayed",
            ],
        ),
        (
            FILES / "hello.yaml",
            "knative:target=20,utilization=0.8,minimum=1,stable_window=90,panic_share=0.2,"
            "panic_threshold=1.5,down_delay=120,burst_capacity=-1",
            [
                'spec.template.metadata.annotations["autoscaling.knative.dev/initial-scale"]',
                'spec.template.metadata.annotations["autoscaling.knative.dev/max-scael"]',
                'metadata.annotations["autoscaling.knative.dev/max-scale"]',
            ],
        ),
        (
            FILES / "serve.yaml",
            "ray-serve:target=3,minimum=0,maximum=40,up_delay=10,down_delay=300,up_factor=2,"
            "down_factor=0.5",
            [
                "applications[0].deployments[1].autoscaling_config.initial_replicas",
                "applications[0].deployments[1].autoscaling_config.aggregation_function",
                "applications[0].deployments[1].max_ongoing_requests",
            ],
        ),
    ],
)
def test_a_manifest_is_a_built_in_policy_and_names_what_it_leaves_out(path, spec, not_modelled):
    policy = load(str(path))
    assert policy.params == params(spec) == load(policy.equivalent).params
    assert left_out(policy) == not_modelled
    assert all(field in "".join(policy.notices(1)) for field in not_modelled)


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        (hpa(), "hpa:metric=cpu,target=0.8"),
        (hpa(version="v1", targetCPUUtilizationPercentage=50), "hpa:metric=cpu,target=0.5"),
        (hpa(behavior={}), "hpa:metric=cpu,behavior=true"),
        (
            hpa(resource("cpu", type="AverageValue", averageValue="500m")),
            "hpa:metric=cpu,target=0.5,whole_percent=false",
        ),
        (
            hpa(named("External", "queue_messages_ready", averageValue="500m")),
            "hpa:metric=queue,target=0.5",
        ),
        (hpa(named("External", "jobs", value="1k")), "hpa:target=1000,target_type=value"),
        (
            hpa(named("Pods", "http_requests_per_second", averageValue=40)),
            "hpa:metric=rate,target=40,target_type=pods",
        ),
        (
            hpa(resource("cpu", averageUtilization=70), named("Object", "ingressRPS", value="2k")),
            "hpa:metric=cpu,target=0.7,second_metric=rate,second_target=2000,second_target_type=value",
        ),
        (
            hpa({"type": "Resource", "resource": {"name": "cpu", "targetAverageUtilization": 30}}),
            "hpa:metric=cpu,target=0.3",
        ),
        (
            hpa(
                {
                    "type": "Object",
                    "object": {"metricName": "lag", "target": {"name": "x"}, "targetValue": 7},
                }
            ),
            "hpa:target=7,target_type=value",
        ),
    ],
)
def test_the_metrics_of_an_hpa(read, text, spec):
    policy = read(text)
    assert policy.params == params(f"{spec},maximum=9")
    assert not left_out(policy)


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        (scaled("aws-sqs-queue"), "keda:target=5"),
        (scaled("aws-sqs-queue", scaleOnInFlight="false"), "keda:target=5,metric=queue"),
        (scaled("kafka", activationLagThreshold="2"), "keda:target=10,activation=2"),
        (scaled("redis", listName="jobs", listLength="8"), "keda:target=8,metric=queue"),
        (scaled("rabbitmq", protocol="http", mode="QueueLength", value="4"), "keda:target=4"),
        (scaled("rabbitmq", host="amqp://mq", value="4"), "keda:target=4,metric=queue"),
        (
            scaled("rabbitmq", host="https://mq", value="4", excludeUnacknowledged="true"),
            "keda:target=4,metric=queue",
        ),
        (
            scaled("rabbitmq", mode="MessageRate", value="9.5"),
            "keda:target=9.5,metric=rate,wakes_on_backlog=true",
        ),
        (scaled("cpu", type="Utilization", value="60"), "keda:target=0.6,metric=cpu"),
        (
            scaled("solace-event-queue", messageCountTarget="9", messageReceiveRateTarget="50"),
            "keda:target=9,second_metric=rate,second_target=50",
        ),
        (
            scaled("postgresql", query="select count(*) from jobs", targetQueryValue="3"),
            "keda:target=3",
        ),
        (service(), "knative:target=100"),
        (service(10), "knative:target=10"),
        (service(500), "knative:target=500"),
        (service(10, target="30"), "knative:target=10"),
        (service(10, metric="rps"), "knative:metric=rate,target=200"),
        (service(window="10m"), "knative:target=100,stable_window=600,panic_window=60"),
        (
            service(**{"class": "hpa.autoscaling.knative.dev", "target": "70"}),
            "hpa:metric=cpu,target=0.7",
        ),
        ("autoscaling_config: {}", "ray-serve:maximum=1"),
        ("name: Model\nnum_replicas: auto", "ray-serve"),
        (
            "kind: RayService\nspec:\n  serveConfigV2: |\n    applications:\n    - deployments:\n"
            "      - {name: M, autoscaling_config: {max_replicas: 7}}",
            "ray-serve:maximum=7",
        ),
    ],
)
def test_triggers_targets_and_defaults(read, text, spec):
    policy = read(text)
    assert policy.params == params(spec)
    assert not left_out(policy)


def test_knative_falls_back_on_the_config_map_in_its_file(read):
    data = {"stable-window": "120s", "max-scale-down-rate": "4", "enable-scale-to-zero": "false"}
    data |= {"container-concurrency-target-default": "30", "activator-capacity": "9"}
    head = {"kind": "ConfigMap", "metadata": {"name": "config-autoscaler"}}
    policy = read(f"{service(target='5')}\n---\n{json.dumps(head | {'data': data})}")
    assert policy.params == load("knative:target=5,stable_window=120,down_rate=4,minimum=1").params
    assert left_out(policy) == ["config-autoscaler.data.activator-capacity"]


def test_cpu_in_cores_is_a_share_of_the_request_of_the_workload(read):
    pod = {"containers": [{"resources": {"requests": {"cpu": cpu}}} for cpu in (1.5, "500m")]}
    workload = {
        "kind": "Deployment",
        "metadata": {"name": "api"},
        "spec": {"template": {"spec": pod}},
    }
    policy = read(f"{json.dumps(workload)}\n---\n{hpa(resource('cpu', averageValue='500m'))}")
    assert policy.params["target"] == 0.25


def cpu(request, limit, **more):
    return {"resources": {"requests": {"cpu": request}, "limits": {"cpu": limit}}, **more}


@pytest.mark.parametrize(
    ("pod", "limit"),
    [
        ({"containers": [cpu(1, 4), cpu(1, 20)]}, 4),
        ({"containers": [cpu(1, 1), cpu("100m", 2)]}, 1),
        ({"containers": [cpu(1, 4)], "initContainers": [cpu(1, 1)]}, 4),
        ({"containers": [cpu(1, 4)], "initContainers": [cpu(1, 2, restartPolicy="Always")]}, 2),
        (cpu(2, 3, containers=[cpu(1, 4)]), 1.5),
    ],
)
def test_the_tightest_limit_caps_the_pod(read, pod, limit):
    head = {"kind": "Deployment", "metadata": {"name": "api"}}
    workload = json.dumps(head | {"spec": {"template": {"spec": pod}}})
    assert read(f"{workload}\n---\n{hpa()}").params["cpu_limit"] == limit


def test_kserve_drops_the_bounds_in_annotations(read):
    annotations = {"autoscaling.knative.dev/max-scale": "5", "autoscaling.knative.dev/target": "3"}
    policy = read(
        json.dumps({"kind": "InferenceService", "metadata": {"annotations": annotations}})
    )
    assert policy.params == load("knative:target=3,minimum=1").params
    assert left_out(policy) == ['metadata.annotations["autoscaling.knative.dev/max-scale"]']


def test_a_query_in_an_annotation_is_followed(read):
    document, key = json.loads(hpa(named("Object", "hits", value=10))), "metric-config.object.hits"
    annotations = {"query": "sum(rate(requests_total[1m]))", "per-replica": "true"}
    document["metadata"] = {
        "annotations": {f"{key}.prometheus/{k}": v for k, v in annotations.items()}
    }
    spec = "hpa:metric=rate,target=10,target_type=mean-value,metric_window=60,maximum=9"
    assert read(json.dumps(document)).params == load(spec).params


def test_edits_include_what_would_else_undo_them(read):
    two = read(hpa(*(named("External", "rps", averageValue=target) for target in (12, 10))))
    assert list(two.edits({"target": 11}).values()) == [("10", "11")]
    assert list(two.edits({"target": 20}).values()) == [("10", "20"), ("12", "20")]
    assumed = read(hpa(resource("cpu", averageUtilization=150)))
    assert assumed.edits({"target": 0.9})["cpu_limit"] == (None, "3")


def test_what_an_hpa_has_beyond_the_model_is_named(read):
    metrics = [resource("memory", averageUtilization=80), resource("cpu", averageUtilization=60)]
    metrics += [named("Pods", name, averageValue=1) for name in ("p99_latency", "rps", "jobs")]
    policy = read(hpa(*metrics, minReplicas=0, behavior={"scaleUp": {"window": 5}}, behaviour=1))
    assert left_out(policy) == [
        "spec.metrics[0]",
        "spec.metrics[2]",
        "spec.metrics[4]",
        "spec.minReplicas",
        "spec.behavior.scaleUp.window",
        "spec.behaviour",
    ]


def test_a_manifest_with_no_modelled_metric_needs_a_stand_in(read):
    text = hpa(resource("memory", averageUtilization=80))
    with pytest.raises(InputError, match=r"nothing that is modelled: spec.metrics\[0\] \(memory\)"):
        read(text).fitted(None, 1, 1)
    assert read(text, ":metric=rate,target=40").params["target"] == 40


def test_a_cpu_target_above_the_request_assumes_a_limit_and_says_so(read):
    text = hpa(resource("cpu", averageUtilization=150))
    assert "at most 300% of its request. Set cpu_limit=" in read(text).notices(1)[-1]
    assert "grows only above 165% CPU" in read(text, ":cpu_limit=1.6").notices(1)[-1]
    assert "cpu_limit= to" not in "".join(read(text, ":cpu_limit=4").notices(1))


def test_another_metric_drops_what_was_assumed_of_cpu(read):
    policy = read(hpa(), ":metric=rate,target=40")
    assert policy.params == load("hpa:metric=rate,target=40,maximum=9").params
    assert len(policy.notices(1)) == 1


def test_a_guess_is_stated_until_the_user_replaces_it(read):
    text = hpa(named("External", "widgets", averageValue=3))
    assert "widgets is taken to be unfinished jobs" in "".join(read(text).notices(1))
    assert len(read(text, ":metric=rate,metric_period=30").notices(1)) == 1


def test_secrets_are_never_shown(read):
    text = scaled("rabbitmq", host="amqp://me:hunter2@mq", value="4", odd="hunter2")
    assert "hunter2" not in "".join(read(text).notices(1))


def test_unfinished_jobs_are_the_concurrency_where_a_server_finishes_many_in_a_slot(read):
    policy = read(service())
    assert policy.fitted(None, 1, capacity=1).params["metric"] == "backlog"
    fitted = policy.fitted(60, 1, capacity=750)
    assert (fitted.spec, fitted.params["metric"]) == ("m.yaml:slot=60", "concurrency")
    assert "0.08 s each" in fitted.notices(750)[-1]
    assert read(service(), ":metric=backlog").fitted(60, 1, 750).params["metric"] == "backlog"


def test_the_example_settles_at_load_over_60_percent_of_capacity():
    model = Model(idling=True, capacity=750, startup=4)
    servers = simulate(load(str(API)).rule(model), [820 * 15] * 400, model).servers
    assert len(set(servers[-100:])) == 1
    assert servers[-1] == pytest.approx(820 / (0.6 * 50), rel=0.1)


def test_the_maximum_names_its_field_unless_it_is_overridden(read):
    assert ceiling(read(scaled("kafka"))) == (100, "spec.maxReplicaCount in m.yaml")
    assert ceiling(read(hpa(), ":maximum=80")) == (80, "maximum= of m.yaml")
    assert ceiling(read(service())) is None


def test_a_manifest_travels_without_its_file(read):
    policy = read(hpa(), ":target=0.5")
    sent = pickle.dumps(policy)
    Path("m.yaml").unlink()
    assert (pickle.loads(sent).spec, pickle.loads(sent).params) == (policy.spec, policy.params)


def put(document, path, value):
    """Set a field, given its path as it is printed."""
    steps = re.findall(r'\["(.*?)"\]|\[(\d+)\]|([\w-]+)', path)
    *outer, last = (int(index) if index else quoted or key for quoted, index, key in steps)
    for step in outer:
        document = document[step] if isinstance(step, int) else document.setdefault(step, {})
    document[last] = value


@pytest.mark.parametrize(
    ("path", "values"),
    [
        (API, {"target": 0.4321, "stabilization": 61.7, "up_percent": 200, "down_pods": 2}),
        (API, {"up_tolerance": 0.03456, "up_select": "min", "minimum": 6, "up_window": 30}),
        (FILES / "worker.yaml", {"target": 7.7, "second_target": 3.25, "down_pods_period": 90}),
        (FILES / "hello.yaml", {"utilization": 0.555, "stable_window": 45.2, "maximum": 30}),
        (FILES / "hello.yaml", {"target": 80}),  # above its containerConcurrency
        (FILES / "serve.yaml", {"down_factor": 0.25, "zero_delay": 30, "target": 1.5}),
    ],
)
def test_a_manifest_with_the_printed_edits_has_the_parameters(read, path, values):
    policy, document = load(str(path)), yaml.safe_load(path.read_text())
    values = {
        name: policy.nearest(name, v) if type(v) is float else v for name, v in values.items()
    }
    for place, (_, text) in policy.edits(values).items():
        put(document, place, yaml.safe_load(text))
    assert read(yaml.safe_dump(document)).params == policy.with_params(values).params


def test_edits_are_in_the_units_of_the_manifest_and_include_the_overrides():
    assert load(f"{API}:maximum=80,slot=60").edits({"target": 0.45, "minimum": 4, "sync": 5}) == {
        "spec.maxReplicas": ("60", "80"),
        "spec.metrics[0].resource.target.averageUtilization": ("60", "45"),
        "sync": ("15", "5"),
    }
    edits = load(str(FILES / "hello.yaml")).edits({"panic_window": 9, "retention": 20})
    assert list(edits.values()) == [('"20"', '"10"'), (None, '"20s"')]
