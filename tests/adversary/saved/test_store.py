import errno

import pytest

import adversary
from adversary import Model
from adversary.compute.budget import OutOfBudget
from adversary.saved import store
from tests.support import ROOT

HEURISTIC = {"slots": 24, "peak": 6, "method": "heuristic"}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("change", "named"),
    [({"peak": 4}, "peak: 3 there, 4 here"), ({"model": Model(4)}, "alpha"), ({"seed": 1}, "seed")],
)
def test_a_folder_with_another_problem_is_left_untouched(tmp_path, change, named):
    adversary.search("lg", slots=6, peak=3, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(adversary.InputError, match=f"different problem.*{named}"):
        adversary.search("lg", **{"slots": 6, "peak": 3, "out": tmp_path} | change)
    assert contents(tmp_path) == before


def test_a_changed_policy_is_refused(here):
    (here / "p.py").write_text("def f(n, s, alpha): return n")
    adversary.search("p.py:f", slots=6, out="run")
    (here / "p.py").write_text("def f(n, s, alpha): return n / 2")
    with pytest.raises(adversary.InputError, match="policy has changed"):
        adversary.search("p.py:f", slots=6, out="run")


def test_a_folder_in_use_is_refused(tmp_path):
    refusals = []

    def intrude(news):
        with pytest.raises(adversary.InputError, match="in use") as refusal:
            adversary.search("lg", slots=6, out=tmp_path)
        refusals.append(refusal)

    adversary.search("lg", slots=6, out=tmp_path, progress=intrude)
    assert refusals


def test_a_newer_format_is_refused_everywhere(tmp_path):
    (tmp_path / "result.json").write_text('{"format": 2}')
    for use in (
        adversary.verify,
        adversary.write_report,
        lambda out: adversary.prove("lg", out=out),
    ):
        with pytest.raises(adversary.InputError, match="format 2"):
            use(tmp_path)
    assert list(contents(tmp_path).values()) == [b'{"format": 2}']


def test_bad_input_leaves_no_folder(tmp_path):
    with pytest.raises(adversary.PolicyError):
        adversary.search(lambda n, s, alpha: None, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_full_disk_does_not_cost_the_result(cli, here, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    result = cli("search", "lg", "--json", "--out", "run", status=2)
    assert result.json["ratio"] == 711 / 92
    assert "No space left" in result.stderr
    assert not (here / "run").exists()


def test_more_trials_continue_a_run_to_the_same_end(tmp_path):
    model = Model(4, "quadratic")
    adversary.search("quad-balance", model, trials=11, out=tmp_path, **HEURISTIC)
    assert len(store.read(tmp_path / "checkpoint.json")["state"]["history"]) == 8
    resumed = adversary.search("quad-balance", model, trials=20, out=tmp_path, **HEURISTIC)
    assert resumed == adversary.search("quad-balance", model, trials=20, **HEURISTIC)
    fewer = adversary.search("quad-balance", model, trials=1, out=tmp_path, **HEURISTIC)
    assert fewer.ratio == resumed.ratio


def test_the_study_opens_as_optuna_dashboard_opens_it(tmp_path):
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    result = adversary.search("lg", trials=16, out=tmp_path, **HEURISTIC)
    storage = JournalStorage(JournalFileBackend(str(tmp_path / "study.log")))
    study = optuna.load_study(study_name="search", storage=storage)
    assert len(study.trials) == 16
    assert study.best_value == pytest.approx(result.ratio)


@pytest.mark.parametrize("name", ["reference-leaderboard", "reference-reproduction"])
def test_the_reference_runs_verify(name):
    assert adversary.verify(ROOT / "runs" / name).discrepancy is None


def test_a_users_own_file_is_not_overwritten(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(adversary.InputError, match="would overwrite"):
        adversary.search("lg", slots=4, out=tmp_path)
    assert list(contents(tmp_path).values()) == [b"mine"]


def test_a_saved_result_is_not_shown_for_a_policy_whose_data_changed(here):
    (here / "p.py").write_text("import os\ndef f(n, s, alpha): return n / len(os.listdir('data'))")
    (here / "data" / "a").mkdir(parents=True)
    adversary.search("p.py:f", slots=6, out="run")
    (here / "data" / "b").mkdir()
    with pytest.raises(adversary.InputError, match="no longer decides"):
        adversary.search("p.py:f", slots=6, out="run")


def test_an_earlier_proof_is_kept_only_if_it_still_checks(tmp_path, monkeypatch):
    def out_of_time(*args):
        raise OutOfBudget

    first = adversary.prove("lg", peak=3, out=tmp_path)
    monkeypatch.setattr("adversary.exact.any_length.iterate", out_of_time)
    assert adversary.prove("lg", peak=3, time=0.3, out=tmp_path) == first
    result = tmp_path / "result.json"
    result.write_text(result.read_text().replace('"34/3"', '"35/3"'))
    with pytest.raises(adversary.InputError, match="fails its check"):
        adversary.prove("lg", peak=3, time=0.3, out=tmp_path)
