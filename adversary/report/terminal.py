"""A run on the terminal. Text is passed as Text, so that nothing in it is read as markup."""

import re

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from adversary.report.outline import outline
from adversary.report.section import Section
from adversary.report.sparklines import sparklines
from adversary.report.tables import TextTable
from adversary.saved.documents import RunJson


def safe_text(words: str, style: str = "") -> Text:
    """Return `words` as rich Text, with control characters replaced by `?`.

    Control characters in a user's name could move the cursor or retitle the window.
    """
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", words), style)


def show(run: RunJson, console: Console) -> None:
    """Print a run's sections, except those that are only for the HTML report."""
    with console.capture() as captured:
        for section in outline(run):
            if not section.detail:
                _print_section(section, console)
                console.print()
    # rich pads lines to the width of their table, and tables with blank lines.
    lines = "\n".join(line.rstrip() for line in captured.get().splitlines())
    console.file.write(re.sub(r"\n{3,}", "\n\n", lines).rstrip() + "\n")
    console.file.flush()


def _print_section(section: Section, console: Console) -> None:
    if section.title:
        console.print(safe_text(section.title, "bold"))
    if section.headline:
        console.print(safe_text(section.headline, "bold cyan"))
    if section.witness is None:
        for paragraph in section.paragraphs:
            console.print(safe_text(paragraph))
    grid = RichTable.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, value in section.facts.items():
        grid.add_row(label, safe_text(value))
    if section.witness:
        grid.add_row()
        for label, line in sparklines(
            section.witness, console.width, console.encoding.startswith("utf")
        ):
            grid.add_row(label, line)
    if grid.rows:
        console.print(grid)
    for table in filter(None, (section.service, section.table)):
        console.print(rich_table(table))
    for paragraph in section.paragraphs if section.witness else ():
        console.print(safe_text(paragraph))
    for note in section.notes:
        console.print(safe_text(note, "dim"))


def rich_table(source: TextTable) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, side in zip(source.columns, source.align, strict=True):
        table.add_column(
            safe_text(column), justify="right" if side == "r" else "left", overflow="fold"
        )
    for row in source.rows:
        table.add_row(*(safe_text(cell.text, "bold red" if cell.alert else "") for cell in row))
    return table
