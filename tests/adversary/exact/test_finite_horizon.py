import itertools
import math
import random
from fractions import Fraction

import pytest

import adversary
from adversary.compute.budget import Budget
from adversary.exact import finite_horizon
from adversary.exact.offline_graph import Caps
from adversary.problem.definition import Problem
from adversary.problem.evaluator import Evaluator
from adversary.problem.limits import make_limits
from policies.loading.specs import BUILTIN, load
from tests import naive
from tests.support import model_of, random_model, random_policy, vectors


def worst(policy, model, limits):
    found = finite_horizon.worst_of_fixed_length(
        Problem(Evaluator(load(policy), model), limits), Budget(30, timed=False)
    )
    assert found.optimal
    assert limits.allows(found.witness.arrivals)
    return found.witness.ratio


@pytest.mark.parametrize("row", vectors("worst_in_box"))
def test_matches_the_vectors(row):
    ratio = worst(row["policy"], model_of(row), make_limits(row["slots"], row["peak"]))
    assert ratio == Fraction(row["policy_cost"]) / Fraction(row["offline_cost"])


@pytest.mark.parametrize(("job_size", "slots", "peak"), [(1, 4, 2), (2, 3, 2), (3, 3, 1)])
@pytest.mark.parametrize("seed", range(16))
def test_equals_an_enumeration(seed, job_size, slots, peak):
    rng = random.Random(seed * 3 + job_size)
    model, (policy, memory) = random_model(rng, job_size), random_policy(rng, seed % 2)
    floor, step = rng.choice([0, 0, 0, 1]), rng.choice([None, None, 0, 1])
    expected = naive.worst_ratio(policy, model, naive.sequences(slots, peak, floor, step), memory)
    assert worst(policy, model, make_limits(slots, peak, floor, step)) == expected


@pytest.mark.parametrize("seed", range(20))
def test_caps_that_saturate_never_hide_a_worse_sequence(seed):
    """Caps far too small for the offline optimum: a pass must still find a positive path."""
    rng = random.Random(seed)
    model, (policy, memory) = random_model(rng, rng.randint(1, 2)), random_policy(rng, False)
    limits, caps = make_limits(3, 2), Caps(rng.randint(1, 2), 1, saturate=True)
    search = finite_horizon._HorizonSearch(
        Evaluator(load(policy), model), limits, Budget(30, False), caps, lambda _: None
    )
    while saturated := search.improve(caps):
        caps = caps.raised(*saturated, caps)
    assert search.best.ratio == naive.worst_ratio(policy, model, naive.sequences(3, 2), memory)


def test_around_a_trace_equals_an_enumeration():
    model, trace = adversary.Model(4), [4, 0, 2, 5]
    nearby = itertools.product(range(2, 7), [0], range(1, 4), range(3, 8))
    expected = naive.worst_ratio(BUILTIN["gamma"], model, nearby)
    assert worst("gamma", model, make_limits(around=trace, within=0.5)) == expected


def test_a_policy_that_starves_a_job_is_unbounded():
    assert worst(lambda n, s, alpha: n // 2, adversary.Model(), make_limits(5, 3)) == math.inf


def test_a_policy_whose_states_never_close_still_has_a_worst_case():
    def ticking(n, s, alpha, memory=(0,)):
        memory[0] += 1
        return n if memory[0] % 3 else 0

    model = adversary.Model(2)
    expected = naive.worst_ratio(ticking, model, naive.sequences(4, 2), (0,))
    assert worst(ticking, model, make_limits(4, 2)) == expected


def test_a_large_problem_is_refused_with_its_size():
    with pytest.raises(
        adversary.TooLarge, match=r"--peak 400 needs .*e\+\d+ joint states.*heuristic"
    ):
        adversary.search("lg", peak=400, slots=500, method="exact")


def test_a_randomised_policy_is_refused():
    with pytest.raises(adversary.PolicyError, match="not deterministic"):
        adversary.search(lambda n, s, alpha: random.randint(1, 9), method="exact", slots=6)


def test_running_out_of_budget_is_not_optimal():
    class Brief(Budget):
        def spend(self, steps):
            super().spend(steps * 20 * (steps > 10**5))

    evaluator = Evaluator(load("quad-balance"), adversary.Model(4, "quadratic"))
    found = finite_horizon.worst_of_fixed_length(
        Problem(evaluator, make_limits(48, 10)), Brief(0.5, timed=False)
    )
    assert not found.optimal
    assert "time" in found.why_not_optimal
