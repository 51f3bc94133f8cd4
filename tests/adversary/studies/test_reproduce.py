import pytest

import adversary
from adversary import Model
from adversary.studies import paper_figures, worst_case_claims
from adversary.studies.gamma_lower_bound import constant_load_cost
from policies.loading.specs import BUILTIN, load
from tests import naive
from tests.promises.surface import json_keys
from tests.support import released_lines, vectors


def test_the_paper_recomputed(tmp_path):
    result = adversary.reproduce(out=tmp_path)
    assert result.lower_bound["exponent"] == pytest.approx(0.25, abs=0.02)
    rows = {row["alpha"]: row for row in result.lower_bound["rows"]}
    least = [rows[alpha]["ratio"] for alpha in (16, 256, 4096, 65536)]
    assert least == pytest.approx([2.00, 4.06, 8.03, 16.02], abs=0.01)
    assert all(abs(row["gamma"] - 0.25) < 0.03 for row in rows.values())
    assert all(row["search"]["ratio"] > 5 * row["ratio"] for row in rows.values())

    assert {
        claim["id"]: claim["verdict"] for claim in result.claims if claim["verdict"] != "holds"
    } == {
        "lg-upper-bound": "refuted",
        "quad-flow-bound": "refuted",
        "quad-upper-bound": "refuted",
        "burst-closed-form": "refuted",
        "alg3-sublinear": "refuted",
        "alg2-light-traffic": "open",
    }
    off = [
        (bar["policy"], bar["rate"])
        for bar in result.figures
        if bar["figure"] < 6 and not bar["matches"]
    ]
    assert off == [("quad:beta=4", 5)]

    released = {line for line in released_lines() if line.startswith("json reproduce")}
    assert released - set(json_keys(result.to_json(), "json reproduce")) == set()
    assert adversary.verify(tmp_path).ok
    assert adversary.verify(tmp_path / "witnesses" / "quad-upper-bound").ok
    assert "alpha^0.25" in adversary.write_report(tmp_path).read_text()


def test_a_verdict_follows_the_computation(monkeypatch):
    monkeypatch.setitem(BUILTIN, "lg", BUILTIN["sqrt-burst"])
    assert worst_case_claims.lg_upper_bound()["verdict"] == "open"
    monkeypatch.setitem(BUILTIN, "full", lambda n, s, alpha: n / 4)
    assert worst_case_claims.full_is_2_competitive()["verdict"] == "refuted"


def test_the_printed_bars_are_the_papers():
    ours = [
        (figure.number, policy, figure.model, list(figure.rates), list(printed))
        for figure in paper_figures.FIGURES
        for policy, printed in figure.printed.items()
    ]
    assert ours == [
        (
            row["figure"],
            row["policy"],
            Model(row["alpha"], row["switching"]),
            row["rates"],
            row["printed"],
        )
        for row in vectors("paper_figures")
    ]


def test_the_corrected_optimum_for_one_burst():
    expected = [8.295, 13.432, 15.909, 16.227, 14.886, 12.386, 9.227, 5.909, 2.932, 0.795]
    assert [round(float(s), 3) for s in worst_case_claims.burst_optimum(100, 10)] == expected


@pytest.mark.parametrize("policy", ["gamma", "lg", "balance-step", "quad-balance"])
@pytest.mark.parametrize("slots", [1, 7, 200, 201])
def test_skipping_the_repeats_of_a_constant_load_changes_nothing(policy, slots):
    cost = constant_load_cost(load(policy).rule(Model(16)), 5, slots, 16)
    assert cost == naive.policy_run(BUILTIN[policy], [5] * slots, Model(16))[0]
