"""Manifests as they are kept, and files that are not one."""

import json
from pathlib import Path

import pytest
import yaml

from policies.loading.specs import load
from policies.stochastic import load_rate_policy
from sim.errors import InputError

API = Path(__file__).parents[3] / "examples" / "api.yaml"
TEXT = API.read_text()
OBJECT = yaml.safe_load(TEXT)
EXPORTED = OBJECT | {"status": {"currentReplicas": 7, "lastScaleTime": "2026-02-30T10:00:00Z"}}
OTHERS = "---\n# Source: a.yaml\n---\nkind: Service\napiVersion: v1\nrule: '{{ $x }}'\nop: =\n---\n"
BOMB = "a0: &a0 {x: 1}\n" + "".join(
    f"a{k}: &a{k} {{<<: [{', '.join([f'*a{k - 1}'] * 9)}]}}\n" for k in range(1, 30)
)


@pytest.mark.parametrize(
    "contents",
    [
        OTHERS + TEXT + "---\n",
        json.dumps(EXPORTED, indent="\t"),
        json.dumps([OBJECT]),
        yaml.safe_dump({"kind": "List", "items": [{"kind": "Pod"}, EXPORTED]}).replace("'", ""),
        json.dumps({"kind": "HorizontalPodAutoscalerList", "items": [{"spec": OBJECT["spec"]}]}),
        TEXT.replace("maxReplicas: 60", "<<: {maxReplicas: &n 60}").replace("on: 60", "on: *n"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        ("# Größe – 2\n" + TEXT).encode("cp1252"),  # noqa: RUF001
        TEXT.replace("  ", "\xa0\xa0"),
    ],
    ids=range(10),
)
def test_a_manifest_reads_the_same_however_it_is_kept(read, contents):
    policy = read(contents)
    assert policy.params == load(str(API)).params
    assert not policy.reading.not_modelled


@pytest.mark.parametrize("name", ["a b.YML", "hpa.json", "rendered", "v1.yaml.out"])
def test_a_manifest_may_have_any_name(read, name):
    assert read(TEXT, ":maximum=80", name).spec == f"{name}:maximum=80"


def test_one_of_several_is_named_as_the_error_says(read):
    texts = [
        TEXT,
        TEXT.replace("shop", "test"),
        TEXT.replace("api\n", "web\n"),
        TEXT.replace("api\n", "web\n"),
    ]
    text = "---\n".join(
        t.replace("minReplicas: 4", f"minReplicas: {k}") for k, t in enumerate(texts, 1)
    )
    with pytest.raises(InputError, match="holds 4 autoscalers") as error:
        read(text)
    offered = [line.split()[0] for line in str(error.value).splitlines()[1:]]
    assert offered == ["m.yaml:shop/api", "m.yaml:test/api", "m.yaml:3", "m.yaml:4"]
    assert [load(f"{spec}:target=0.5").params["minimum"] for spec in offered] == [1, 2, 3, 4]
    with pytest.raises(InputError, match="no autoscaler named 'db'"):
        load("m.yaml:db")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "holds no HorizontalPodAutoscaler"),
        ("kind: ScaledJob\n---\nkind: Pod", "only what is not modelled: ScaledJob"),
        ("{{- if .Values.hpa }}\n" + TEXT, "unrendered Helm template: line 1"),
        (TEXT.replace(": 4", ": {{ .Values.min }}"), "unrendered Helm template: line 12"),
        (TEXT.replace(": 4", ': "{{ .Values.min }}"'), "minReplicas is .* unrendered template"),
        (TEXT.replace(": 4", ": ${MIN}"), "minReplicas is .* unrendered template"),
        (TEXT + "#" * 2**21, "too large"),
        (BOMB, "aliases in m.yaml expand"),
        ("a: &a [*a]", "aliases in m.yaml expand"),
        ("[" * 5000, "nested too deeply"),
        ("a: !!python/object/apply:os.getcwd []", "line 1 is not valid YAML"),
        ("a: !!bool maybe", "not valid YAML"),
        (bytes(range(256)), "not valid YAML"),
        (TEXT.replace("  minR", "\tminR"), "line 12 is not valid YAML"),
        (TEXT.replace("minReplicas", "maxReplicas"), "line 13 .* 'maxReplicas' is given twice"),
        ('{"kind": 1, "kind": 2}', "'kind' twice"),
        (TEXT.replace("  maxReplicas: 60\n", ""), "spec.maxReplicas is missing"),
        (TEXT.replace("maxReplicas: 60", "maxReplicas: 0"), "whole number of at least 1, not 0"),
        (TEXT.replace(": 4", ": 2.5"), "minReplicas must be a whole number"),
        (TEXT.replace(": 4", ": [4]"), "minReplicas must be one value, not a list"),
        (TEXT.replace(": 300", ": 5m"), "stabilizationWindowSeconds must be a whole number"),
        (TEXT.replace("on: 60", "on: 60%"), "averageUtilization must be a number above 0"),
        (TEXT.replace("type: Percent", "type: Share"), "must be one of Pods, Percent"),
        (TEXT.replace("- type: Resource", "  type: Resource"), "spec.metrics must be a list"),
        ("kind: ScaledObject", "spec.triggers is missing"),
    ],
    ids=range(25),
)
def test_a_bad_file_is_refused_with_its_cause(read, contents, message):
    with pytest.raises(InputError, match=message):
        read(contents)


def test_a_missing_file_a_bad_parameter_and_the_wrong_model_are_named():
    with pytest.raises(InputError, match=r"manifest nowhere\.yaml does not exist"):
        load("nowhere.yaml")
    with pytest.raises(InputError, match="Did you mean 'maximum'"):
        load(f"{API}:maximun=3")
    with pytest.raises(InputError, match="use eval, search or prove"):
        load_rate_policy(str(API))
