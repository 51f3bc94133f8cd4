"""The paper's Omega(alpha^(1/4)) bound for the `gamma` policies, recomputed."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from adversary.compute.budget import Budget
from adversary.exact.any_length import worst_of_any_length
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import Limits
from adversary.saved.documents import GammaLowerBound, GammaRow, GammaSearch
from policies.loading.specs import load
from sim import offline
from sim.fleet import Fleet
from sim.model import Model
from sim.simulate import BoundPolicy, drain

ALPHAS = tuple(4**power for power in range(2, 9))
GAMMAS = tuple(step / 40 for step in range(21))
SIGMA2_LOAD = 8
SEARCH_PEAK = 24


def log_log_slope(xs: Sequence[float], ys: Sequence[float]) -> float:
    """Return the slope of the least-squares line on log-log axes."""
    return float(np.polyfit(np.log(xs), np.log(ys), 1)[0])


def lower_bound(advance: Callable[[float], None]) -> GammaLowerBound:
    """Return a row for each alpha, and the exponent of alpha that fits their ratios.

    `advance` is called with the fraction done.
    """
    rows = []
    for alpha in ALPHAS:
        rows.append(_gamma_row(alpha))
        advance(len(rows) / len(ALPHAS))
    slope, intercept = np.polyfit(np.log(ALPHAS), np.log([row["ratio"] for row in rows]), 1)
    return {
        "exponent": float(slope),
        "factor": math.exp(intercept),
        "search_exponent": log_log_slope(ALPHAS, [row["search"]["ratio"] for row in rows]),
        "gammas": list(GAMMAS),
        "rows": rows,
    }


def _gamma_row(alpha: int) -> GammaRow:
    """Return the gamma whose larger ratio on the paper's two inputs is least, with its worst case.

    sigma1 is one burst of 8 sqrt(alpha) jobs, against the optimum. sigma2 is 8 jobs in each of 200
    alpha slots, against serving on arrival.
    """
    model = Model(alpha)
    burst = [8 * math.isqrt(alpha)]
    slots = 200 * alpha
    evaluators = [Evaluator(load("gamma").with_params({"gamma": gamma}), model) for gamma in GAMMAS]
    optimum_of_burst = offline.optimum(burst, model)
    sigma1 = [float(evaluator.against(burst, optimum_of_burst).ratio) for evaluator in evaluators]
    serve_on_arrival_cost = SIGMA2_LOAD * slots + 2 * alpha * SIGMA2_LOAD
    sigma2 = [
        float(
            Fraction(
                constant_load_cost(evaluator.rule, SIGMA2_LOAD, slots, alpha), serve_on_arrival_cost
            )
        )
        for evaluator in evaluators
    ]
    ratio, chosen = min((max(pair), k) for k, pair in enumerate(zip(sigma1, sigma2, strict=True)))
    found = worst_of_any_length(
        Problem(evaluators[chosen], Limits(1, SEARCH_PEAK)), Budget(10, timed=False)
    )
    search: GammaSearch = {
        "ratio": float(found.lower or math.nan),
        "proved": bool(found.certificate and found.certificate.ratio == found.lower),
        "peak": SEARCH_PEAK,
        "lead_in": list(found.lead_in),
        "cycle": list(found.cycle),
    }
    return GammaRow(
        alpha=alpha, gamma=GAMMAS[chosen], ratio=ratio, sigma1=sigma1, sigma2=sigma2, search=search
    )


def constant_load_cost(rule: BoundPolicy, jobs: int, slots: int, alpha: int) -> int:
    """Return a rule's exact cost on `slots` slots of `jobs` arrivals, under linear switching.

    The state soon repeats, so whole periods are skipped, and millions of slots take no time.
    """
    state = (0, 0, rule.memory)  # the jobs left over, the servers and the policy's memory
    cost = 0
    slot = 0
    seen: dict[object, tuple[int, int]] = {}
    while slot < slots:
        if state in seen:
            period = slot - seen[state][0]
            paid = cost - seen[state][1]
            repeats = (slots - slot - 1) // period
            slot += repeats * period
            cost += repeats * paid
            seen.clear()
        seen[state] = slot, cost
        left, s, memory = state
        servers, memory = rule.decide(left + jobs, s, memory)
        cost += left + jobs + alpha * abs(servers - s)
        state = (left + jobs - servers, servers, memory)
        slot += 1
    left, s, memory = state
    for servers in [*drain(rule._replace(memory=memory), (left,), Fleet((s,)), Model()).servers, 0]:
        cost += left + alpha * abs(servers - s)
        left, s = left - servers, servers
    return cost
