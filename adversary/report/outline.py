"""From a run to the sections that are said about it."""

from adversary.problem.number_text import count_text
from adversary.report.section import Section
from adversary.report.sections import leaderboard, paper, proof, search, stochastic, tuning
from adversary.saved.documents import RunJson


def outline(run: RunJson) -> list[Section]:
    """Return a run's sections. The first one's title and headline are those of the whole."""
    sections = _sections(run)
    if not run["complete"]:
        unfinished = "This run is not finished. It shows what was found so far."
        sections[0].paragraphs = [unfinished, *sections[0].paragraphs]
    return sections


def _sections(run: RunJson) -> list[Section]:
    if run["command"] == "eval":
        return search.evaluation(run)
    if run["command"] == "search":
        return search.outline(run)
    if run["command"] == "prove":
        return proof.outline(run)
    if run["command"] == "leaderboard":
        return leaderboard.outline(run)
    if run["command"] == "tune":
        return tuning.outline(run)
    if run["command"] == "reproduce":
        return paper.outline(run)
    return stochastic.outline(run)


def gist(run: RunJson) -> str:
    """A run in one line: its title and its main finding."""
    sections = outline(run)
    found = next((section.headline for section in sections if section.headline), "")
    if run["command"] == "leaderboard":
        found = count_text(len(run["rows"]), "row")
    return ". ".join(filter(None, [sections[0].title, *found.splitlines()]))
