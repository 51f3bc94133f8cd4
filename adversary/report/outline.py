"""The sections of a run's report, chosen by its command."""

import contextlib

from adversary.problem.number_text import count_text
from adversary.report.schedule_replay import model_of
from adversary.report.section import Section
from adversary.report.sections import (
    audit,
    design,
    leaderboard,
    paper,
    proof,
    search,
    stochastic,
    tuning,
)
from adversary.saved.documents import RunJson
from adversary.saved.ranking import subjects_of
from policies.loading.specs import earlier_rule_warning, load_saved_builtin
from sim.errors import InputError


def outline(run: RunJson) -> list[Section]:
    """Return a run's sections. The first holds the title and headline of the whole report."""
    sections = _sections(run)
    sections[0].paragraphs = [*_corrected_rule_notes(run), *sections[0].paragraphs]
    if not run["complete"]:
        unfinished = "This run is not finished. It shows what was found so far."
        sections[0].paragraphs = [unfinished, *sections[0].paragraphs]
    return sections


def _corrected_rule_notes(run: RunJson) -> list[str]:
    """Return a note for each built-in policy whose rule was corrected after the run was saved."""
    notes = []
    for subject in subjects_of(run):
        if subject["policy_kind"] == "built-in":
            with contextlib.suppress(InputError):  # `verify` reports a name that makes no sense
                policy = load_saved_builtin(subject["policy"], subject["params"])
                notes.append(earlier_rule_warning(policy, model_of(subject["model"])))
    return [note for note in dict.fromkeys(notes) if note and note not in run["notices"]]


def _sections(run: RunJson) -> list[Section]:
    if run["command"] == "eval":
        return search.evaluation_outline(run)
    if run["command"] == "search":
        return search.outline(run)
    if run["command"] == "prove":
        return proof.outline(run)
    if run["command"] == "design":
        return design.outline(run)
    if run["command"] == "leaderboard":
        return leaderboard.outline(run)
    if run["command"] == "tune":
        return tuning.outline(run)
    if run["command"] == "audit":
        return audit.outline(run)
    if run["command"] == "reproduce":
        return paper.outline(run)
    return stochastic.outline(run)


def one_line_summary(run: RunJson) -> str:
    """Return the run's title and main finding in one line."""
    sections = outline(run)
    found = next((section.headline for section in sections if section.headline), "")
    if run["command"] == "leaderboard":
        found = count_text(len(run["rows"]), "row")
    return ". ".join(filter(None, [sections[0].title, *found.splitlines()]))
