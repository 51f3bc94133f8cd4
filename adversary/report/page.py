"""`write_report`: one HTML file that works offline, with its figures also as SVG and PDF."""

import base64
import os
import re
from pathlib import Path

from adversary.checker import recheck
from adversary.report.drawing import style
from adversary.report.outline import outline
from adversary.report.sections import leaderboard
from adversary.report.terminal import sparklines
from adversary.saved import store
from adversary.saved.documents import RunJson
from adversary.saved.progress import OnProgress, Progress
from adversary.saved.shape import conform_run
from sim.errors import InputError


def write_report(run: str | os.PathLike[str], *, progress: OnProgress = None) -> Path:
    """Write report.html, the figures and a leaderboard's tables into a saved run's folder."""
    result = store.locate(run)
    document = store.read(result)
    if discrepancy := recheck(document):
        raise InputError(f"{result} does not pass its check, so it gets no report. {discrepancy}")
    try:
        files = _files(conform_run(document), progress)
    except (LookupError, TypeError) as error:
        raise InputError(f"{result} is damaged: {error!r}.") from None
    try:
        for name, contents in files.items():
            store.write(result.parent / name, contents)
    except OSError as error:
        raise InputError(f"Cannot write the report in {result.parent}: {error.strerror}.") from None
    return result.parent / "report.html"


def _files(document: RunJson, progress: OnProgress) -> dict[str, bytes]:
    import jinja2

    sections = outline(document)
    files: dict[str, bytes] = {}
    images: dict[str, str] = {}
    every = [each for section in sections for each in (section, *section.parts)]
    drawn = [(section.name, section.figure) for section in every if section.figure]
    with style.styled():
        for name, draw in drawn:
            if progress:
                progress(Progress(stage="writing the report", fraction=len(images) / len(drawn)))
            figure = draw()
            stem = "figures/" + re.sub(r"[^\w-]", "-", name)  # a saved name never leaves the folder
            files |= {f"{stem}.{end}": style.render(figure, end) for end in ("svg", "pdf")}
            images[name] = base64.b64encode(files[f"{stem}.svg"]).decode()

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("adversary.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    texts = {
        "report.html": templates.get_template("report.html").render(
            sections=sections, images=images, run=document, sparklines=sparklines
        )
    }
    if document["command"] == "leaderboard":
        texts |= leaderboard.exports(document)
    return files | {name: text.encode(errors="replace") for name, text in texts.items()}
