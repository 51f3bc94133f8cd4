"""The one definition of every saved document. docs/runs.md says what the keys mean.

A key that an earlier release did not write is NotRequired, so that its runs still fit. An exact
fraction is text, such as "34/3". A ratio is None where it is unbounded.
"""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

VERSION = "0.3.0.dev0"  # of the package
FORMAT = 1
ANY_LENGTH = "any-length"  # the folder, inside a search's, with the proof of its `any_length`
CERTIFICATES = "certificates"  # the folder with those of floors and of designed policies
POLICY = "policy.py"  # a design's export, which nothing loads unless the user names it

Params: TypeAlias = dict[str, Any]  # a policy's own names and values


class Formatted(TypedDict):
    format: int


# The question.


class ExactPrices(TypedDict):
    alpha: str
    energy: str


class ModelJson(TypedDict):
    alpha: float
    switching: Literal["linear", "quadratic"]
    job_size: int
    idling: bool
    energy: float
    exact: ExactPrices
    capacity: NotRequired[int]
    startup: NotRequired[int]
    initial: NotRequired[int]


class Subject(TypedDict):
    policy: str
    policy_kind: Literal["built-in", "file", "function", "manifest"]
    rule: NotRequired[str]  # the built-in policy that a manifest was read as
    params: Params
    model: ModelJson


class LimitsJson(TypedDict):
    """Without `slots`, sequences of every length."""

    slots: NotRequired[int]
    peak: int
    floor: int
    max_step: int | None
    around: NotRequired[list[int]]
    within: NotRequired[str]


class TraceJson(TypedDict):
    path: str
    summary: str
    slot_seconds: float | None
    start: NotRequired[str | None]


class Traced(TypedDict):
    trace: NotRequired[TraceJson]


class Scope(Traced):
    limits: LimitsJson


class EffortJson(TypedDict):
    method: str
    time: float | None
    trials: int | None
    seed: int


class TrafficJson(TypedDict):
    """The option that gave the arrivals, and the words after it, such as a file and its --slot."""

    option: Literal["arrivals", "trace", "around"]
    words: list[str]


class RequestJson(TypedDict):
    """What was asked, of which `version` of the package. The limits leave out `around`."""

    version: str
    command: str
    policies: list[str]
    models: list[ModelJson]
    effort: EffortJson
    limits: NotRequired[LimitsJson]
    traffic: NotRequired[TrafficJson]
    objective: NotRequired[Literal["wait"]]
    peaks: NotRequired[list[int]]
    vary: NotRequired[dict[str, list[float]]]
    rates: NotRequired[list[float]]
    single_server: NotRequired[bool]
    parts: NotRequired[list[str]]


class Asked(TypedDict):
    repeat: str
    request: NotRequired[RequestJson]


class Head(Formatted, Asked):
    """What every result starts with, beside its `command`."""

    complete: bool
    notices: list[str]


# eval and search.


class Split(TypedDict):
    flow: int
    switching: float
    energy: float


class Service(TypedDict):
    server_slots: int
    starts: int
    share_waited: float
    p99_wait: int
    longest_wait: int


class Services(TypedDict):
    policy: Service | None
    offline: Service


class Expected(TypedDict):
    """The mean of a randomised policy's runs, of which number `shown` is the witness's schedule."""

    ratio: float | None
    interval: list[float] | None
    samples: int
    cost: float | None
    seed: int
    stream: int
    shown: int


class WitnessJson(TypedDict):
    explanation: str
    ratio: float | None
    ratio_at_most: float | None
    unbounded: bool
    unbounded_proved: bool
    policy_cost: float | None
    offline_cost: float
    offline_lower_bound: float
    policy_split: Split | None
    offline_split: Split
    arrivals: list[int]
    policy_servers: list[int]
    offline_servers: list[int]
    offline_served: NotRequired[list[list[int]]]
    service: NotRequired[Services]
    expected: NotRequired[Expected]


class EvalJson(Head, Subject, Traced, WitnessJson):
    command: Literal["eval"]


class AnyLength(TypedDict):
    lower: str | None
    upper: str | None
    proved: bool
    unbounded: bool


class SearchFields(Asked, Subject, WitnessJson):
    """What a search found, on its own or inside a study."""

    method: Literal["exact", "heuristic"]
    optimal: bool
    trials: int
    witness_of: NotRequired[str | None]
    any_length: NotRequired[AnyLength | None]


class Changes(TypedDict):
    trace_ratio: float | None
    trace_longest_wait: NotRequired[int | None]
    slots_raised: int
    slots_lowered: int
    jobs_added: int
    jobs_removed: int


class SearchJson(Head, Scope, SearchFields):
    command: Literal["search"]
    objective: NotRequired[Literal["wait"]]
    simplest: NotRequired[WitnessJson]
    changes: NotRequired[Changes]


# prove.


class LoopJson(TypedDict):
    queue: list[int]
    servers: list[int]
    served: list[list[int]]


class ProofFields(Asked, Subject):
    """What a proof found, on its own or inside a study."""

    limits: LimitsJson
    ratio: float | None
    lower: str | None
    upper: str | None
    proved: bool
    unbounded: bool
    unbounded_proved: bool
    reason: str | None
    explanation: str
    lead_in: list[int]
    cycle: list[int]
    joint_states: int | None
    cycle_offline: NotRequired[LoopJson]
    example: WitnessJson


class ProofJson(Head, ProofFields):
    command: Literal["prove"]
    online_floor: NotRequired[str | None]


class CertificateJson(Formatted):
    """docs/proofs.md gives the columns of the last two tables."""

    backlog_cap: int
    server_cap: int
    offline_queues: list[list[int]]
    policy_states: list[list[Any]]
    decisions: list[list[Any]]
    inputs: NotRequired[list[str]]


# leaderboard and tune.


class ProofEntry(ProofFields):
    """A proof in the place of a search, with a search's main keys. Its certificate is in `run`."""

    method: Literal["any-length"]
    optimal: bool
    arrivals: list[int]
    any_length: AnyLength
    run: str | None


Entry: TypeAlias = SearchFields | ProofEntry


class Placing(TypedDict):
    alpha: float
    peak: NotRequired[int]
    rank: int | None
    poisson_cost: float | None
    run: str | None


class SearchRow(Placing, SearchFields):
    error: None


class ProofRow(Placing, ProofEntry):
    error: None


class FailedRow(Placing, Asked, Subject):
    error: str
    ratio: None
    optimal: Literal[False]
    unbounded: Literal[False]
    arrivals: list[int]
    witness_of: None
    any_length: NotRequired[None]


Row: TypeAlias = SearchRow | ProofRow | FailedRow


class PoissonLoad(TypedDict):
    rate: float
    slots: int
    seed: int


class BoardFloor(TypedDict):
    alpha: float
    peak: int
    lower: str


class LeaderboardJson(Head, Scope):
    command: Literal["leaderboard"]
    alphas: list[float]
    peaks: NotRequired[list[int]]
    poisson: NotRequired[PoissonLoad]
    online_floors: NotRequired[list[BoardFloor]]
    rows: list[Row]


class TrialJson(TypedDict):
    params: Params
    ratio: float | None
    optimal: bool | None
    unbounded: bool | None
    error: str | None


class Edit(TypedDict):
    """A field of a manifest, with its values as YAML. `before` is None if it is to be added."""

    field: str
    before: str | None
    after: str


class Contribution(TypedDict):
    name: str
    alone: float | None
    without: float | None


class TuningJson(Head, Subject, Scope):
    command: Literal["tune"]
    vary: dict[str, list[float]]
    default_params: Params
    ratio: float | None
    optimal: bool
    default_ratio: float | None
    expected: NotRequired[Expected]
    trials: list[TrialJson]
    contributions: NotRequired[list[Contribution]]
    edits: NotRequired[list[Edit]]
    best: Entry
    default: Entry


class Checkpoint(Formatted):
    state: Any  # read by the solver that wrote it


# design.


class WorkFunctionJson(TypedDict):
    started: bool
    entries: list[list[int]]  # servers, backlog, cost
    moves: list[list[int]]  # arrivals, next work function, rise


class FloorJson(Formatted):
    """The adversary's strategy. docs/design.md says what it shows."""

    model: ModelJson
    peak: int
    ratio: str
    work_functions: list[WorkFunctionJson]
    positions: list[list[int]]  # work function, servers, backlog, jobs to send, debt


class PaperRatio(AnyLength):
    policy: str


class OpeningMove(TypedDict):
    """`replies[s]` is the jobs sent next if the policy runs s servers, or None for stopping."""

    jobs: int
    backlog: int
    replies: list[int | None]
    servers: int


class DesignJson(Head):
    command: Literal["design"]
    model: ModelJson
    limits: LimitsJson
    lower: str
    upper: str | None
    proved: bool
    simple_ratio: str | None
    paper: list[PaperRatio]
    opening: list[OpeningMove]
    simple_rule: list[list[int]]
    table: list[list[int]]


# reproduce.


class GammaSearch(TypedDict):
    ratio: float
    proved: bool
    peak: int
    lead_in: list[int]
    cycle: list[int]


class GammaRow(TypedDict):
    alpha: int
    gamma: float
    ratio: float
    sigma1: list[float]
    sigma2: list[float]
    search: GammaSearch


class LowerBound(TypedDict):
    exponent: float
    factor: float
    search_exponent: float
    gammas: list[float]
    rows: list[GammaRow]


class ClaimWitness(Asked, Subject, WitnessJson):
    run: str


class Burst(TypedDict):
    jobs: int
    servers: list[str]


class Claim(TypedDict):
    id: str
    statement: str
    verdict: Literal["holds", "refuted", "open"]
    evidence: str
    witnesses: list[ClaimWitness]
    burst: NotRequired[Burst]


class Bar(TypedDict):
    figure: int
    policy: str
    alpha: float
    switching: str
    rate: int
    printed: float
    measured: float
    matches: bool


class ReproductionJson(Head):
    command: Literal["reproduce"]
    paper: str
    lower_bound: NotRequired[LowerBound]
    claims: NotRequired[list[Claim]]
    figures: NotRequired[list[Bar]]


# stochastic.


class RateRow(TypedDict):
    """The optimum lies between `optimal_lower_bound` and `optimal_cost`, which a policy attains.

    `ratio` is `cost / optimal_cost`, so it is never overstated. A single server has no optimum.
    """

    rate: float
    cost: float
    optimal_cost: float | None
    optimal_lower_bound: float | None
    ratio: float | None


class StochasticJson(Head, Subject, RateRow):
    command: Literal["stochastic"]
    servers: Literal["single", "many"]
    simulated: float
    interval: list[float]
    confidence: float
    events: int
    worst_by: str
    rows: list[RateRow]


RunJson: TypeAlias = (
    EvalJson
    | SearchJson
    | ProofJson
    | LeaderboardJson
    | TuningJson
    | ReproductionJson
    | StochasticJson
    | DesignJson
)
