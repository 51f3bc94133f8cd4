"""Floats in `memory`, and numbers on `self`."""

import math
from fractions import Fraction

import numpy as np
import pytest

import adversary
from adversary import Model
from policies.compiling.engine import CompiledPolicy
from policies.loading.specs import load
from policies.memory import pack, unpack
from tests.sim.test_compiled_simulator import play

MODEL = Model(2)


def averaging(n, s, alpha, memory=(0,)):
    memory[0] = 0.7 * memory[0] + 0.3 * n
    return max(memory[0], min(n, 1))


def blend(memory, n):
    memory[0] += (n - memory[0]) / 3


def by_helper(n, s, alpha, memory=(0.0,)):
    blend(memory, n)
    return memory[0]


def lowest(n, s, alpha, memory=(math.inf, math.nan)):
    memory[0] = min(memory[0], n + 0.5)
    return n if math.isnan(memory[1]) and memory[0] > 1 else min(n, 2)


def ring(n, s, alpha, memory=(0, 0, 0)):
    memory[1 + memory[0]], memory[0] = n / 3, 1 - memory[0]
    return memory[1] + memory[2]


class Smooth:
    floor = 1

    def __init__(self, weight=0.3):
        self.weight, self.mean, self.before, self.rising = weight, 0, 0, False

    def __call__(self, n, s, alpha, arrived, spare=0.5):
        self.rising, self.before = arrived > self.before, self.mean
        self.mean += self.weight * (n - self.mean)
        return max(self.floor, self.mean + spare * self.rising)


class Stateless:
    def __call__(self, n, s, alpha):
        return n / 2


class Averaged(Smooth):
    @property
    def floor(self):
        return 1 + self.mean


def test_a_memory_is_kept_exactly():
    cells = [1, 2.0, 0.1, np.float32(0.5), True, 1e300, 2**70 + 1, -math.inf]
    assert unpack(pack(cells)) == cells
    assert math.isnan(unpack(pack([math.nan]))[0]) and pack([math.nan]) == pack([float("nan")])
    assert pack([0.1 + 0.2]) != pack([0.3])
    assert pack([Fraction(1, 3)]) is pack([None]) is pack(["1"]) is None


@pytest.mark.parametrize(
    ("policy", "compiled"),
    [
        (averaging, True),
        (by_helper, True),
        (lowest, True),
        (ring, False),
        (Smooth, True),
        (Smooth(0.6), True),
        (Stateless, True),
        (Averaged, False),
    ],
)
def test_the_kernels_keep_floats(policy, compiled):
    engine, arrivals = (
        CompiledPolicy(load(policy), MODEL, encoded=True),
        [5, 0, 7, 1, 0, 0, 9, 3] * 5,
    )
    cost = engine.run(lambda handle: play(handle, engine.start(), np.array(arrivals)))
    assert cost == adversary.evaluate(policy, arrivals, MODEL).policy_cost
    assert (engine.fallback_reason is None) == compiled
    assert CompiledPolicy(
        engine.policy, MODEL
    ).fallback_reason  # a census reads the cells as the memory


def test_floats_are_proved_only_where_they_close(tmp_path):
    assert adversary.prove(averaging, MODEL, peak=2, time=0.5).upper is None
    assert adversary.prove(lowest, MODEL, peak=2, out=tmp_path).proved
    assert adversary.verify(tmp_path, lowest).discrepancy is None


def test_a_function_is_compiled_with_its_globals_as_they_are_now():
    scope = {"settings": type(math)("settings")}
    exec("def cell(n, s, alpha): return settings.share * n", scope)
    for scope["settings"].share in (0.25, 1.0):
        engine = CompiledPolicy(load(scope["cell"]), MODEL)
        cost = engine.run(lambda handle, e=engine: play(handle, e.start(), np.array([8])))
        assert cost == adversary.evaluate(scope["cell"], [8], MODEL).policy_cost
