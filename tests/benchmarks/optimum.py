"""The exact offline optimum against HiGHS and a dense DP."""

import math
import statistics

import highspy
import numba
import numpy as np

import adversary
from adversary.problem import evaluator
from sim.model import Model
from sim.offline import optimum
from tests.benchmarks.measure import row, timed, verdict

# slots, peak, alpha
CASES = [
    (32, 8, 16),
    (32, 32, 4),
    (64, 16, 256),
    (64, 8, 64),
    (128, 16, 16),
    (128, 32, 64),
    (256, 8, 4),
    (256, 32, 16),
]
HIGHS_SECONDS = 60


def highs(arrivals, alpha, tightened):
    """The MILP's optimum, or None, and its seconds. Its horizon is long enough for the optimum.

    As the model states it, servers are unbounded and |d| is above d and -d. Tightened, it uses
    what our solver knows too: servers stay within the peak, and whatever goes up comes down.
    """
    load = arrivals + [0] * (3 * math.isqrt(alpha) + 8)
    solver = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "time_limit": float(HIGHS_SECONDS),
    }.items():
        solver.setOptionValue(option, value)
    before, left = 0, 0
    for t, jobs in enumerate([*load, 0]):
        most = highspy.kHighsInf if t < len(load) else 0
        servers = solver.addIntegral(0, min(most, max(arrivals)) if tightened else most)
        after = solver.addVariable(0, most, obj=1)
        change = solver.addVariable(0, obj=2 * alpha if tightened else alpha)
        solver.addConstr(after + servers - left == jobs)
        solver.addConstr(change - servers + before >= 0)
        if not tightened:
            solver.addConstr(change + servers - before >= 0)
        before, left = servers, after
    _, seconds = timed(solver.run)
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return round(solver.getObjectiveValue()) + sum(arrivals) if solved else None, seconds


@numba.njit
def dense(arrivals, alpha, backlogs, servers):
    """Quadratic cost on the whole grid, backwards, with a lower envelope of parabolas."""
    value = np.full((backlogs + 1, servers + 1), 1e18)
    for s in range(servers + 1):
        value[0, s] = alpha * s * s
    earlier, after = value.copy(), np.empty(servers + 1)
    hull, cuts = np.empty(servers + 1, np.int64), np.empty(servers + 2)
    for t in range(len(arrivals) - 1, -1, -1):
        for b in range(backlogs + 1):
            n, top = b + arrivals[t], -1
            for s in range(max(0, n - backlogs), min(n, servers) + 1):
                after[s] = value[n - s, s] + alpha * s * s
                cut = -1e30
                while top >= 0:
                    cut = (after[s] - after[hull[top]]) / (2 * alpha * (s - hull[top]))
                    if cut > cuts[top]:
                        break
                    top, cut = top - 1, -1e30
                top += 1
                hull[top], cuts[top] = s, cut
            k = 0
            for s in range(servers + 1):
                while k < top and cuts[k + 1] < s:
                    k += 1
                earlier[b, s] = (
                    n + after[hull[k]] + alpha * s * (s - 2 * hull[k]) if top >= 0 else 1e18
                )
        value, earlier = earlier, value
    return value[0, 0]


def uniform(slots, peak):
    return np.random.default_rng(slots + peak).integers(0, peak + 1, slots).tolist()


def ours(arrivals, model, repeats=25):
    optimum(arrivals, model)
    found, seconds = timed(lambda: optimum(arrivals, model), repeats)
    assert found.exact
    return found.schedule.cost, seconds


def evaluating(arrivals, model):
    """The seconds of a whole `evaluate`, which must not remember the optimum."""

    def uncached():
        evaluator._optimum.cache_clear()
        adversary.evaluate("lg", arrivals, model)

    return timed(uncached, 51 if len(arrivals) <= 128 else 3)[1]


def main():
    row("linear: slots", "peak", "alpha", "ours ms", "evaluate ms", "HiGHS s", "HiGHS, tightened s")
    gains, whole = [], []
    for slots, peak, alpha in [*CASES, (200, 1000, 16)]:
        arrivals = uniform(slots, peak)
        cost, seconds = ours(arrivals, Model(alpha), 25 if peak < 100 else 3)
        costs, times = zip(*(highs(arrivals, alpha, tight) for tight in (False, True)), strict=True)
        assert set(costs) <= {cost, None}
        gains.append([theirs / seconds for theirs in times])
        in_all = evaluating(arrivals, Model(alpha))
        whole += [times[0] / in_all] * (slots <= 128)
        row(slots, peak, alpha, 1000 * seconds, 1000 * in_all, *times, "unsolved" * (None in costs))
    stated, tightened = zip(*gains, strict=True)
    for form, column, target in (("as stated", stated, 1000), ("tightened", tightened, 300)):
        verdict(f"times faster than HiGHS, {form}", statistics.geometric_mean(column[:-1]), target)
        verdict(f"the same on 200 slots of peak 1000, {form}", column[-1], 1)
    verdict(
        "a whole evaluate at 32 to 128 slots, as stated", statistics.geometric_mean(whole), 1000
    )

    row("quadratic: slots", "peak", "alpha", "ours ms", "safe grid ms", "guessed grid ms")
    safe, guessed = [], []
    for slots, peak, alpha in CASES:
        arrivals = uniform(slots, peak)
        cost, seconds = ours(arrivals, Model(alpha, "quadratic"))
        jobs = sum(arrivals)
        load = np.array(arrivals + [0] * int(3.5 * (alpha * jobs) ** 0.25))
        # Safe: no more backlog than jobs, and climbing to s servers and back costs 2 alpha s.
        grids = [
            (jobs, min(jobs, int(cost) // (2 * alpha))),
            (2 * peak * math.isqrt(alpha), 2 * peak),
        ]
        times = []
        for grid in grids:
            dense(load[:2], float(alpha), 2, 2)
            theirs, their_seconds = timed(lambda: dense(load, float(alpha), *grid), 3)  # noqa: B023
            assert theirs == cost
            times.append(their_seconds)
        safe.append(times[0] / seconds)
        guessed.append(times[1] / seconds)
        row(slots, peak, alpha, 1000 * seconds, 1000 * times[0], 1000 * times[1])
    verdict(
        "quadratic, times faster than a dense DP with safe caps",
        statistics.geometric_mean(safe),
        20,
    )
    verdict(
        "quadratic, times faster than one with guessed caps", statistics.geometric_mean(guessed), 20
    )
