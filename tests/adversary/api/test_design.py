import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from fractions import Fraction

import pytest

import adversary
from adversary import Model
from adversary.compute.budget import Budget
from adversary.game import synthesis
from adversary.game.design_bounds import initial_bounds
from adversary.saved.certificate_files import pack_strategy, read_strategy
from policies.compiling.engine import CompiledPolicy
from policies.loading.specs import load
from sim.simulate import simulate
from tests.support import ROOT

# No floor is committed for it, and a table beats the simple rule.
MODEL = Model(1, "quadratic", idling=True, energy=1)
FLAGS = "--alpha 1 --switching quadratic --idling --energy 1 --peak 2"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, news = tmp_path_factory.mktemp("design"), []

    def hear(progress):
        if progress.partial:  # whenever it is stopped, the folder holds what was shown
            news.append((progress.partial, adversary.verify(folder).discrepancy))

    return adversary.design(MODEL, peak=2, out=folder, progress=hear), folder, news


@pytest.fixture
def run(made, here):
    return shutil.copytree(made[1], here / "run")


def edit(run, **changes):
    saved = json.loads((run / "result.json").read_text())
    (run / "result.json").write_text(json.dumps(saved | changes))


def test_the_bounds_close_in_and_the_folder_always_verifies(made):
    result, folder, news = made
    assert result.proved and 1 < result.lower == result.upper <= result.simple_ratio
    assert {discrepancy for _, discrepancy in news} == {None}
    lowers = [Fraction(partial["lower"]) for partial, _ in news]
    uppers = [Fraction(partial["upper"]) for partial, _ in news if partial["upper"]]
    assert lowers == sorted(lowers) and lowers[0] == 1
    assert uppers == sorted(uppers, reverse=True)
    assert len(list((folder / "certificates").iterdir())) == 3


def test_prove_gives_the_upper_bounds_for_the_exported_file(made, run, cli):
    for name, ratio in (("designed", made[0].upper), ("simple", made[0].simple_ratio)):
        proof = cli("prove", f"run/policy.py:{name}", *FLAGS.split(), "--json").json
        assert Fraction(proof["upper"]) == ratio
    found = adversary.verify(run, "run/policy.py:designed", "run/policy.py:simple")
    assert found.ok and "by running run/policy.py:designed" in " ".join(found.checked)
    script = "import policy, sys; assert policy.designed(9, 0, 1, [0, 0]) > 0"
    subprocess.run([sys.executable, "-S", "-B", "-c", script], cwd=run, check=True)


def test_the_policy_is_a_function_that_finishes_any_load(made):
    policy = pickle.loads(pickle.dumps(adversary.load(made[1]))).policy
    assert adversary.prove(policy, MODEL, peak=2).upper == made[0].upper
    for model in (MODEL, Model(9, job_size=3), Model(1, idling=True, energy=1)):
        assert simulate(load(policy).rule(model), [1, 0, 500, 1, 0, 0, 2, 1], model).finishes


def test_a_large_table_compiles():
    path = ROOT / "runs" / "reference-design" / "linear-alpha-16-peak-4"
    assert CompiledPolicy(load(adversary.load(path).policy), Model(16)).fallback_reason is None


def test_a_second_call_goes_on_from_the_saved_bounds(made, run):
    assert adversary.design(MODEL, peak=2, out=run) == made[0]
    edit(run, complete=False)
    again = adversary.design(MODEL, peak=2, out=run, time=1e-6)
    assert (again.lower, again.upper) == (made[0].lower, made[0].upper)
    assert adversary.verify(run).ok
    with pytest.raises(adversary.InputError, match="different problem"):
        adversary.design(MODEL, peak=3, out=run)
    edit(run, lower="3", upper="3", simple_ratio="3")
    with pytest.raises(adversary.InputError, match="fails its check"):
        adversary.design(MODEL, peak=2, out=run)


def test_going_on_keeps_a_copy_of_an_edited_policy_file(run):
    edited = (run / "policy.py").read_text() + "# mine\n"
    for copies in (0, 1):
        edit(run, complete=False)
        notices = adversary.design(MODEL, peak=2, out=run, time=1e-6).notices
        assert [path.read_text() for path in run.glob("policy_*.py")] == [edited] * copies
        assert sum("Its copy is policy_" in notice for notice in notices) == copies
        (run / "policy.py").write_text(edited)


@pytest.mark.parametrize("model", [Model(64), Model(5, "quadratic", idling=True, energy=1)])
def test_a_design_starts_from_the_built_in_rule(model):
    game = synthesis._Synthesis(model, 2, initial_bounds(model, 2), lambda _: None)
    game.find_first_bounds(Budget(3, timed=False))
    assert game.best.upper == adversary.prove("buffered", model, peak=2).upper


def test_forged_and_damaged_certificates_are_rejected(made, run):
    (floor,) = run.glob("certificates/floor-*")
    honest = read_strategy(floor)
    other = honest["model"] | {"idling": False}
    for contents, said in (
        (b"text", "cannot be read"),
        (pack_strategy(honest | {"model": other}), "another model"),
        (pack_strategy(honest | {"ratio": "11/10"}), "another ratio"),
        (pack_strategy(honest | {"peak": 3}), "higher peak"),
        (pack_strategy(honest | {"positions": honest["positions"][:2]}), "fails at"),
    ):
        floor.write_bytes(contents)
        assert said in adversary.verify(run).discrepancy
    floor.write_bytes(pack_strategy(honest))
    (proof,) = run.glob("certificates/simple-*")
    zipfile.ZipFile(proof, "w").close()
    assert "cannot be read" in adversary.verify(run).discrepancy


def test_a_problem_that_is_too_large_still_has_true_bounds(cli):
    cli("design", "--alpha", 16, "--peak", 10**6, "--time", 0.3, "--out", "run")
    result = adversary.load("run")
    assert result.lower >= 2.5 and result.upper is None and adversary.verify("run").ok
    assert simulate(load(result.policy).rule(Model()), [10**4], Model()).finishes


def test_prices_with_too_many_digits_are_named_as_the_cause():
    result = adversary.design(Model(2**3.5), peak=1, time=3)
    assert result.upper is None and "Round --alpha" in " ".join(result.notices)


def test_verify_says_whose_bound_it_has_checked(run):
    found = adversary.verify(run)
    bounds = [line for line in found.checked if "The lower bound" in line or "The upper" in line]
    assert bounds and all(line.startswith(("designed: ", "simple: ")) for line in bounds)
    assert "policy.py holds the proved designed and simple" in " ".join(found.not_checked)
    both = (f"{run}/policy.py:{name}" for name in ("designed", "simple"))
    assert "policy.py holds" not in " ".join(adversary.verify(run, *both).not_checked)


@pytest.mark.parametrize(
    "words", ["--job-size 2", "--capacity 3", "--initial 1", "--startup 1 --idling"]
)
def test_other_models_are_refused(words, cli):
    said = cli("design", *words.split(), status=2).output
    assert f"design does not support {words.removesuffix(' --idling')}" in said


def test_a_users_policy_file_is_not_overwritten(here):
    (here / "policy.py").write_text("mine")
    with pytest.raises(adversary.InputError, match="would overwrite"):
        adversary.design(MODEL, peak=2, out=here)


def test_proofs_and_boards_show_the_floor_only_where_it_applies(cli):
    said, ask = "No online policy can be below 2.", ("full", "--alpha", 4, "--peak", 2)
    assert said in cli("prove", *ask, "--out", "proof").output
    assert said in cli("leaderboard", *ask, "--any-length", "--out", "board").output
    for name in ("proof", "board"):
        assert "no deterministic online policy" in " ".join(adversary.verify(name).checked)
    assert adversary.load("proof").online_floor == 2
    for more in (("--floor", 1), ("--max-step", 1), ("--initial", 1)):
        assert "No online" not in cli("prove", *ask, *more, "--time", 1).output
    assert "No online" not in cli("leaderboard", *ask, "--slots", 3).output


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("runs/reference-design/*/")), ids=lambda path: path.name
)
def test_the_committed_designs_verify_and_are_those_of_the_docs(path):
    assert adversary.verify(path).discrepancy is None
    saved = json.loads((path / "result.json").read_text())
    cells = saved["model"]["switching"], saved["model"]["alpha"], saved["limits"]["peak"]
    row = "| {} | {} | {} | {} ".format(*cells, saved["lower"])
    assert row in (ROOT / "docs" / "paper.md").read_text()
