"""A short --time holds for all that follows the search too."""

from dataclasses import replace

import pytest

import adversary
from adversary.problem import evaluator
from sim import offline


@pytest.fixture
def budgets(monkeypatch):
    """The budgets given to an optimum that is never exact."""
    given = []

    def noted(arrivals, model, budget):
        given.append(budget)
        found = offline.optimum(arrivals, model, 0)
        return replace(found, lower_bound=found.lower_bound / 2)

    monkeypatch.setattr(evaluator, "_optimum", noted)
    return given


def test_a_short_search_gives_the_optimum_a_share_of_its_time(budgets):
    adversary.search("lg", method="heuristic", time=0.1, jobs=1)
    assert 0 < max(budgets) <= offline.BUDGET / 100


def test_a_count_of_trials_gives_the_optimum_its_whole_budget(budgets):
    adversary.search("lg", method="heuristic", trials=1, jobs=1)
    assert max(budgets) == offline.BUDGET


def test_a_tuning_out_of_time_tries_only_what_its_result_needs(budgets):
    limits = {"slots": 100, "peak": 40}
    tuned = adversary.tune("gamma", vary={"gamma": (0.5, 1.0)}, **limits, time=0.001, jobs=1)
    assert len(tuned.trials) == 2  # the default, and one within the range
    assert 0.5 <= tuned.params["gamma"] <= 1
    assert max(budgets) <= offline.BUDGET / 10
