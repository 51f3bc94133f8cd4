"""What the API returns: frozen views of a run's document, with its main keys as attributes."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from types import MappingProxyType
from typing import Any, Generic, Literal, TypeVar, cast

from adversary.saved import documents

Saved = TypeVar("Saved", bound=Mapping[str, object], covariant=True)
View = TypeVar("View", bound="Result[Any]")


@dataclass(frozen=True)
class Result(Generic[Saved]):
    _document: Saved = field(repr=False, compare=False)

    def to_json(self) -> Saved:
        """Return all of the result, as `--json` prints it."""
        return copy.deepcopy(self._document)

    def __reduce__(self) -> tuple[Any, ...]:
        return view, (type(self), self._document)


@dataclass(frozen=True)
class Evaluation(Result[documents.WitnessJson]):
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
    any_length: Mapping[str, Any] | None = field(default=None, kw_only=True)

    def to_json(self) -> documents.SearchJson:
        return cast(documents.SearchJson, super().to_json())


@dataclass(frozen=True)
class Proof(Result[documents.ProofJson]):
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
class LeaderboardRow(Result[documents.Row]):
    """One policy at one alpha. If the policy failed, `error` says why and there is no ratio."""

    policy: str
    alpha: float
    ratio: float | None
    optimal: bool
    unbounded: bool
    arrivals: tuple[int, ...]
    poisson_cost: float | None
    error: str | None
    peak: int | None = field(default=None, kw_only=True)
    any_length: Mapping[str, Any] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Leaderboard(Result[documents.LeaderboardJson]):
    rows: tuple[LeaderboardRow, ...]
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Tuning(Result[documents.TuningJson]):
    """`optimal` means `ratio` is the proved worst case of `params`, not that none are better."""

    params: Mapping[str, Any]
    ratio: float | None
    optimal: bool
    default_ratio: float | None
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Reproduction(Result[documents.ReproductionJson]):
    """A part that was not asked for is None."""

    lower_bound: Mapping[str, Any] | None
    claims: tuple[Mapping[str, Any], ...] | None
    figures: tuple[Mapping[str, Any], ...] | None


@dataclass(frozen=True)
class StochasticResult(Result[documents.StochasticJson]):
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


def view(kind: type[View], document: Mapping[str, object]) -> View:
    """Fill each attribute of a result class from the key of that name."""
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
