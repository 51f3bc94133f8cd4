import json
import math
import random

import pytest

import adversary
from adversary import Model
from tests import naive
from tests.sim.test_waits import naive_service
from tests.support import random_fleet, random_policy


def longest(result):
    return math.inf if result.unbounded else result.service["policy"]["longest_wait"]


def naive_longest(policy, arrivals, model, memory):
    servers = naive.policy_run(policy, arrivals, model, memory)[1]
    return naive_service(arrivals, servers, model)["longest_wait"] if servers else math.inf


@pytest.mark.parametrize("seed", range(40))
def test_both_methods_find_the_longest_wait_of_all_sequences(seed):
    rng = random.Random(seed)
    model, (policy, memory) = random_fleet(rng, rng.choice([1, 1, 2])), random_policy(rng, seed % 2)
    limits = {
        "slots": 4,
        "peak": 3,
        "floor": rng.choice([0, 0, 1]),
        "max_step": rng.choice([None, 1]),
    }
    worst = max(naive_longest(policy, a, model, memory) for a in naive.sequences(*limits.values()))
    exact = adversary.search(policy, model, objective="wait", **limits)
    assert (longest(exact), exact.optimal) == (worst, True)
    assert longest(exact.simplest) == worst or worst > 20
    if seed % 4 == 1:
        found = adversary.search(
            policy, model, objective="wait", method="heuristic", trials=2, **limits
        )
        assert longest(found) == worst


def test_near_a_trace_only_the_slots_that_make_the_wait_are_changed():
    def slow(n, s, alpha, capacity):
        return min(n / capacity * 1.1, s + 1)

    model = Model(4, idling=True, energy=1, capacity=50, startup=3, initial=11)
    trace = [500] * 300 + [700] * 300
    found = adversary.search(slow, model, around=trace, within=0.3, objective="wait", trials=8)
    step = adversary.evaluate(slow, [350] * 300 + [910] * 300, model)
    assert longest(found) >= longest(step) > found.to_json()["changes"]["trace_longest_wait"]
    assert sum(a != b for a, b in zip(found.arrivals, trace, strict=True)) < 150


def test_max_wait_gates_in_slots_and_in_seconds(cli, here):
    search = ["search", "quad", "--slots", 6, "--peak", 4]
    wait = cli(*search, "--objective", "wait", "--json").json["service"]["policy"]["longest_wait"]
    passed = cli(*search, "--max-wait", wait)
    assert f"Longest wait {wait} slots, proved" in passed.stdout
    assert "only within --slots" in passed.stderr
    cli(*search, "--max-wait", wait - 1, status=1)
    assert "NOT PROVED" in cli(*search, "--max-wait", 99, "--objective", "ratio").stderr
    assert "NOT PROVED" in cli(*search, "--max-ratio", 99, "--objective", "wait").stderr
    assert "needs a trace" in cli(*search, "--max-wait", "60s", status=2).stderr

    (here / "load.csv").write_text("time,jobs\n2026-03-02T09:00:00Z,0\n2026-03-02T09:00:15Z,3\n")
    evaluate = ["eval", "balance-level", "--trace", "load.csv", "--max-wait"]
    shown = " ".join(cli(*evaluate, "30s", "--out", "run").stdout.split())
    assert "30 s, for requests that arrive at 2026-03-02 09:00:15 UTC" in shown
    assert "waits 30 s, above --max-wait 29s" in cli(*evaluate, "29s", status=1).stderr
    assert "cannot show a wait shorter" in cli("eval", "full", *evaluate[2:], "10s").stderr
    assert "0.2 requests a second arrive, and the 1 server ready can take 0.0667" in shown
    assert json.loads((here / "run" / "result.json").read_text())["trace"]["start"].startswith(
        "2026"
    )
