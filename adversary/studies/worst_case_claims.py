"""The paper's claims about worst-case arrivals. Each verdict is computed when it is asked for."""

import itertools
from fractions import Fraction

from adversary.compute.budget import Budget
from adversary.exact.any_length import worst_of_any_length
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import Limits
from adversary.problem.number_text import number_text, ratio_text
from adversary.problem.sequence_text import short_form
from adversary.problem.witness import Witness
from adversary.saved.documents import Claim, GammaLowerBound
from adversary.studies.claim import claim, costs_text, growth_verdict
from policies.loading.specs import load
from sim import offline
from sim.model import Model


def full_is_2_competitive() -> Claim:
    alphas = (0.25, 0.5, 0.75, 1)
    peak = 8
    uppers = []
    lowers = []
    witnesses = []
    for alpha in alphas:
        evaluator = Evaluator(load("full"), Model(alpha))
        bounds = worst_of_any_length(Problem(evaluator, Limits(1, peak)), Budget(5, timed=False))
        uppers.append(bounds.certificate.ratio if bounds.certificate else None)
        lowers.append(bounds.lower or Fraction(0))
        witnesses = [(evaluator, evaluator.judge(bounds.lead_in + bounds.cycle * 50))]
    bounded = all(upper is not None and upper <= 2 for upper in uppers)
    holds = None
    if max(lowers) > 2:
        holds = False
    elif bounded and max(lowers) == 2:
        holds = True
    return claim(
        "full-2-competitive",
        "For alpha <= 1, full (A_f) is 2-competitive, and that is tight.",
        holds,
        f"Over sequences of every length with at most {peak} jobs a slot, the ratio at alpha = "
        f"{', '.join(map(str, alphas))} is at most {', '.join(map(str, uppers))}. At alpha = 1, "
        f"({short_form(bounds.cycle)}) repeated approaches {lowers[-1]}.",
        witnesses,
    )


def balance_is_unbounded(policy: str, power: int) -> Claim:
    """Check that the policy's ratio grows on one burst of N jobs, with alpha = N^`power`."""
    sizes = (16, 64, 256, 1024)
    evaluators = [Evaluator(load(policy), Model(jobs**power)) for jobs in sizes]
    witnesses = [evaluator.judge([jobs]) for evaluator, jobs in zip(evaluators, sizes, strict=True)]
    holds, evidence = growth_verdict(sizes, [float(witness.ratio) for witness in witnesses], "N")
    return claim(
        f"{policy}-unbounded",
        f"{policy} (A_bal-{power}) has an unbounded competitive ratio.",
        holds,
        f"One burst of N jobs, with alpha = {'N' if power == 1 else 'N^2'}. {evidence}",
        [(evaluators[1], witnesses[1])],
    )


def sqrt_burst_is_optimal() -> Claim:
    alphas = (4, 16, 64, 256)
    sizes = (100, 1000, 10_000)
    evaluators = [Evaluator(load("sqrt-burst"), Model(alpha)) for alpha in alphas]
    overheads = []
    for jobs in sizes:
        witnesses = [evaluator.judge([jobs]) for evaluator in evaluators]
        overheads.append(
            max(w.policy.cost / w.offline.lower_bound - 1 for w in witnesses if w.policy)
        )
    return claim(
        "sqrt-burst-optimal",
        "When all N jobs arrive at once, sqrt-burst (A_sqrt) is optimal, up to edge effects.",
        True if overheads[-1] < 0.001 and overheads[-1] <= overheads[0] else None,
        f"Over alpha = {', '.join(map(str, alphas))} it costs at most "
        f"{', '.join(f'{ratio_text(100 * part, 3, up=True)}%' for part in overheads)} more than "
        f"the optimum for N = {', '.join(map(str, sizes))}.",
    )


def gamma_lower_bound(bound: GammaLowerBound) -> Claim:
    rows = bound["rows"]
    return claim(
        "gamma-lower-bound",
        "Every gamma policy (A_gamma) has a competitive ratio of Omega(alpha^(1/4)).",
        True if bound["exponent"] >= 0.23 else None,
        f"For alpha = {rows[0]['alpha']} to {rows[-1]['alpha']} and {len(bound['gammas'])} values "
        f"of gamma from 0 to {bound['gammas'][-1]}, the least of the larger ratio on sigma1 and "
        f"sigma2 rises from {ratio_text(rows[0]['ratio'], 2)} to {ratio_text(rows[-1]['ratio'], 2)}"
        f", as alpha^{bound['exponent']:.3f}.",
    )


def _shortest_above(evaluator: Evaluator, block: tuple[int, ...], bound: float) -> Witness:
    """Return the witness with the fewest repeats of `block` whose ratio exceeds `bound`.

    If none does, it returns the longest that was tried.
    """
    for repeats in range(1, 100):
        if (witness := evaluator.judge(block * repeats)).ratio > bound:
            break
    return witness


def lg_upper_bound() -> Claim:
    small = Evaluator(load("lg"), Model(16))
    large = Evaluator(load("lg"), Model(256))
    short = _shortest_above(small, (3, 0, 0), 8)
    scaled = large.judge((1000, 0, 0, 0, 0) * 100, budget=0)
    return claim(
        "lg-upper-bound",
        "lg (A_LG) is at most 4 alpha^(1/4)-competitive.",
        None if short.ratio <= 8 and scaled.ratio <= 16 else False,
        f"{costs_text(small, short)} The bound is 8. With large counts, where rounding plays no "
        f"part: {costs_text(large, scaled)} The bound is 16.",
        [(small, short), (large, scaled)],
    )


def quad_flow_bound() -> Claim:
    evaluator = Evaluator(load("quad"), Model(16, "quadratic"))
    witness = evaluator.judge([1])
    assert witness.policy, "the paper's policies always finish"
    cost = witness.policy.cost
    flow = witness.policy.flow
    factor = 1 + 2 * evaluator.policy.params["beta"] ** 2
    return claim(
        "quad-flow-bound",
        "quad (alg) costs at most (1 + 2 beta^2) times its own flow time.",
        None if cost <= factor * flow else False,
        f"At alpha = 16 on one job, quad costs {number_text(cost)} with a flow time of {flow}. The "
        f"bound is {factor * flow:.2f}. Counts are rounded up, as the paper prescribes.",
        [(evaluator, witness)],
    )


def quad_upper_bound() -> Claim:
    small, large = (Evaluator(load("quad"), Model(alpha, "quadratic")) for alpha in (4096, 4))
    short = _shortest_above(small, (1, 0), 20)
    steady = large.judge((32,) * 3000, budget=0)
    return claim(
        "quad-upper-bound",
        "quad (alg) is at most 20-competitive, whatever alpha is.",
        None if max(short.ratio, steady.ratio) <= 20 else False,
        f"{costs_text(small, short)} With a small alpha and a steady load, where the backlog "
        f"settles near alpha N^2 / beta^2: {costs_text(large, steady)}",
        [(small, short), (large, steady)],
    )


def burst_optimum(jobs: int, horizon: int) -> list[Fraction]:
    """Return the optimal real-valued servers of each slot, for one burst under quadratic cost.

    The formula is for alpha = 1, and holds only if no entry comes out negative.
    """
    level = Fraction(6 * jobs, horizon * (horizon + 1) * (horizon + 2))
    return [
        i * (horizon + 1 - i) * (level + Fraction(horizon + 1 - 2 * i, 24))
        for i in range(1, horizon + 1)
    ]


def burst_closed_form() -> Claim:
    n = 100
    h = 10
    price = Fraction(24 * n, h * (h + 1) * (h + 2)) + Fraction((3 * h - 2) * (h + 1), h + 2)
    first = (n * price - Fraction(h * (h - 1), 2)) / 4
    steps = (
        first - price * (i - 1) / 2 - (i - 1) * (h + 1 - Fraction(i, 2)) / 2
        for i in range(2, h + 1)
    )
    printed = list(itertools.accumulate(steps, initial=first))
    correct = burst_optimum(n, h)
    verdict = claim(
        "burst-closed-form",
        "For one burst of n jobs over H slots under quadratic cost, the optimal real-valued "
        "servers start at s(1) = (n L - H (H-1) / 2) / 4, with L = 24 n / (H (H+1) (H+2)) + "
        "(3H-2) (H+1) / (H+2), and are symmetric about the middle.",
        printed == correct,
        f"For n = {n} and H = {h} the printed servers sum to {float(sum(printed)):,.0f}, not "
        f"to {n}. The KKT conditions give s(i) = i (H+1-i) (6 n / (H (H+1) (H+2)) + "
        f"(H+1-2i) / 24), while that is positive: {', '.join(f'{float(s):.3f}' for s in correct)}.",
    )
    return verdict | {"burst": {"jobs": n, "servers": list(map(str, correct))}}


def idling_is_unbounded() -> Claim:
    model = Model(1, "quadratic", idling=True)
    sizes = (8, 32, 128, 512)
    ratios = []
    for size in sizes:
        warned = offline.optimum([0] * (size - 1) + [size] + [0] * size, model)
        surprised = offline.optimum([size] + [0] * size, model)
        ratios.append(float(surprised.lower_bound / warned.schedule.cost))
    holds, evidence = growth_verdict(sizes, ratios, "T")
    evaluator = Evaluator(load("quad"), model)
    return claim(
        "idling-unbounded",
        "With idling and quadratic cost, no online policy is competitive.",
        holds,
        "T jobs arrive in slot T of 2T, at alpha = 1. The offline schedule ramps up beforehand. "
        "Against it stands the best schedule that starts from no server in slot T, which no policy "
        f"that waits for a job can beat. {evidence}",
        [(evaluator, evaluator.judge([0] * 31 + [32] + [0] * 32))],
    )
