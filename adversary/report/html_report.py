"""A run as one HTML file that works offline, with its figures also as SVG and PDF."""

import base64
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import jinja2

from adversary.report.drawing import style
from adversary.report.outline import outline
from adversary.report.section import Section
from adversary.report.sections import leaderboard
from adversary.report.sparklines import sparklines
from adversary.saved.documents import RunJson
from adversary.saved.progress_updates import Listener, Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[], "Figure"]
Mapper = Callable[
    [Callable[[Drawing], dict[str, bytes]], Iterable[Drawing]], Iterable[dict[str, bytes]]
]


def drawings(sections: list[Section]) -> dict[str, Drawing]:
    """Return the function that draws each section's figure, by the section's name."""
    every = [each for section in sections for each in (section, *section.parts)]
    return {section.name: section.figure for section in every if section.figure}


def report_files(run: RunJson, progress: Listener, mapper: Mapper = map) -> dict[str, bytes]:
    """Return the contents of report.html, the figures and a leaderboard's tables, by file name.

    `mapper` works like `map`, and may draw the figures in parallel.
    """
    sections = outline(run)
    figures = drawings(sections)
    files: dict[str, bytes] = {}
    images: dict[str, bytes] = {}
    for name, formats in zip(figures, mapper(_svg_and_pdf, figures.values()), strict=True):
        stem = "figures/" + re.sub(r"[^\w-]", "-", name)  # a saved name never leaves the folder
        files |= {f"{stem}.{extension}": contents for extension, contents in formats.items()}
        images[name] = formats["svg"]
        if progress:
            progress(Progress(fraction=len(images) / len(figures)))
    texts = {"report.html": render("report.html", run, sections, images)}
    if run["command"] == "leaderboard":
        texts |= leaderboard.exports(run)
    return files | {name: text.encode(errors="replace") for name, text in texts.items()}


def _svg_and_pdf(draw: Drawing) -> dict[str, bytes]:
    """Draw a figure, and return the contents of its files by extension."""
    with style.styled():
        figure = draw()
        return {extension: style.render(figure, extension) for extension in ("svg", "pdf")}


def warm_up() -> None:
    """Load the templates, matplotlib and its fonts, so that the first report is quick."""
    _template("report.html")
    _svg_and_pdf(lambda: style.panels(1, 1)[0])


def render(
    template: str, run: RunJson, sections: list[Section], images: Mapping[str, bytes]
) -> str:
    """Fill a template. `images` holds the SVG of each section that has a figure."""
    return _template(template).render(
        run=run,
        sections=sections,
        # Notices on how a file or a unit was read go last. The others bear on the result.
        warnings=[notice for notice in run["notices"] if not notice.startswith(("Read ", "--"))],
        images={name: base64.b64encode(svg).decode() for name, svg in images.items()},
        sparklines=sparklines,
        whole=template == "report.html",  # a notebook's fragment must have no ids or links
    )


@functools.cache
def _template(name: str) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("adversary.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.get_template("sections.html")  # compiled now, and not when it is included
    return templates.get_template(name)
