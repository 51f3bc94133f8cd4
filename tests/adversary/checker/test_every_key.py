"""Every key of every kind of run is changed in turn. `verify` catches it, or names it."""

import copy
import json
import re
import shutil
from fractions import Fraction

import pytest

import adversary
from adversary import Model
from adversary.api.request import Request
from adversary.saved.repeat_command import command_line
from adversary.studies import worst_case_claims
from tests.support import ROOT

SMALL = {"slots": 5, "peak": 2}
IDLE = Model(2, idling=True, energy=1)


def mine(n, s, alpha, k=2):
    return n / k


def coin(n, s, alpha, rng):
    return n if rng.random() < 0.5 else 1


def broken(n, s, alpha):
    return None


def reproduction(out):
    saved = json.loads((ROOT / "runs" / "reference-reproduction" / "result.json").read_text())
    saved["claims"] = [worst_case_claims.quad_flow_bound(), worst_case_claims.burst_closed_form()]
    request = Request("reproduce")
    saved |= {"repeat": request.repeat, "request": request.saved}
    (out / "result.json").write_text(json.dumps(saved))


RUNS = {
    "eval": lambda out: adversary.evaluate("quad:beta=2", [3, 1], Model(2, job_size=2), out=out),
    "starving": lambda out: adversary.evaluate("fraction:share=0", [3], out=out),
    "search": lambda out: adversary.search("gamma:gamma=0.5", max_step=1, out=out, **SMALL),
    "near": lambda out: adversary.search(mine, around=[4, 2, 6], within=0.5, out=out),
    "prove": lambda out: adversary.prove("quad:beta=2", Model(4), peak=2, out=out),
    "idle": lambda out: adversary.prove("lg", Model(idling=True, energy=1), peak=1, out=out),
    "board": lambda out: adversary.leaderboard(["lg", broken], alphas=[1, 4], out=out, **SMALL),
    "proofs": lambda out: adversary.leaderboard(
        ["lg"], alphas=[4], peak=[1, 2], any_length=True, out=out
    ),
    "tune": lambda out: adversary.tune("gamma", vary={"gamma": (0, 1)}, trials=2, out=out, **SMALL),
    "tune-proofs": lambda out: adversary.tune(
        "gamma", Model(4), vary={"gamma": (0, 1)}, trials=2, peak=1, any_length=True, out=out
    ),
    "drawn": lambda out: adversary.evaluate(
        "random-delayed-off", [2, 0, 0, 1], IDLE, seed=3, out=out
    ),
    "drawn-search": lambda out: adversary.search(coin, trials=1, jobs=1, out=out, **SMALL),
    "drawn-tune": lambda out: adversary.tune(
        "random-delayed-off", IDLE, vary={"wait": (2, 5)}, trace=[2, 0, 0, 1], trials=2, out=out
    ),
    "design": lambda out: adversary.design(Model(2), peak=1, out=out),
    "stochastic": lambda out: adversary.stochastic("alg1", 2, Model(1), out=out),
    "reproduce": reproduction,
}


def changes(value, path=()):
    """Each path to a value, with another value for it. Of a list, both ends are changed."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from changes(item, (*path, key))
    elif isinstance(value, list) and value:
        for index in {0, len(value) - 1}:
            yield from changes(value[index], (*path, index))
    elif isinstance(value, bool):
        yield path, not value
    elif isinstance(value, str):
        yield path, str(Fraction(value) + 1) if re.fullmatch(r"[\d/]+", value) else value + " x"
    else:
        yield path, [1] if value == [] else (value or 0) + 1


@pytest.mark.usefixtures("few_samples")
@pytest.mark.parametrize("name", RUNS)
def test_a_change_is_caught_or_named_as_not_checked(name, tmp_path):
    RUNS[name](tmp_path)
    assert adversary.verify(tmp_path).discrepancy is None
    honest, missed = json.loads((tmp_path / "result.json").read_text()), []
    for path, value in changes(honest):
        forged = place = copy.deepcopy(honest)
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value
        (tmp_path / "result.json").write_text(json.dumps(forged))
        try:
            found = adversary.verify(tmp_path)
        except adversary.InputError:
            continue
        named = set(re.findall(r"\w+", " ".join(found.not_checked))) - {"repeat", "policy", "ratio"}
        keys = [key for key in path if isinstance(key, str)]
        if found.ok and not named & set(
            keys if name in ("stochastic", "reproduce") else keys[-2:] + keys[:1]
        ):
            missed.append(path)
    assert missed == []


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"policy": "quad:beta=9", "params": {}}, "does not match"),
        ({"repeat": "adversary prove quad:beta=2 --alpha 4 --peak 9"}, "--alpha 4 --peak 2"),
        ({"repeat": "adversary prove lg --alpha 4 --peak 2"}, "prove quad:beta=2"),
        ({"repeat": "adversary prove quad:beta=2 --alpha 4 --peak 2 --idling"}, "repeat is not"),
        ({"unbounded_proved": True}, "unbounded_proved"),
        ({"joint_states": 5}, "joint_states"),
    ],
)
def test_a_proof_cannot_claim_another_question(change, said, tmp_path):
    saved = RUNS["prove"](tmp_path).to_json()
    (tmp_path / "result.json").write_text(json.dumps(saved | change))
    assert said in adversary.verify(tmp_path).discrepancy


@pytest.mark.parametrize(
    ("key", "value"),
    [("policies", ["lg"]), ("limits", {"peak": 9, "floor": 0, "max_step": None})],
)
def test_a_request_and_its_command_cannot_be_swapped_together(key, value, tmp_path):
    saved = RUNS["prove"](tmp_path).to_json()
    saved["request"][key] = value
    saved["repeat"] = command_line(saved["request"])
    (tmp_path / "result.json").write_text(json.dumps(saved))
    assert f"request in its {key}" in adversary.verify(tmp_path).discrepancy


def test_each_named_policy_checks_only_its_own_rows(here):
    (here / "a.py").write_text("def f(n, s, alpha): return n")
    (here / "b.py").write_text("def f(n, s, alpha): return n / 3")
    adversary.leaderboard(["a.py:f", "b.py:f"], Model(), slots=5, out="run")
    for ours, other in ("ab", "ba"):
        found = adversary.verify("run", f"./{ours}.py:f")
        assert f"The decisions of {ours}.py:f, by running ./{ours}.py:f again." in found.checked
        assert f"{other}.py" not in " ".join(found.checked)
        assert f"those of {other}.py:f" in " ".join(found.not_checked)
    assert adversary.verify("run", "b.py:f", "a.py:f").ok
    shutil.copy("a.py", "c.py")
    with pytest.raises(adversary.InputError, match="not clear which"):
        adversary.verify("run", "c.py:f")
