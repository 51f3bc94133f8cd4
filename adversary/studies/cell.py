"""One search among many, as a task that a worker can run."""

from dataclasses import dataclass

from adversary.api.arguments import Setting
from adversary.api.method import Effort, find_worst
from adversary.api.run import Run
from adversary.api.search import search_body, search_head
from adversary.checker import recheck
from adversary.problem.witness import Referee
from adversary.saved import encode as describe
from adversary.saved.store import FORMAT, Document
from policies.policy import Policy
from policies.watchdog import watching
from sim.errors import InputError
from sim.model import Model


@dataclass(frozen=True)
class Cell:
    policy: Policy
    model: Model
    setting: Setting
    effort: Effort

    def head(self) -> Document:
        return search_head(self.policy, self.model, self.setting, self.effort)

    def still_gives(self, saved: Document) -> bool:
        """Whether a saved result is sound, and the policy still decides as it did."""
        return not recheck(saved) and Referee(self.policy, self.model).replays(saved)


def search_cell(cell: Cell) -> Document:
    """What `search` would save, without the simplest witness. A failure is its "error"."""
    run = Run()
    try:
        with watching():
            referee = Referee(cell.policy, cell.model)
            body = search_body(find_worst(referee, cell.setting.limits, cell.effort, run))
    except InputError as error:
        return cell.head() | {"error": str(error), "notices": run.notices}
    return {"format": FORMAT} | cell.head() | {"complete": True, "notices": run.notices} | body


def embedded(document: Document) -> Document:
    """A cell's result inside a larger one, which states the limits and the notices once."""
    shared = ("format", "command", "complete", "notices", "limits", "trace")
    return {key: value for key, value in document.items() if key not in shared}


def badness(document: Document) -> float:
    """The ratio, with an unbounded or failed policy last."""
    return float(document.get("ratio") or "inf")


def try_witnesses(cell: Cell, document: Document, others: list[Document]) -> Document:
    """The cell's result, or a worse one on a sequence that was found for another policy."""
    if document.get("error") or document["optimal"] or document["unbounded"]:
        return document
    referee = Referee(cell.policy, cell.model)
    sources = {tuple(other["arrivals"]): other for other in others if other.get("arrivals")}
    sources.pop(tuple(document["arrivals"]), None)
    try:
        for arrivals, source in sources.items():
            # A ratio against the lower bound is the most that solving the optimum could give.
            played = referee.play(arrivals)[1]
            if played and played.cost <= badness(document) * source["offline_lower_bound"]:
                continue
            if (witness := referee.judge(arrivals)).ratio > badness(document) * (1 + 1e-12):
                document = document | describe.outcome(witness) | {"witness_of": source["policy"]}
    except InputError as error:
        return cell.head() | {"error": str(error), "notices": []}
    return document
