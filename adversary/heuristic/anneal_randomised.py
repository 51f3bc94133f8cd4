"""Annealing against a randomised policy: for its mean cost, and not for its luck.

A move is priced on several runs at once. Given long enough, the sequence would learn their coins,
so it is annealed in short rounds, each with new ones, and on more runs as it cools.
"""

import math

import numpy as np

from adversary.heuristic.anneal import anneal
from adversary.heuristic.moves import MoveLimits
from policies.compiling.engine import CompiledPolicy
from sim.compiled_simulator import STOP, Native
from sim.jit import Ints

_WORK_FACTOR = 6  # than for a deterministic policy, where the policy is compiled
_ROUNDS, _RUNS = 24, (4, 64)
_SCORED_SLOTS = 60_000
_MAX_CELLS = 2**22


def anneal_mean(
    engine: CompiledPolicy,
    native: Native,
    plan: Ints,
    bounds: MoveLimits,
    temperature: float,
    work: int,
    rng: np.random.Generator,
) -> float:
    """Do as `anneal`. The ratio is taken on runs that no move was chosen for."""
    slots = len(bounds.low)
    max_runs = max(2, _MAX_CELLS // (slots * len(engine.start())))
    work *= 1 if engine.fallback_reason else _WORK_FACTOR
    rounds = min(_ROUNDS, math.ceil(work / (100 * slots)))
    for k in range(rounds):
        wanted = _RUNS[0] * (_RUNS[1] / _RUNS[0]) ** (k / rounds)
        starts = engine.starts(int(max(2, min(wanted, max_runs, work / rounds / slots / 10))), rng)
        cooled, seed = temperature * (1 - k / rounds) ** 2, int(rng.integers(2**62))
        if anneal(native, starts, plan, bounds, cooled, work // rounds, seed) == math.inf:
            return math.inf
        if native.shared_flags[STOP]:
            break
    # The same coins for every plan, so that two that are alike differ little by luck.
    count = min(max(2, _SCORED_SLOTS // (8 if engine.fallback_reason else 1) // slots), max_runs)
    return anneal(native, engine.starts(count, np.random.default_rng(0)), plan, bounds, 0.0, 0, 0)
