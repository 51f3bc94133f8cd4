"""A policy under Poisson arrivals in continuous time, at one rate or the worst in a range."""

from collections.abc import Callable

import numpy as np

from adversary.api import run
from adversary.api.preparation import check_model
from adversary.api.request import Request
from adversary.api.results import StochasticResult
from adversary.compute.effort import Effort
from adversary.saved import encode
from adversary.saved.documents import RateRow, StochasticJson
from adversary.saved.progress_updates import OnProgress
from policies.loading.specs import PolicyLike
from policies.stochastic import is_single_server, load_rate_policy, service
from sim.errors import InputError
from sim.model import Model
from sim.stochastic.event_simulation import CONFIDENCE, simulate
from sim.stochastic.optimum import TOLERANCE, optimum
from sim.stochastic.service_rates import check_rate, long_run_cost

GRID_POINTS = 13
REFINEMENTS = 4


def stochastic(
    policy: PolicyLike,
    rate: float | tuple[float, float],
    model: Model | None = None,
    *,
    single_server: bool = False,
    seed: int = 0,
    out: run.Out = None,
    progress: OnProgress = None,
) -> StochasticResult:
    """Compute and simulate a policy's long-run cost on Poisson arrivals in continuous time.

    Job sizes are exponential with mean 1, and costs are per unit of time.

    Parameters
    ----------
    policy
        "alg1", "alg2", "alg3", "FILE.py:NAME", or a function of `(n, rate, alpha)` that returns the
        service rate with `n` jobs present.
    rate
        The arrival rate in jobs per unit of time, or a range (low, high) in which to look for the
        worst rate.
    model
        The prices and rules of the problem. The default is `Model()`. Only its `alpha`, `switching`
        and `energy` may differ from their defaults.
    single_server
        If True, the policy's answer is the speed of one server. If False (the default), it is a
        number of servers, rounded up and at most `n`. "alg2" and "alg3" always have one server.
    seed
        The seed of the simulation (default 0).
    out
        A folder to save the run in. By default nothing is saved.
    progress
        True for a progress bar, or a function to call with each `Progress`. By default nothing is
        shown.

    Returns
    -------
    StochasticResult
        The costs at `rate`, or at the worst rate found in the range.

    Raises
    ------
    InputError
        If an argument is invalid, or `out` holds a different run.
    PolicyError
        If the policy fails, or is unstable at a rate that is tried.
    TooLarge
        If the backlogs at a rate are too large to follow.
    SaveError
        If the result could not be saved in `out`.

    Examples
    --------
    >>> result = adversary.stochastic("alg1", 4, adversary.Model(alpha=1))
    >>> round(result.cost, 2), round(result.ratio, 2)
    (12.0, 1.67)
    """
    model = check_model(model)
    loaded = load_rate_policy(policy)
    low, high = _check_rate_range(rate)
    effort = Effort(seed=seed)
    request = Request(
        "stochastic",
        (loaded,),
        (model,),
        None,
        effort,
        rates=(low, high),
        single_server=bool(single_server),
    )
    single = is_single_server(loaded, single_server)

    def measure(rate: float) -> RateRow:
        cost = long_run_cost(service(loaded, rate, model, single), rate, model)
        best = None if single else optimum(rate, model)
        attained = min(best.cost, cost) if best else None  # the policy itself may be optimal
        return {
            "rate": rate,
            "cost": cost,
            "optimal_cost": attained,
            "optimal_lower_bound": best.lower_bound if best else None,
            "ratio": cost / attained if attained else None,
        }

    with run.start(StochasticJson, request, out, progress) as running:
        running.stage("solving the chain")
        rows = _scan_rates(measure, low, high)
        worst = _worst_row(rows)
        running.stage("simulating")
        estimate = simulate(
            service(loaded, worst["rate"], model, single), worst["rate"], model, effort.seed
        )
        for notice in _notices(rows, worst, estimate.interval):
            running.notice(notice)
        body: StochasticJson = {
            "command": "stochastic",
            **request.head(),
            **encode.subject(loaded, model),
            **worst,
            "servers": "single" if single else "many",
            "simulated": estimate.cost,
            "interval": list(estimate.interval),
            "confidence": CONFIDENCE,
            "events": estimate.events,
            "worst_by": "cost per unit of rate" if single else "ratio",
            "rows": rows,
        }
        return running.as_result(StochasticResult, running.finish(body))


def analytic_cost(
    policy: PolicyLike, rate: float, model: Model, *, single_server: bool = False
) -> float:
    """Return the long-run cost per unit of time, with no simulation and no optimum."""
    return long_run_cost(service(load_rate_policy(policy), rate, model, single_server), rate, model)


def optimal_cost(rate: float, model: Model) -> float:
    """Return an upper bound on the many-server optimum, so that no ratio to it is overstated."""
    return optimum(rate, model).cost


def _check_rate_range(rates: float | tuple[float, float]) -> tuple[float, float]:
    """Validate a rate or a range of rates, and return it as (low, high)."""
    ends = rates if isinstance(rates, tuple | list) else (rates, rates)
    if len(ends) != 2:
        raise InputError(f"A range of arrival rates is (low, high), not {rates!r}.")
    low, high = map(check_rate, ends)
    if low > high:
        raise InputError(f"The rates {low:g}:{high:g} are reversed. Write {high:g}:{low:g}.")
    return low, high


def _scan_rates(measure: Callable[[float], RateRow], low: float, high: float) -> list[RateRow]:
    """Return a row for each rate tried, in rising order.

    The rates are a geometric grid, refined on both sides of the worst rate unless that is an end.
    """
    rows: dict[float, RateRow] = {}

    def add(rates: list[float]) -> list[RateRow]:
        """Measure the rates that are new, and return all the rows so far."""
        # Short rates can be typed back in. The highest goes first, as the likeliest to be refused.
        for rate in sorted(rates, reverse=True):
            rate = rate if rate in (low, high) else min(max(float(f"{rate:.4g}"), low), high)
            if rate not in rows:
                rows[rate] = measure(rate)
        return [rows[rate] for rate in sorted(rows)]

    tried = add(np.geomspace(low, high, GRID_POINTS).tolist())
    for _ in range(REFINEMENTS):
        at = tried.index(_worst_row(tried))
        if 0 < at < len(tried) - 1:
            tried = add([(tried[at]["rate"] * tried[at + side]["rate"]) ** 0.5 for side in (-1, 1)])
    return tried


def _badness(row: RateRow) -> float:
    """Return the ratio or, for a single server, which has none, the cost per unit of rate."""
    return row["ratio"] or row["cost"] / row["rate"]


def _worst_row(rows: list[RateRow]) -> RateRow:
    """Return the worst row. A near tie goes to the lowest rate, so float noise does not choose."""
    most = max(_badness(row) for row in rows)
    return next(row for row in rows if _badness(row) >= most * (1 - 1e-9))


def _notices(rows: list[RateRow], worst: RateRow, interval: tuple[float, float]) -> list[str]:
    notices = []
    if worst["optimal_cost"] is None or worst["optimal_lower_bound"] is None:
        notices.append("No optimum is computed for a single server, so there is no ratio.")
    elif worst["optimal_cost"] > worst["optimal_lower_bound"] * (1 + TOLERANCE):
        notices.append(
            f"The optimum is known only to lie between {worst['optimal_lower_bound']:.8g} and "
            f"{worst['optimal_cost']:.8g}. The ratio uses the larger, so it is not overstated."
        )
    if len(rows) > 1 and all(_badness(row) >= _badness(worst) * (1 - 1e-9) for row in rows):
        notices.append(f"All {len(rows)} rates tried are equally bad. The lowest is reported.")
    elif len(rows) > 1:
        notices.append(f"This is the worst of {len(rows)} rates tried. One between may be worse.")
    if not interval[0] <= worst["cost"] <= interval[1]:
        notices.append(
            f"The analytic cost is outside the {CONFIDENCE:.0%} interval. That happens by chance "
            f"in {1 - CONFIDENCE:.0%} of runs, and more often if the cost comes from backlogs too "
            "rare to simulate. Try another --seed."
        )
    return notices
