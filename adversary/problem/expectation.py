"""The expected cost of a randomised policy on one sequence, as the mean of many runs.

The runs draw, one after another, from `numpy.random.default_rng([seed, stream])`. Whatever is
chosen for a high mean in one stream was partly lucky there, so it is reported from another.
"""

import statistics
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from policies.consistency import global_generators
from policies.policy import Policy
from sim.errors import PolicyError
from sim.model import Model
from sim.schedule import priced
from sim.simulate import Outcome, simulate

# The streams: for comparing sequences, for the one that is found, for the winner of a tuning, and
# for the best so far.
SEARCH, REPORT, WINNER, PREVIEW = range(4)


class Sampling(NamedTuple):
    slots: int  # to simulate in all
    least: int
    most: int


QUICK, THOROUGH = Sampling(12_000, 4, 400), Sampling(150_000, 32, 4000)


class Expectation(NamedTuple):
    """The mean cost, or None if a run never finished. Run `shown` stands for all."""

    cost: Fraction | None
    deviation: float
    samples: int
    seed: int
    stream: int
    shown: int

    @property
    def margin(self) -> float:
        """Half the width of Student's 99% interval."""
        from scipy.special import stdtrit

        return float(stdtrit(self.samples - 1, 0.995) * self.deviation / self.samples**0.5)


def sample(
    policy: Policy, model: Model, arrivals: Sequence[int], seed: int, stream: int
) -> tuple[Outcome, Expectation]:
    """Return a typical run, the dearest that is not above the mean, and the expectation."""
    # Stopping once enough slots are used would favour short runs, so a trial run sets the count.
    trial = _play(policy, model, arrivals, np.random.default_rng([seed, stream, 1]))
    slots, least, most = QUICK if stream in (SEARCH, PREVIEW) else THOROUGH
    count = min(max(slots // len(trial.servers), least), most)
    rng = np.random.default_rng([seed, stream])
    rule = policy.rule(model, rng, once=True)
    costs: list[Fraction] = []
    runs: list[Outcome] = []
    for k in range(count):
        outcome = simulate(rule, arrivals, model, deterministic=False)
        if not outcome.finishes:
            return outcome, Expectation(None, 0.0, k + 1, seed, stream, k)
        costs.append(priced(arrivals, outcome.servers, model).cost)
        if k < 5 or k * len(arrivals) < 2_000_000:
            runs.append(outcome)
        rule = policy.rule(model, rng, once=True) if policy.is_object else rule
    mean = statistics.mean(costs)
    shown = min(range(len(runs)), key=lambda k: (costs[k] > mean, abs(costs[k] - mean)))
    return runs[shown], Expectation(
        mean, float(statistics.stdev(costs)), count, seed, stream, shown
    )


def check_repeats(policy: Policy, model: Model, arrivals: Sequence[int]) -> None:
    """Refuse a randomised policy whose runs do not follow from its generator alone."""

    def runs() -> list[Outcome]:
        rng = np.random.default_rng(0)
        return [_play(policy, model, arrivals, rng) for _ in range(3)]

    def draws_elsewhere() -> bool:
        before = global_generators()
        runs()
        return global_generators() != before

    # Another thread may draw as well, but hardly every time.
    if not policy.builtin and (runs() != runs() or all(draws_elsewhere() for _ in range(3))):
        raise PolicyError(
            f"Policy {policy.spec} does not repeat from its seed. Draw only from its `rng`, and "
            "keep state only in `memory` or on `self`."
        )


def _play(policy: Policy, model: Model, arrivals: Sequence[int], rng: object) -> Outcome:
    return simulate(policy.rule(model, rng, once=True), arrivals, model, deterministic=False)
