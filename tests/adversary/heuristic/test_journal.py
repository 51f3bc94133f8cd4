"""Seeded proposals. If a release of Optuna changes them, `--seed` no longer repeats older runs."""

import pytest
from optuna.distributions import FloatDistribution, IntDistribution

from adversary.heuristic import optuna_study, search_space
from adversary.problem.limits import Limits


def last_proposal(distributions, direction):
    """Run three batches: TPE takes over from random sampling in the third."""
    history = []
    for seed in range(3):
        for params in optuna_study.propose(distributions, history, direction, 8, seed):
            history.append((params, 7 * len(history) % 24))
    return history[-1][0]


def test_a_seed_fixes_the_proposals_of_a_search():
    proposed = last_proposal(search_space.distributions(Limits(slots=200, peak=16)), "maximize")
    whole = {"family": "sigma2", "height": 1, "period": 7, "horizon": 54}
    assert proposed == pytest.approx(whole | {"duty": 0.96421216, "heat": 0.18116190})


def test_a_seed_fixes_the_proposals_of_a_tuning():
    ranges = {"share": FloatDistribution(0, 4), "window": IntDistribution(1, 30)}
    assert last_proposal(ranges, "minimize") == pytest.approx({"share": 2.48798811, "window": 8})
