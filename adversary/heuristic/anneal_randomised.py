"""Annealing against the expected cost of a randomised policy.

A move is priced on several runs at once. Given long enough, the sequence would overfit their random
draws. So it is annealed in short rounds, each with new draws, and on more runs as it cools.
"""

import math

import numpy as np

from adversary.heuristic.anneal import anneal
from adversary.heuristic.moves import MoveLimits
from policies.compiling.engine import CompiledPolicy
from sim.compiled_simulator import STOP, NativePolicy
from sim.jit import Ints

_WORK_FACTOR = 6  # a compiled policy gets this many times the work of a deterministic one
_ROUNDS = 24
_RUNS = (4, 64)  # of the policy: the count grows from the first to the second over the rounds
_SCORED_SLOTS = 60_000  # over all the runs that give the final ratio
_MAX_CELLS = 2**22  # runs times slots times the length of a state


def anneal_mean(
    engine: CompiledPolicy,
    native: NativePolicy,
    plan: Ints,
    bounds: MoveLimits,
    temperature: float,
    work: int,
    rng: np.random.Generator,
) -> float:
    """Anneal `plan` in place as `anneal` does, and return an estimate of its expected ratio.

    The estimate comes from runs that played no part in choosing the moves.
    """
    slots = len(bounds.low)
    max_runs = max(2, _MAX_CELLS // (slots * len(engine.start())))
    work *= 1 if engine.fallback_reason else _WORK_FACTOR
    rounds = min(_ROUNDS, math.ceil(work / (100 * slots)))
    for k in range(rounds):
        wanted = _RUNS[0] * (_RUNS[1] / _RUNS[0]) ** (k / rounds)
        starts = engine.starts(int(max(2, min(wanted, max_runs, work / rounds / slots / 10))), rng)
        cooled = temperature * (1 - k / rounds) ** 2
        seed = int(rng.integers(2**62))
        if anneal(native, starts, plan, bounds, cooled, work // rounds, seed) == math.inf:
            return math.inf
        if native.shared_flags[STOP]:
            break
    # Every plan is scored on the same random streams, so that similar plans differ little by luck.
    count = min(max(2, _SCORED_SLOTS // (8 if engine.fallback_reason else 1) // slots), max_runs)
    return anneal(native, engine.starts(count, np.random.default_rng(0)), plan, bounds, 0.0, 0, 0)
