"""Policies that keep their state on `self`."""

import copy
import functools
import logging
import math
import random
import threading
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np
import pytest

import adversary
from adversary import InputError, Model
from policies.loading.fingerprint import fingerprint
from policies.loading.specs import load
from sim.simulate import simulate

IDLING = Model(2, idling=True, energy=1)
ARRIVALS = [2, 0, 0, 1, 0, 0, 0, 2, 2, 0, 1, 0, 0, 0, 0, 1]


def twin(n, s, alpha, memory=(0, 0)):
    """The largest backlog of three slots, as every class below."""
    answer = max(n, *memory)
    memory[:] = memory[1], n
    return answer


class Window:
    def __init__(self, width=3):
        self.seen = deque([0] * width, maxlen=width)

    def __call__(self, n, s, alpha):
        self.seen.append(n)
        return max(self.seen)


@dataclass
class Listed:
    width: int = 3
    seen: list = field(default_factory=list)

    def __call__(self, n, s, alpha):
        self.seen = [*self.seen, n][-self.width :]
        return max(self.seen)


@dataclass(slots=True)
class Slotted:
    older: int = 0
    old: int = 0

    def __call__(self, n, s, alpha):
        answer, self.older, self.old = max(n, self.old, self.older), self.old, n
        return answer


class Ring:
    def __init__(self):
        self.cells, self.at = np.zeros(3), 0

    def __call__(self, n, s, alpha):
        self.cells[self.at], self.at = n, (self.at + 1) % 3
        return self.cells.max()


class OnTheClass:
    seen = deque(maxlen=3)  # noqa: RUF012

    def __call__(self, n, s, alpha):
        self.seen.append(n)
        return max(self.seen)


class Closing:
    def __init__(self):
        old = older = 0

        def step(n):
            nonlocal old, older
            answer, older, old = max(n, old, older), old, n
            return answer

        self.step = step

    def __call__(self, n, s, alpha):
        return self.step(n)


class Furnished:
    """With all that is no state: a count, a log, a lock, a logger and a large table."""

    def __init__(self):
        self.inner, self.calls, self.log = Window(), 0, []
        self.lock, self.logger = threading.Lock(), logging.getLogger("policy")
        self.counts = Counter()
        self.table = {k: k for k in range(2000)}

    def __call__(self, n, s, alpha):
        with self.lock:
            self.calls += 1
            self.counts[n] += 1
            self.log.append((n, s))
            return self.table[self.inner(n, s, alpha)]


class Forgetful(Window):
    def __getstate__(self):
        return {"seen": deque([0] * 3, maxlen=3)}


class Nesting:
    def __init__(self):
        self.inner = Forgetful()

    def __call__(self, n, s, alpha):
        return self.inner(n, s, alpha)


class Viewing:
    def __init__(self):
        self.cells = np.zeros(4)
        self.recent = self.cells[-3:]

    def __call__(self, n, s, alpha):
        self.cells[1:] = *self.cells[2:], n
        return self.recent.max()


class Handing:
    """It reads its attributes only through another object, under the same names."""

    def __init__(self):
        self.old = self.new = 0

    def __call__(self, n, s, alpha):
        before = Slotted()
        before.old = self.old
        before.older = self.new
        self.old = before.older
        self.new = n
        return max(n, before.old, before.older)


class Mixed:
    old = 0

    def __call__(self, n, s, alpha, memory=(0,)):
        answer, memory[0], self.old = max(n, self.old, memory[0]), self.old, n
        return answer


@functools.cache
def proof_of_twin():
    return adversary.prove(twin, IDLING, peak=2)


@pytest.mark.parametrize(
    "kind",
    [
        *(Window, Listed, Slotted, Ring, OnTheClass, Closing, Furnished, Forgetful, Mixed),
        *(Nesting, Viewing, Handing),
    ],
)
def test_a_class_and_its_memory_twin_have_one_proved_ratio(kind, tmp_path):
    proof = adversary.prove(kind, IDLING, peak=2, time=10, out=tmp_path)
    assert proof.proved and proof.upper == proof_of_twin().upper
    assert adversary.verify(tmp_path, kind).discrepancy is None
    runs = [adversary.evaluate(policy, ARRIVALS, IDLING) for policy in (twin, kind, kind())]
    assert runs[0].policy_servers == runs[1].policy_servers == runs[2].policy_servers


def test_a_certificate_is_held_to_the_object(tmp_path):
    class Late(Window):
        """It differs only where the example of the proof does not go."""

        def __call__(self, n, s, alpha):
            return super().__call__(n, s, alpha) + (list(self.seen) == [1, 2, 1])

    Late.__name__ = "Window"
    adversary.prove(Window, IDLING, peak=2, out=tmp_path)
    assert "as the certificate says" in adversary.verify(tmp_path, Late).discrepancy


def test_an_early_certificate_of_an_object_with_a_cache_still_verifies(tmp_path):
    class Caching:
        def __init__(self):
            self.known = {}

        def __call__(self, n, s, alpha):
            return self.known.setdefault(n, n / 2)

    Caching.__name__ = "<lambda>"  # a function's certificate is what an object's used to be
    adversary.prove(lambda n, s, alpha: n / 2, Model(2), peak=4, out=tmp_path)
    found = adversary.verify(tmp_path, Caching())
    assert found.ok and "every state of `self`" in " ".join(found.not_checked)


def test_an_instance_is_taken_as_it_is_and_left_so():
    used = Window()
    used(2, 0, 1)
    before = copy.deepcopy(vars(used))
    for policy in (used, used.__call__, functools.partial(used)):
        assert adversary.evaluate(policy, [1, 0, 0], IDLING).policy_servers == (2, 2, 1)
    adversary.search(used, IDLING, slots=8, peak=2, method="heuristic", trials=1, jobs=1)
    assert adversary.prove(used, IDLING, peak=2).proved
    assert vars(used) == before
    assert not OnTheClass.seen


def test_the_heuristic_follows_an_object():
    limits = {"slots": 8, "peak": 2}
    found = adversary.search(Window, IDLING, method="heuristic", trials=8, jobs=1, **limits)
    assert found.ratio == adversary.search(twin, IDLING, **limits).ratio


def test_the_parameters_of_a_class_in_a_file_are_set_and_tuned(here):
    (here / "p.py").write_text(
        "class Keep:\n"
        "    def __init__(self, capacity, wait=1): self.wait, self.idle = wait * capacity, 0\n"
        "    def __call__(self, n, s, alpha, extra=0):\n"
        "        self.idle = min(self.idle + 1, self.wait + 1) if n < s else 0\n"
        "        return extra + (n if self.idle > self.wait else max(n, s))\n"
    )
    assert load("p.py:Keep").params == {"wait": 1, "extra": 0}
    assert adversary.evaluate("p.py:Keep:wait=2", [1, 0, 0, 0], IDLING).policy_servers == (
        1,
        1,
        1,
        0,
    )
    tuned = adversary.tune(
        "p.py:Keep", IDLING, vary={"wait": (0, 6)}, peak=1, any_length=True, jobs=1, out="run"
    )
    assert (
        tuned.optimal and tuned.params["wait"] == 3
    )  # the ski-rental rule: 2 * alpha / energy - 1
    assert adversary.verify("run", "p.py:Keep").discrepancy is None


class Late:
    """It is `full` for longer than any sample shows."""

    def __init__(self):
        self.calls = 0

    def __call__(self, n, s, alpha):
        self.calls += 1
        return n if self.patient() else 1

    def patient(self):
        return self.calls < 10**6


def test_a_count_that_is_read_is_state():
    assert adversary.prove(Late, Model(1), peak=1, time=0.5).upper is None


class Yielding:
    def __init__(self):
        self.ticks = (k for k in range(10**9))

    def __call__(self, n, s, alpha):
        return n if next(self.ticks) < 10**8 else 1


class Seeded:
    def __init__(self):
        self.coins = random.Random(0)

    def __call__(self, n, s, alpha):
        return n + (self.coins.random() < 1e-12)


class DrawnOnce:
    def __init__(self):
        self.share = np.random.default_rng().uniform(0.5, 1)

    def __call__(self, n, s, alpha):
        return self.share * n


class Learning:
    def __init__(self):
        self.table = np.zeros(1000)

    def __call__(self, n, s, alpha):
        table = self.table
        table[n] += 1
        return n


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        (Yielding, "its generator cannot be copied"),
        (Seeded, "generator of its own.*`rng`"),
        (DrawnOnce, "starts differently.*`rng`"),
        (Learning, "changes self.table"),
    ],
)
def test_state_that_cannot_be_followed_is_never_proved(kind, said):
    with pytest.raises(InputError, match=said):
        adversary.prove(kind, Model(1), peak=2, time=2)


def test_a_history_that_grows_is_played_in_linear_time():
    class History:
        def __init__(self):
            self.seen = []

        def __call__(self, n, s, alpha):
            self.seen.append(n)
            return max(self.seen[-3:])

    rule = load(History).rule(IDLING, once=True)
    assert simulate(rule, [1] * 50_000, IDLING).servers == [1] * 50_000


def test_an_object_that_stops_serving_is_proved_to():
    result = adversary.evaluate(type("Off", (Window,), {"__call__": lambda *_: 0}), [1])
    assert result.to_json()["unbounded_proved"]


def test_an_error_names_the_line_of_the_class():
    class Broken:
        def __init__(self, k=1):
            self.share = 1 / k

        def __call__(self, n, s, alpha):
            return None

    with pytest.raises(
        InputError, match=r"(?s)None, not a number, at n=1, s=0, alpha=16\.\n.*None"
    ):
        adversary.evaluate(Broken, [1])
    with pytest.raises(InputError, match=r"(?s)ZeroDivisionError.*its start.*1 / k"):
        adversary.evaluate(load(Broken).with_params({"k": 0}), [1])
    with pytest.raises(InputError, match="needs a method __call__"):
        adversary.evaluate(type("Empty", (), {}), [1])


def test_the_fingerprint_of_a_class_sees_its_methods():
    def make(limit):
        return type("Late", (Late,), {"patient": lambda self: self.calls < limit})

    prints = [fingerprint(load(make(limit))) for limit in (1, 1, math.inf)]
    assert prints[0] == prints[1] != prints[2]
