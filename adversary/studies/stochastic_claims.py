"""The paper's claims about Poisson arrivals, under quadratic cost as it states them."""

import itertools
import math

from adversary.problem.number_text import ratio_text
from adversary.saved.documents import Claim
from adversary.studies.claim import claim
from adversary.studies.gamma_lower_bound import log_log_slope
from adversary.studies.stochastic import analytic_cost, optimal_cost
from sim.model import Model

_CASES = list(itertools.product((0.5, 4, 32), (0.25, 1, 8)))
_CASES_TEXT = "For lambda = 0.5, 4, 32 and alpha = 0.25, 1, 8"


def _cost(policy: str, rate: float, alpha: float) -> float:
    return analytic_cost(policy, rate, Model(alpha, "quadratic"))


def alg1_cost() -> Claim:
    error = max(abs(_cost("alg1", r, a) / (r * (1 + 2 * a)) - 1) for r, a in _CASES)
    ratios = {
        (r, a): _cost("alg1", r, a) / optimal_cost(r, Model(a, "quadratic")) for r, a in _CASES
    }
    rate, alpha = max(ratios, key=lambda case: ratios[case] / (1 + 2 * case[1]))
    return claim(
        "alg1-cost",
        "alg1 costs lambda (1 + 2 alpha), and is (1 + 2 alpha)-competitive.",
        error < 1e-9 and ratios[rate, alpha] <= 1 + 2 * alpha,
        f"{_CASES_TEXT}, the birth-death chain {_agreement_text(error)}. Against the best "
        f"online policy it comes nearest the bound at lambda = {rate} and alpha = {alpha}: ratio "
        f"{ratio_text(ratios[rate, alpha], 3)}, bound {1 + 2 * alpha}.",
    )


def alg2_cost() -> Claim:
    error = max(abs(_cost("alg2", r, a) / (1.5 * math.cbrt(4 * a) * r) - 1) for r, a in _CASES)
    return claim(
        "alg2-cost",
        "alg2 costs 1.5 cbrt(4 alpha) lambda.",
        error < 1e-9,
        f"{_CASES_TEXT}, the birth-death chain {_agreement_text(error)}.",
    )


def _agreement_text(error: float) -> str:
    return "agrees to nine digits" if error < 1e-9 else f"differs by up to {error:.2%}"


def alg2_light_traffic() -> Claim:
    """Compare alg2 with other speeds proportional to n, at a very low rate.

    As lambda falls, a second job is ever rarer, so only the speed for one job matters.
    """
    rate = 1e-4
    model = Model(1, "quadratic")
    speeds = [step / 100 for step in range(10, 301)]

    def cost(speed: float) -> float:
        return analytic_cost(lambda n, rate, alpha: speed * n, rate, model, single_server=True)

    best = min(speeds, key=cost)
    ratio = _cost("alg2", rate, 1) / cost(best)
    return claim(
        "alg2-light-traffic",
        "alg2 is optimal among Markov policies for one server as lambda goes to 0.",
        None if ratio < 1.001 else False,
        f"At lambda = {rate:g} and alpha = 1, the best of the speeds c n for c from 0.1 to 3 "
        f"has c = {best}, and alg2 costs {ratio:.4f} times as much. No others were tried.",
    )


def alg3_sublinear() -> Claim:
    rates = (8, 64, 512, 4096)
    costs = [_cost("alg3", rate, 1) for rate in rates]
    slope = log_log_slope(rates, costs)
    return claim(
        "alg3-sublinear",
        "alg3 costs at most about (c1 + 1/c2 + 2 alpha c2/c1) lambda^(2/3) as lambda grows.",
        slope < 0.7,
        f"With alpha = c1 = c2 = 1 and lambda = {', '.join(map(str, rates))} it costs "
        f"{', '.join(f'{cost:,.1f}' for cost in costs)}, about lambda^{slope:.2f}, where the "
        f"claim gives {', '.join(f'{4 * rate ** (2 / 3):,.0f}' for rate in rates)}. A busy "
        "period lasts U / (mu - lambda), so the cost is lambda / (mu - lambda) + (U - 1) / 2 + "
        "2 alpha mu lambda (mu - lambda) / U.",
    )
