"""What the API returns: frozen views of a run's document, with its main keys as attributes."""

import copy
import dataclasses
import html
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import InitVar, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, cast

from adversary.saved import documents
from adversary.saved.documents import RunJson
from sim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from policies.policy import PolicyFunction

Saved = TypeVar("Saved", bound=Mapping[str, object], covariant=True)
View = TypeVar("View", bound="Result[Any]")


@dataclass(frozen=True, repr=False)
class Result(Generic[Saved]):
    """The fields are plain data, so that a list of results makes a pandas DataFrame."""

    _document: InitVar[Saved]

    def __post_init__(self, document: Saved) -> None:
        vars(self).update(_saved=document, _run=document, _folder=None)

    if TYPE_CHECKING:
        _saved: Saved = field(init=False)
        _run: RunJson | None = field(init=False)  # as a run of its own, if it can be one
        _folder: Path | None = field(init=False)

    def to_json(self) -> Saved:
        """Return all of the result, as `--json` prints it."""
        return copy.deepcopy(self._saved)

    def plot(self) -> "Figure":
        """Return the main figure of the report, as a matplotlib figure."""
        from adversary.report import notebook

        if self._run is None:
            raise InputError(f"There is nothing to plot: {self._saved['error']}")
        return notebook.figure(self._run)

    def _repr_html_(self) -> str:
        from adversary.report import notebook

        return notebook.html(self._run) if self._run else f"<pre>{html.escape(repr(self))}</pre>"

    def __repr__(self) -> str:
        from adversary.report.outline import gist

        summary = (
            gist(self._run) if self._run else f"{self._saved['policy']}: {self._saved['error']}"
        )
        return f"<{type(self).__name__} {textwrap.shorten(summary, 200, placeholder=' ...')}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return view, (type(self), self._saved), {"_run": self._run, "_folder": self._folder}


@dataclass(frozen=True, repr=False)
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
    service: Mapping[str, Any] | None = field(default=None, kw_only=True)
    expected: Mapping[str, Any] | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class SearchResult(Evaluation):
    """`optimal` is true only if no sequence within the limits is worse."""

    method: Literal["exact", "heuristic"]
    optimal: bool
    simplest: Evaluation
    any_length: Mapping[str, Any] | None = field(default=None, kw_only=True)

    def to_json(self) -> documents.SearchJson:
        return cast(documents.SearchJson, super().to_json())


@dataclass(frozen=True, repr=False)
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
    online_floor: Fraction | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class Design(Result[documents.DesignJson]):
    """No deterministic online policy is below `lower`, and `policy` is proved to keep `upper`."""

    lower: Fraction
    upper: Fraction | None
    proved: bool
    simple_ratio: Fraction | None
    notices: tuple[str, ...]

    @property
    def policy(self) -> "PolicyFunction":
        """The best policy found, as a function that every other call accepts."""
        return self._function("designed")

    @property
    def simple(self) -> "PolicyFunction":
        """The short rule, which is proved to keep `simple_ratio`."""
        return self._function("simple")

    def _function(self, name: str) -> "PolicyFunction":
        from adversary.game.policy_source import function

        return function(name, self._saved["simple_rule"], self._saved["table"])


@dataclass(frozen=True, repr=False)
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
    rank: int | None = field(default=None, kw_only=True)
    peak: int | None = field(default=None, kw_only=True)
    expected: Mapping[str, Any] | None = field(default=None, kw_only=True)
    any_length: Mapping[str, Any] | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class Leaderboard(Result[documents.LeaderboardJson]):
    rows: tuple[LeaderboardRow, ...]
    notices: tuple[str, ...]
    online_floors: tuple[Mapping[str, Any], ...] | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class Tuning(Result[documents.TuningJson]):
    """`optimal` means `ratio` is the proved worst case of `params`, not that none are better."""

    params: Mapping[str, Any]
    ratio: float | None
    optimal: bool
    default_ratio: float | None
    notices: tuple[str, ...]
    trials: tuple[Mapping[str, Any], ...] = field(default=(), kw_only=True)
    expected: Mapping[str, Any] | None = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class Reproduction(Result[documents.ReproductionJson]):
    """A part that was not asked for is None."""

    lower_bound: Mapping[str, Any] | None
    claims: tuple[Mapping[str, Any], ...] | None
    figures: tuple[Mapping[str, Any], ...] | None


@dataclass(frozen=True, repr=False)
class StochasticResult(Result[documents.StochasticJson]):
    """`ratio` is against the best online policy, which is computed for many servers only."""

    rate: float
    cost: float
    simulated: float
    interval: tuple[float, float]
    optimal_cost: float | None
    ratio: float | None
    notices: tuple[str, ...]
    rows: tuple[Mapping[str, Any], ...] = field(default=(), kw_only=True)


# Lets dataclasses.replace carry the document over.
Result.__dataclass_fields__["_document"].default = None
Result._document = property(lambda result: result._saved)  # type: ignore[attr-defined]


def view(kind: type[View], document: Mapping[str, Any], folder: Path | None = None) -> View:
    """Fill each attribute of a result class from the key of that name."""
    values = {each.name: _freeze(document.get(each.name)) for each in dataclasses.fields(kind)}
    if "notices" in values:
        values["notices"] = values["notices"] or ()
    for name in values.keys() & {"lower", "upper", "simple_ratio", "online_floor"}:
        values[name] = values[name] and Fraction(values[name])
    if values.get("simplest"):
        simplest = {**document, **document["simplest"], "command": "eval"}
        values["simplest"] = _nested_result(Evaluation, document["simplest"], simplest)
    if issubclass(kind, Leaderboard):
        rows = document["rows"]
        values["rows"] = tuple(
            _nested_result(LeaderboardRow, row, _row_as_run(row, document)) for row in rows
        )
    result = kind(document, **values)
    vars(result)["_folder"] = folder
    return result


def _nested_result(
    kind: type[View], document: Mapping[str, Any], run: Mapping[str, Any] | None
) -> View:
    part = view(kind, document)
    vars(part)["_run"] = run
    return part


def _row_as_run(row: Mapping[str, Any], board: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """A row as the search or proof that it is."""
    if row["error"]:
        return None
    limits = {**board["limits"], "peak": row.get("peak", board["limits"]["peak"])}
    command = "prove" if row["method"] == "any-length" else "search"
    return {**board, **row, "limits": limits, "command": command}


class _Frozen(Mapping[str, Any]):
    """A mapping that cannot be changed. Unlike a mappingproxy it can be copied, as pandas does."""

    def __init__(self, items: dict[str, Any]) -> None:
        self._items = items

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)

    def copy(self) -> dict[str, Any]:
        return dict(self._items)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}


def _freeze(value: Any) -> Any:
    if isinstance(value, dict):
        return _Frozen({key: _freeze(item) for key, item in value.items()})
    return tuple(map(_freeze, value)) if isinstance(value, list) else value
