"""A high ratio is called the worst, and a bound says for whom it holds."""

import io
import json

import pytest
from rich.console import Console

from adversary.report import html_report, terminal
from adversary.report.outline import outline
from adversary.report.progress import ProgressDisplay
from adversary.saved.progress_updates import Progress
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples" / "format-1"
DESIGN = ROOT / "runs" / "reference-design" / "linear-alpha-2-peak-2"


def saved(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize(
    ("folder", "said"),
    [
        (SAMPLES / "search", "worst ratio so far 4.1224"),
        (SAMPLES / "prove", "worst ratio so far 11.3333"),
        (SAMPLES / "tune", "best setting so far has ratio 2.6052"),
        (DESIGN, "lower bound for any online policy 1.75, best policy so far 1.75"),
    ],
)
def test_the_progress_line_says_whose_ratio_it_shows(folder, said, capsys, monkeypatch):
    monkeypatch.setattr("adversary.report.progress._QUIET_SECONDS", 0)
    display = ProgressDisplay()
    display.hear(Progress(partial=saved(folder)))
    display.refresh()
    assert said in capsys.readouterr().err


def test_a_heuristic_search_reports_the_worst_found():
    assert outline(saved(SAMPLES / "search"))[0].headline == (
        "Worst ratio at least 4.1224: the worst found after 8 trials, not proved"
    )


def test_the_lower_bound_of_a_design_is_never_called_a_floor():
    run, printed = saved(DESIGN), io.StringIO()
    terminal.show(run, Console(file=printed, width=200))
    title = html_report.drawings(outline(run))["bounds"]().axes[0].get_title()
    assert "lower bound for every online policy, 1.75" in title
    assert "No online policy can be below 7/4 (1.75). This lower bound" in printed.getvalue()
    assert "floor" not in printed.getvalue()


def test_a_search_near_a_trace_says_what_changed():
    facts = outline(saved(SAMPLES.parent / "974775a" / "search-near"))[1].facts
    assert facts["changed"] == "4 jobs added in 1 slot, 2 removed in 2 slots"
    assert facts["original trace"] == "the ratio is 1.75"
