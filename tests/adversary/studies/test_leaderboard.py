import pytest

import adversary
from adversary import Model
from adversary.api.arguments import make_setting
from adversary.api.search import Search
from adversary.compute.effort import Effort
from adversary.studies import cell, leaderboard
from policies.loading import load


def broken(n, s, alpha):
    return 1 / (3 - n)


def test_rows_are_ranked_and_a_failure_sinks_only_itself(tmp_path):
    policies = ["full", broken, "lg", lambda n, s, alpha: n // 2, lambda n, s, alpha: n]
    board = adversary.leaderboard(policies, alphas=[16], slots=7, peak=3, out=tmp_path)
    assert [row.policy for row in board.rows] == ["lg", "full", "<lambda>#5", "<lambda>", "broken"]
    assert [row.to_json()["rank"] for row in board.rows] == [1, 2, 2, 4, None]
    assert (board.rows[0].ratio, board.rows[0].optimal) == (4.08, True)
    assert board.rows[3].unbounded
    assert "ZeroDivisionError" in board.rows[4].error
    assert adversary.verify(tmp_path).ok
    assert adversary.verify(tmp_path / board.rows[0].to_json()["run"]).ok


def test_the_poisson_cost_of_serving_at_once_is_the_rate_when_switching_is_free():
    (row,) = adversary.leaderboard(["full"], Model(0), slots=3, peak=8).rows
    assert row.poisson_cost == pytest.approx(4, rel=0.03)


def test_a_policy_is_tried_on_the_others_witnesses():
    setting = make_setting(12, 3, 0, None, None, None)
    ours = Search(load("gamma"), Model(), setting, Effort("heuristic", trials=1))
    weak = cell.search_cell(ours) | adversary.evaluate("gamma", [1] * 12).to_json()
    rival = adversary.search("lg", slots=12, peak=3).to_json()
    improved = cell.try_witnesses(ours, weak, [weak, rival])
    assert (improved["witness_of"], improved["arrivals"]) == ("lg", rival["arrivals"])
    assert improved["ratio"] == adversary.evaluate("gamma", rival["arrivals"]).ratio


def test_finished_cells_are_skipped(tmp_path, monkeypatch):
    def run():
        return adversary.leaderboard(["lg", "full"], alphas=[1, 4], slots=6, out=tmp_path, jobs=1)

    first, searched = run(), []
    (tmp_path / "cells" / "03-lg" / "result.json").unlink()
    search = leaderboard.search_cell
    monkeypatch.setattr(leaderboard, "search_cell", lambda one: searched.append(one) or search(one))
    assert run().rows == first.rows
    assert [(one.policy.name, one.model.alpha) for one in searched] == [("lg", 4)]


def test_on_a_trace_each_row_is_an_evaluation():
    trace = [5, 0, 9, 2, 0, 0, 7]
    for row in adversary.leaderboard(["lg", "quad"], Model(4), trace=trace).rows:
        assert row.ratio == adversary.evaluate(row.policy, trace, Model(4)).ratio
    with pytest.raises(adversary.InputError, match="--trace fixes"):
        adversary.leaderboard(trace=trace, peak=3)
