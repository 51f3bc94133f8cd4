"""One search among many, as a task that a worker can run."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from adversary.api.method import find_worst
from adversary.api.run import Channel
from adversary.api.search import Search
from adversary.checker import recheck
from adversary.compute.workers import Workers
from adversary.problem.referee import Referee
from adversary.saved import encode
from adversary.saved.documents import SearchJson
from policies.watchdog import watching
from sim.errors import InputError


class Failure(NamedTuple):
    """A search that the policy's error ended."""

    error: str
    notices: list[str]


Outcome = SearchJson | Failure


def still_gives(cell: Search, saved: SearchJson) -> bool:
    """Whether a saved result is sound, and the policy still decides as it did."""
    return not recheck(saved) and cell.replays(saved)


def search_cell(cell: Search) -> Outcome:
    """Return what `search` would save, without the simplest witness."""
    channel = Channel()
    try:
        with watching():
            found = cell.document(find_worst(cell.problem(), cell.effort, Workers(), channel))
    except InputError as error:
        return Failure(str(error), channel.notices)
    return found | {"complete": True, "notices": channel.notices}


def notices_of(outcome: Outcome) -> list[str]:
    return outcome.notices if isinstance(outcome, Failure) else outcome["notices"]


def badness(outcome: Outcome) -> float:
    """The ratio, with an unbounded or failed policy last."""
    return math.inf if isinstance(outcome, Failure) else outcome["ratio"] or math.inf


def try_witnesses(cell: Search, found: Outcome, others: Iterable[Outcome]) -> Outcome:
    """Return the cell's result, or a worse one on a sequence that was found for another policy."""
    if isinstance(found, Failure) or found["optimal"] or found["unbounded"]:
        return found
    referee = Referee(cell.policy, cell.model)
    sources = {tuple(o["arrivals"]): o for o in others if not isinstance(o, Failure)}
    sources.pop(tuple(found["arrivals"]), None)
    try:
        for arrivals, source in sources.items():
            # A ratio against the lower bound is the most that solving the optimum could give.
            played = referee.play(arrivals)[1]
            if played and played.cost <= badness(found) * source["offline_lower_bound"]:
                continue
            if (witness := referee.judge(arrivals)).ratio > badness(found) * (1 + 1e-12):
                found = {**found, **encode.witness(witness), "witness_of": source["policy"]}
    except InputError as error:
        return Failure(str(error), [])
    return found
