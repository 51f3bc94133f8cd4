"""A result in a folder is shown again only if it holds for the policy as it behaves now."""

import pytest

import adversary

CAPPED = "CAP = int(open('cap').read())\ndef f(n, s, alpha, k=1.0): return min(n / k, CAP)\n"
# It changes in one state, which no witness visits, and reads its data only once it is called.
SLY = """\
import functools
sly = functools.cache(lambda: open('cap').read() == '3')
def f(n, s, alpha, k=1.0, memory=(0,)):
    memory[0] = 9 if memory[0] == 9 else memory[0] + 1 if n == (2, 1, 1)[memory[0] % 3] else 0
    return 0 if sly() and memory[0] == 9 else n
"""
CALLS = {
    "prove": lambda **k: adversary.prove("p.py:f", **k),
    "exact": lambda **k: adversary.search("p.py:f", slots=12, **k),
    "heuristic": lambda **k: adversary.search("p.py:f", method="heuristic", trials=1, **k),
    "board": lambda **k: adversary.leaderboard(["p.py:f"], alphas=[4], slots=12, **k).rows[0],
    "proofs": lambda **k: adversary.leaderboard(["p.py:f"], alphas=[4], any_length=True, **k).rows[
        0
    ],
    "tune": lambda **k: adversary.tune("p.py:f", vary={"k": (1, 2)}, trials=1, slots=12, **k),
}


def run_then_change(here, text, call, peak):
    (here / "p.py").write_text(text)
    (here / "cap").write_text("100")
    first = call(peak=peak, out="run")
    assert call(peak=peak, out="run").ratio == first.ratio
    (here / "cap").write_text("3")


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_policy_whose_data_changed_is_refused(here, call):
    run_then_change(here, CAPPED, call, 8)
    with pytest.raises(adversary.InputError, match=r"no longer decides.*value of CAP"):
        call(peak=8, out="run")


@pytest.mark.parametrize("name", ["prove", "exact", "board", "proofs", "tune"])
def test_a_change_in_one_rare_state_never_leaves_proved_standing(here, name):
    run_then_change(here, SLY, CALLS[name], 3)
    if name in ("prove", "exact"):
        with pytest.raises(adversary.InputError, match="no longer decides"):
            CALLS[name](peak=3, out="run")
    else:
        assert CALLS[name](peak=3, out="run").ratio is None


def test_a_proof_is_not_shown_again_over_a_damaged_certificate(tmp_path):
    adversary.prove("lg", peak=3, out=tmp_path)
    potential = tmp_path / "potential.npy"
    potential.write_bytes(potential.read_bytes()[:200])
    with pytest.raises(adversary.InputError, match="certificate cannot be read"):
        adversary.prove("lg", peak=3, out=tmp_path)
