"""A run as one HTML file that works offline, with its figures also as SVG and PDF."""

import base64
import re
from collections.abc import Mapping

from adversary.report.drawing import style
from adversary.report.outline import outline
from adversary.report.section import Section
from adversary.report.sections import leaderboard
from adversary.report.terminal import sparklines
from adversary.saved.documents import RunJson
from adversary.saved.progress import Listener, Progress


def report_files(run: RunJson, progress: Listener) -> dict[str, bytes]:
    """Return report.html, the figures and a leaderboard's tables, by their names."""
    sections = outline(run)
    every = [each for section in sections for each in (section, *section.parts)]
    drawn = [(section.name, section.figure) for section in every if section.figure]
    files: dict[str, bytes] = {}
    images: dict[str, bytes] = {}
    with style.styled():
        for name, draw in drawn:
            if progress:
                progress(Progress(stage="writing the report", fraction=len(images) / len(drawn)))
            figure = draw()
            stem = "figures/" + re.sub(r"[^\w-]", "-", name)  # a saved name never leaves the folder
            files |= {f"{stem}.{end}": style.render(figure, end) for end in ("svg", "pdf")}
            images[name] = files[f"{stem}.svg"]
    texts = {"report.html": render("report.html", run, sections, images)}
    if run["command"] == "leaderboard":
        texts |= leaderboard.exports(run)
    return files | {name: text.encode(errors="replace") for name, text in texts.items()}


def render(
    template: str, run: RunJson, sections: list[Section], images: Mapping[str, bytes]
) -> str:
    """Fill a template. `images` holds the SVG of each section that has a figure."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("adversary.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(
        run=run,
        sections=sections,
        images={name: base64.b64encode(svg).decode() for name, svg in images.items()},
        sparklines=sparklines,
        whole=template == "report.html",  # a part of a page can have no ids or links
    )
