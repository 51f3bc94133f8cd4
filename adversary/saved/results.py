"""What the API returns: frozen, typed views of a run's JSON. docs/runs.md defines each key."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from types import MappingProxyType
from typing import Any, Literal, TypeVar

from adversary.saved.store import Document

View = TypeVar("View", bound="Result")


@dataclass(frozen=True)
class Result:
    _document: Document = field(repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """All of the result, as `--json` prints it."""
        return copy.deepcopy(self._document)

    def __reduce__(self) -> tuple[Any, ...]:
        return view, (type(self), self._document)


@dataclass(frozen=True)
class Evaluation(Result):
    """A policy against the offline side on one sequence. `ratio` is None if it is unbounded."""

    ratio: float | None
    unbounded: bool
    policy_cost: float | None
    offline_cost: float
    offline_lower_bound: float
    explanation: str
    arrivals: tuple[int, ...]
    policy_servers: tuple[int, ...]
    offline_servers: tuple[int, ...]
    notices: tuple[str, ...]


@dataclass(frozen=True)
class SearchResult(Evaluation):
    """`optimal` is true only if no sequence within the limits is worse."""

    method: Literal["exact", "heuristic"]
    optimal: bool
    simplest: Evaluation


@dataclass(frozen=True)
class Proof(Result):
    """Bounds over all lengths. `lead_in`, then `cycle` repeated, approaches `lower`."""

    ratio: float | None
    lower: Fraction | None
    upper: Fraction | None
    proved: bool
    unbounded: bool
    lead_in: tuple[int, ...]
    cycle: tuple[int, ...]
    explanation: str
    notices: tuple[str, ...]


@dataclass(frozen=True)
class LeaderboardRow(Result):
    """One policy at one alpha. If the policy failed, `error` says why and there is no ratio."""

    policy: str
    alpha: float
    ratio: float | None
    optimal: bool
    unbounded: bool
    arrivals: tuple[int, ...]
    poisson_cost: float | None
    error: str | None


@dataclass(frozen=True)
class Leaderboard(Result):
    rows: tuple[LeaderboardRow, ...]
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Tuning(Result):
    """`optimal` means `ratio` is the proved worst case of `params`, not that none are better."""

    params: Mapping[str, Any]
    ratio: float | None
    optimal: bool
    default_ratio: float | None
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Reproduction(Result):
    """A part that was not asked for is None."""

    lower_bound: Mapping[str, Any] | None
    claims: tuple[Mapping[str, Any], ...] | None
    figures: tuple[Mapping[str, Any], ...] | None


@dataclass(frozen=True)
class StochasticResult(Result):
    """`ratio` is against the best online policy, which is computed for many servers only."""

    rate: float
    cost: float
    simulated: float
    interval: tuple[float, float]
    optimal_cost: float | None
    ratio: float | None
    notices: tuple[str, ...]


_READERS: dict[str, Callable[[Any], Any]] = {
    "lower": Fraction,
    "upper": Fraction,
    "simplest": lambda document: view(Evaluation, document),
    "rows": lambda rows: tuple(view(LeaderboardRow, row) for row in rows),
}


def view(kind: type[View], document: Document) -> View:
    document_ = {"notices": [], **document}
    values = {
        name: None if document_.get(name) is None else _READERS.get(name, _frozen)(document_[name])
        for name in (member.name for member in dataclasses.fields(kind)[1:])
    }
    return kind(document, **values)


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({key: _frozen(item) for key, item in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
