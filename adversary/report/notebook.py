"""A run in a notebook: what the terminal shows, as HTML with figures."""

import io
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from adversary.report import html_report
from adversary.report.drawing import studies, style
from adversary.report.outline import outline
from adversary.saved.documents import RunJson
from sim.errors import InputError


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with style.styled():
            self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def html(run: RunJson) -> str:
    """Return an HTML fragment with the sections that the terminal shows."""
    sections = [replace(section, parts=[]) for section in outline(run) if not section.detail]
    with style.styled():
        images = {each.name: style.render(each.figure(), "svg") for each in sections if each.figure}
    return html_report.render("notebook.html", run, sections, images)


def figure(run: RunJson) -> Figure:
    """Return the run's first figure. Raise InputError if it has none."""
    draw = next((section.figure for section in outline(run) if section.figure), None)
    if run["command"] == "stochastic":  # its report has a figure only for a range of rates
        draw = partial(studies.rates, run)
    if draw is None:
        raise InputError("This run has no figure yet.")
    with style.styled():
        drawn = draw()
    drawn.__class__ = _NotebookFigure
    return drawn
