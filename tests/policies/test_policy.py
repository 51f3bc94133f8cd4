import functools
import pickle
import random
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from policies import consistency
from policies.compiling.engine import CompiledPolicy
from policies.loading.fingerprint import fingerprint
from policies.loading.specs import BUILTIN, load
from policies.watchdog import watching
from sim.errors import InputError, PolicyError
from sim.inputs import Inputs
from sim.model import Model
from sim.simulate import simulate
from tests.support import ROOT


def servers(policy, n=5, s=0, **model):
    rule = load(policy).rule(Model(**model))
    return rule.decide(n, s, rule.memory)[0]


@pytest.mark.parametrize(
    ("answer", "plain", "idling"),
    [
        (2.1, 3, 3),
        (3 + 1e-10, 3, 3),
        (-4, 0, 0),
        (-np.inf, 0, 0),
        (9, 5, 9),
        (np.float32(1.5), 2, 2),
        (Fraction(5, 2), 3, 3),
        (Decimal("0.1"), 1, 1),
        (True, 1, 1),
        (np.int64(2), 2, 2),
    ],
)
def test_an_answer_is_rounded_up_and_bounded(answer, plain, idling):
    assert servers(lambda n, s, alpha: answer) == plain
    assert servers(lambda n, s, alpha: answer, idling=True) == idling


@pytest.mark.parametrize("answer", [None, float("nan"), "2", 1j, [1], np.array([1, 2])])
def test_a_non_number_is_reported_with_its_state_and_line(answer):
    def odd(n, s, alpha):
        return answer

    with pytest.raises(PolicyError, match=r"(?s)n=5, s=0, alpha=16.*line \d+: return answer"):
        servers(odd)


def test_infinitely_many_idle_servers_are_refused():
    assert servers(lambda n, s, alpha: np.inf) == 5
    with pytest.raises(PolicyError, match="more than"):
        servers(lambda n, s, alpha: np.inf, idling=True)


@pytest.mark.parametrize("change", [lambda m: m.append(0), lambda m: m.__setitem__(0, "5")])
def test_memory_must_stay_so_many_numbers(change):
    def careless(n, s, alpha, memory=(0,)):
        change(memory)
        return n

    with pytest.raises(PolicyError, match="holds 1 int"):
        servers(careless)


def test_memory_can_depend_on_parameters():
    def window(n, s, alpha, width=3, memory=lambda width: [0] * width):
        return n

    assert load(window).with_params({"width": 5}).initial_memory(Model()) == (0,) * 5


def test_parameters_keep_their_types(here):
    (here / "p.py").write_text("def f(n, s, alpha, a=1, b=0.5, c=False, d='x'): return n")
    assert load("p.py:f:a=2,b=1e-3,c=true,d=7").params == {"a": 2, "b": 0.001, "c": True, "d": "7"}


def test_a_file_travels_with_the_modules_beside_it(here):
    (here / "sim.py").write_text("SHARE = 0.5")
    (here / "p.py").write_text(
        "from sim import SHARE\ndef f(n, s, alpha, k=1): return k * SHARE * n"
    )
    policy = load("p.py:f:k=1.5")
    sent = pickle.dumps(policy)
    (here / "sim.py").write_text("SHARE = 0.25")
    assert fingerprint(load("p.py:f")) != fingerprint(policy)
    (here / "p.py").unlink()
    assert servers(pickle.loads(sent), n=8) == 6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(here, encoding):
    (here / "p.py").write_bytes("# é\r\ndef f(n, s, alpha):\r\n    return 2\r\n".encode(encoding))
    assert servers("p.py:f") == 2


def test_the_fingerprint_of_a_function_sees_what_it_closes_over():
    def make(share):
        return lambda n, s, alpha: share * n

    assert (
        fingerprint(load(make(0.5))) == fingerprint(load(make(0.5))) != fingerprint(load(make(0.6)))
    )
    halves = [functools.partial(BUILTIN["fraction"], share=share) for share in (0.5, 0.6)]
    assert fingerprint(load(halves[0])) != fingerprint(load(halves[1]))


def test_a_function_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"\(n, s, alpha\)"):
        servers(lambda n: n)
    with pytest.raises(InputError, match="no default"):
        servers(lambda n, s, alpha, share: n)


@pytest.mark.parametrize(
    "policy",
    [
        lambda n, s, alpha: random.randint(1, 3),
        lambda n, s, alpha: 1 + (np.random.random() < 1e-12),
    ],
)
def test_an_inconsistent_policy_is_noticed(policy):
    loaded = load(policy)
    with pytest.raises(consistency.Inconsistent):
        consistency.check_decisions_of(
            loaded, Model(), lambda rule: simulate(rule, [3, 3], Model())
        )


def test_an_endless_loop_is_ended_with_its_line(monkeypatch):
    def stubborn(n, s, alpha):
        while True:
            try:
                n += 1
            except Exception:
                continue

    monkeypatch.setenv("ADVERSARY_POLICY_TIMEOUT", "0.2")
    with watching(), pytest.raises(PolicyError, match=r"(?s)stubborn seems stuck.*n=5.*line"):
        servers(stubborn)


def test_the_watchdog_survives_a_garbage_collection(monkeypatch):
    """Freeing a `threading.local` takes the lock that Python 3.11 holds while it lists frames."""
    script = """
import gc, threading, time
from policies.watchdog import watching
with watching():
    gc.callbacks.append(lambda *_: threading.local())
    gc.set_threshold(1)
    for _ in range(100):
        (lambda: time.sleep(0.002))()
time.sleep(0.1)
print(gc.isenabled())
"""
    monkeypatch.setenv("ADVERSARY_POLICY_TIMEOUT", "0.02")
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, timeout=60) == b"True\n"
    )


def half(n):
    return n / 2


def with_helper(n, s, alpha, extra=1):
    return half(n) + extra


def sometimes_none(n, s, alpha):
    if n < 100:
        return n


@pytest.mark.parametrize(
    ("policy", "compiled"),
    [
        (with_helper, True),
        ("keda", True),
        (sometimes_none, False),
        (lambda n, s, alpha: Fraction(n, 2), False),
    ],
)
def test_a_policy_is_compiled_when_numba_can(policy, compiled):
    assert (CompiledPolicy(load(policy), Model()).fallback_reason is None) == compiled


def test_a_file_that_never_finishes_loading_is_ended(here, monkeypatch):
    (here / "p.py").write_text("n = 0\nwhile True:\n    n += 1")
    monkeypatch.setenv("ADVERSARY_POLICY_TIMEOUT", "0.1")
    with pytest.raises(InputError, match=r"Loading p\.py seems stuck"):
        load("p.py:f")


def following(n, s, alpha, *, arrived, ready, capacity, metric="rate"):
    return arrived / capacity + 100 * ready


DELAYED = Model(idling=True, capacity=2, startup=1)


def test_parameters_without_a_default_are_filled_in_unless_they_are_set():
    policy = load(following)
    assert policy.params == {"metric": "rate"}
    assert policy.rule(DELAYED).decide(9, 3, (), Inputs(8, 2))[0] == 204
    assert policy.with_params({"ready": 1}).rule(DELAYED).decide(9, 3, (), Inputs(8, 2))[0] == 104
    assert (
        load(lambda n, s, alpha, ready=7: ready).rule(DELAYED).decide(9, 3, (), Inputs(8, 2))[0]
        == 7
    )


def test_ready_is_an_input_only_under_a_start_up_delay():
    policy = load(following)
    assert policy.inputs(DELAYED) == ("arrived", "ready")
    assert policy.inputs(Model()) == ("arrived",)
    assert policy.with_params({"arrived": 3}).inputs(Model()) == ()


def test_an_error_names_the_inputs():
    with pytest.raises(PolicyError, match="n=9, s=3, alpha=16, ready=0"):
        load(lambda n, s, alpha, ready: n / ready).rule(DELAYED).decide(9, 3, (), Inputs(8, 0))
