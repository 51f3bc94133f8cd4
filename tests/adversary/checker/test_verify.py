import json
import shutil

import numpy as np
import pytest

import adversary
from adversary import Model


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    adversary.search("lg", slots=12, peak=4, max_step=3, out=folder / "search")
    adversary.prove("lg", peak=4, out=folder / "prove")
    adversary.evaluate("lg", [3], Model(2, job_size=2), out=folder / "sized")
    adversary.prove("quad:beta=2", Model(4, job_size=2), peak=1, out=folder / "sized-proof")
    adversary.leaderboard(["lg", "full"], Model(), slots=6, peak=3, out=folder / "board")
    adversary.tune("gamma", vary={"gamma": (0, 1)}, slots=6, peak=3, trials=4, out=folder / "tune")
    return folder


def tampered(runs, tmp_path, name, change, file="result.json"):
    shutil.copytree(runs / name, tmp_path / name)
    assert adversary.verify(tmp_path / name).ok
    document = json.loads((tmp_path / name / file).read_text())
    change(document)
    (tmp_path / name / file).write_text(json.dumps(document))
    result = adversary.verify(tmp_path / name)
    assert not result.ok
    return result.discrepancy


def put(value, *path):
    def change(document):
        for key in path[:-1]:
            document = document[key]
        document[path[-1]] = value(document[path[-1]]) if callable(value) else value

    return change


@pytest.mark.parametrize(
    ("name", "change", "named"),
    [
        ("search", put(lambda a: a + 1, "arrivals", 3), "unfinished"),
        ("search", put(-1, "arrivals", 3), "arrivals"),
        ("search", put(lambda c: c + 1, "policy_cost"), "policy_cost"),
        ("search", put(lambda c: c - 1, "offline_cost"), "offline"),
        ("search", put(lambda r: r * (1 + 1e-12), "ratio"), "ratio"),
        ("search", put(9, "offline_servers", 2), "slot 3"),
        ("search", put(lambda s: [*s, 0], "policy_servers"), "after the run"),
        ("search", put(2, "limits", "peak"), "break the limits"),
        ("search", put(1, "limits", "max_step"), "break the limits"),
        ("search", put(11, "limits", "slots"), "limits say 11"),
        ("search", put(17, "model", "alpha"), "alpha"),
        ("search", put("full", "policy"), "the policy chooses"),
        ("search", put(True, "unbounded"), "unbounded"),
        ("search", put(lambda r: r + 1, "simplest", "ratio"), "simplest: ratio"),
        ("search", lambda document: document.pop("policy_servers"), "malformed"),
        ("sized", put([2, 0], "offline_served", 0), "serves jobs that it cannot"),
        ("prove", put(lambda c: [*c, 0], "cycle"), "cycle"),
        ("prove", put(2, "cycle_offline", "servers", 0), "offline"),
        ("prove", put(5, "limits", "peak"), "no decision"),
        ("prove", lambda d: d.update(upper="11", proved=False), "certificate fails"),
        ("prove", lambda d: d.update(lower="12", upper="12", ratio=12.0), ""),
        ("prove", put(None, "upper"), "proved"),
        ("sized-proof", put(lambda q: [*q, 0], "cycle_offline", "queue"), "job size"),
        ("sized-proof", put("quad:beta=9", "policy"), "does not match"),
        ("sized-proof", put("quad", "policy"), "parameters"),
        ("board", put(2, "rows", 0, "rank"), "rank"),
        ("board", put("x", "rows", 0, "error"), "error cannot be"),
        ("tune", put(0.123, "params", "gamma"), "params"),
        ("tune", lambda d: d.update(model=d["model"] | {"switching": "quadratic"}), "model"),
    ],
)
def test_a_changed_result_is_rejected(runs, tmp_path, name, change, named):
    assert named in tampered(runs, tmp_path, name, change)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (put(lambda states: states[:-1], "policy_states"), "not listed"),
        (put(lambda queues: queues[:-1], "offline_queues"), "not all listed"),
        (put(lambda count: count - 1, "decisions", 3, 3), "does not decide"),
    ],
)
def test_a_changed_certificate_is_rejected(runs, tmp_path, change, named):
    assert named in tampered(runs, tmp_path, "prove", change, "certificate.json")


@pytest.mark.parametrize("seed", range(25))
def test_lowering_any_entry_of_the_potential_is_rejected(runs, tmp_path, seed):
    """The prover's potential is the least one, so each entry is held up by some edge."""
    shutil.copytree(runs / "prove", tmp_path / "run")
    potential = np.load(tmp_path / "run" / "potential.npy")
    potential.flat[np.random.default_rng(seed).integers(potential.size)] -= 1
    np.save(tmp_path / "run" / "potential.npy", potential)
    assert "certificate fails" in adversary.verify(tmp_path / "run").discrepancy


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda potential: potential + 10**6, "start"),
        (lambda potential: np.full(potential.shape, -(2**63)), "fails"),
        (lambda potential: potential.astype(float), "misshapen"),
        (lambda potential: potential.astype(object), "cannot be read"),
    ],
)
def test_a_shifted_overflowing_or_pickled_potential_is_rejected(runs, tmp_path, change, named):
    shutil.copytree(runs / "prove", tmp_path / "run")
    np.save(tmp_path / "run" / "potential.npy", change(np.load(tmp_path / "run" / "potential.npy")))
    assert named in adversary.verify(tmp_path / "run").discrepancy


def test_a_users_policy_runs_only_if_it_is_named(here):
    text = "open('ran', 'w').close()\ndef f(n, s, alpha, k=2): return n / k\n"
    (here / "p.py").write_text(text)
    adversary.prove("p.py:f:k=3", peak=3, out="run")
    (here / "ran").unlink()
    (here / "p.py").write_text(text + "# edited\n")
    unnamed = adversary.verify("run")
    assert unnamed.ok
    assert not (here / "ran").exists()
    assert any("p.py:f" in line for line in unnamed.not_checked)
    assert any("by running p.py:f" in line for line in adversary.verify("run", "p.py:f").checked)
    (here / "p.py").write_text("def f(n, s, alpha, k=2): return n")
    assert not adversary.verify("run", "p.py:f").ok


def test_a_run_cannot_pass_a_file_off_as_built_in(runs, here):
    (here / "lg:x.py").write_text("open('ran', 'w').close()")
    tampered(runs, here, "search", put("nothing:x.py:f", "policy"))
    assert not (here / "ran").exists()


def test_an_example_cannot_bring_a_policy_of_its_own(runs, tmp_path):
    other = adversary.evaluate("fraction:share=0.01", [4] * 60).to_json()
    lower = {"lower": f"{other['policy_cost']}/{other['offline_cost']}", "ratio": other["ratio"]}
    claim = {"example": other, "lead_in": other["arrivals"], "cycle": [], "upper": None}
    forged = tampered(runs, tmp_path, "prove", lambda d: d.update(claim | lower, proved=False))
    assert "the policy chooses" in forged
