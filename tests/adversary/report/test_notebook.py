import dataclasses
import json
import pickle

import nbclient
import nbformat
import pandas as pd
import pytest
from matplotlib.figure import Figure

import adversary
from adversary import Model
from tests.support import ROOT

NAME = "<img src=x onerror=alert(1)>$x$"
SAMPLES = ROOT / "tests" / "samples" / "974775a"
# Fraction keeps it from numba, and its memory sends it to worker processes.
IN_PARALLEL = """\
from fractions import Fraction
STEPS = 3
def cell(n, s, alpha, memory=(0,)):
    memory[0] = (memory[0] + n) % STEPS
    return Fraction(n, 2 + memory[0])
found = [adversary.search(cell, slots=9, method="heuristic", trials=2, jobs=k) for k in (1, 2)]
assert found[0] == found[1]
"""


@pytest.fixture(scope="module")
def board():
    def named(n, s, alpha):
        return n / 3

    named.__name__ = NAME
    return adversary.leaderboard([named, "lg", lambda n, s, alpha: NAME], Model(4), slots=6)


def test_the_example_runs_in_a_real_kernel(here, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(IN_PARALLEL))
    nbclient.NotebookClient(notebook, timeout=600).execute()
    shown = [cell.outputs[-1].data for cell in notebook.cells[:-1] if cell.cell_type == "code"]
    assert "Over every length" in shown[0]["text/html"]
    assert "image/png" in shown[1]
    assert "Warning" not in str([cell.get("outputs") for cell in notebook.cells[:-1]])
    assert "competitive ratio" in shown[3]["text/html"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("eval", adversary.Evaluation),
        ("search-near", adversary.SearchResult),
        ("unfinished-search", adversary.SearchResult),
        ("prove", adversary.Proof),
        ("leaderboard", adversary.Leaderboard),
        ("tune", adversary.Tuning),
        (ROOT / "runs/reference-design/linear-alpha-2-peak-2", adversary.Design),
        ("reproduce", adversary.Reproduction),
        ("stochastic", adversary.StochasticResult),
    ],
)
def test_a_saved_run_loads_and_shows_itself(name, kind):
    result = adversary.load(SAMPLES / name)
    assert type(result) is kind
    assert result.to_json() == json.loads((SAMPLES / name / "result.json").read_text())
    assert repr(result).startswith(f"<{kind.__name__} ")
    assert len(repr(result)) < 230
    assert isinstance(result.plot(), Figure)
    assert "<h1>" in result._repr_html_()


def test_a_changed_run_does_not_load(tmp_path):
    saved = adversary.evaluate("lg", [1]).to_json()
    (tmp_path / "result.json").write_text(json.dumps(saved | {"ratio": 9.0}))
    with pytest.raises(adversary.InputError, match="ratio is saved as 9"):
        adversary.load(tmp_path)


def test_the_parts_of_a_result_show_themselves_and_names_stay_text(board):
    simplest = pickle.loads(pickle.dumps(adversary.search("lg", slots=9).simplest))
    for result in (board, *board.rows, simplest):
        assert "<img src=x" not in result._repr_html_()
    assert "&lt;img src=x" in board._repr_html_()
    assert "lg: alpha 16" in repr(simplest)
    assert isinstance(board.rows[0].plot(), Figure)
    with pytest.raises(adversary.InputError, match="not a number"):
        board.rows[2].plot()


def test_rows_make_a_data_frame_as_they_are(board):
    frame = pd.DataFrame(board.rows)
    assert not [column for column in frame if column.startswith("_")]
    assert frame["ratio"].tolist()[:2] == [row.ratio for row in board.rows[:2]]
    assert frame["any_length"][0]["proved"]
    assert {"params", "ratio"} <= set(pd.DataFrame(adversary.load(SAMPLES / "tune").trials))
    assert dataclasses.replace(board.rows[0], ratio=1).to_json() == board.rows[0].to_json()


def test_a_result_gets_a_report_in_its_folder_or_a_new_one(here):
    saved, unsaved = (adversary.evaluate("lg", [2], out=out) for out in ("run", None))
    assert adversary.write_report(saved) == here / "run" / "report.html"
    assert adversary.write_report(unsaved).parent.parent.name == "runs"
    assert "Ratio" in adversary.write_report(unsaved, "there").read_text()
    assert adversary.write_report(unsaved, "page.html").resolve() == here / "page.html"
    with pytest.raises(adversary.InputError, match="Name the folder"):
        adversary.verify(unsaved)


def test_a_progress_bar_is_shown_on_request(capsys, monkeypatch):
    monkeypatch.setattr("adversary.report.progress._QUIET_SECONDS", 0)
    adversary.search("lg", slots=4, progress=True)
    assert capsys.readouterr().err.startswith("[0 s] ")
