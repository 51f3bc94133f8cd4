"""A gate compares exactly, and a second gate never weakens the first."""

import pytest

import adversary

SEARCH = "search", "quad", "--peak", 4, "--slots", 16


@pytest.mark.parametrize("objective", [(), ("--objective", "wait"), ("--objective", "ratio")])
def test_each_gate_fails_beside_the_other_as_it_does_alone(objective, cli):
    ratio = cli(*SEARCH, "--json").json["ratio"]
    wait = cli(*SEARCH, "--objective", "wait", "--json").json["service"]["policy"]["longest_wait"]
    both = *SEARCH, *objective, "--max-wait"
    assert "--max-wait" in cli(*both, wait - 1, "--max-ratio", 100, status=1).stderr
    assert "--max-ratio" in cli(*both, 100, "--max-ratio", ratio - 1e-9, status=1).stderr
    passed = cli(*both, wait, "--max-ratio", ratio + 1e-9, "--out", "run")
    assert "NOT PROVED" not in passed.stderr
    assert adversary.verify("run/ratio" if "wait" in objective else "run/wait").ok


def test_a_bound_above_the_limit_by_less_than_a_float_fails(cli):
    proof = "prove", "lg", "--peak", 8, "--require-proof", "--max-ratio"
    cli(*proof, "34/3")
    cli(*proof, "11.33333333333333333333", status=1)
    cli(*proof, "11.33333333333333333334")


def test_the_ratio_of_a_witness_is_compared_exactly(cli):
    words = "eval", "full", "--arrivals", "2", "--alpha", 0.7, "--max-ratio"
    assert "Warning" not in cli(*words, "12/11").stderr  # 4.8 against 4.4
    cli(*words, "1.0909090909090909090", status=1)


def test_a_rare_draw_is_met_and_what_could_be_missed_is_said(cli, here):
    (here / "p.py").write_text(
        "def f(n, s, alpha, rng, memory=(0,)):\n"
        "    memory[0] = memory[0] or 1 + (rng.random() >= 0.05)\n"
        "    return n if memory[0] == 1 else 1"
    )
    words = "eval", "p.py:f", "--alpha", 4, "--arrivals", "(3 0 0) x 400", "--seed", 14, "--json"
    failed = cli(*words, "--max-ratio", 1.05, status=1)
    always, never = (
        adversary.evaluate(policy, [3, 0, 0] * 400, adversary.Model(4)).ratio
        for policy in ("full", lambda n, s, alpha: 1)
    )
    low, high = failed.json["expected"]["interval"]
    assert low < 0.05 * always + 0.95 * never < high
    assert "1,000 runs" in failed.stderr and "up to 0.46%" in failed.stderr
