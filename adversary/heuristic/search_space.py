"""What Optuna chooses for a trial, and the starting sequence that a choice stands for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from adversary.heuristic import generators
from adversary.problem.limits import Limits
from sim.jit import Ints

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

Params = dict[str, Any]

BASIC_FAMILIES = ("on-off", "periodic", "sigma2", "ramp", "poisson", "sigma1")
FAMILIES = (*BASIC_FAMILIES, "concatenation")
# A trial of this family starts from one of the best plans so far.
REFINE = "refine"
MIN_HORIZON = 48  # slots: the shortest length at which a long sequence is first annealed
# The range of the parameter "heat": the starting temperature of `anneal`, times the slots.
TEMPERATURE_RANGE = (0.15, 8.0)


def distributions(
    limits: Limits, families: tuple[str, ...] = FAMILIES
) -> dict[str, "BaseDistribution"]:
    """Return the distribution of each parameter of a trial, by name."""
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    space: dict[str, BaseDistribution] = {
        "family": CategoricalDistribution(families),
        "height": IntDistribution(1, widest_range(limits), log=True),
        "period": IntDistribution(1, min(limits.slots, 4096), log=True),
        "duty": FloatDistribution(0, 1),
        "heat": FloatDistribution(*TEMPERATURE_RANGE, log=True),
    }
    if limits.slots > 2 * MIN_HORIZON and not limits.around:
        # Patterns are found sooner on a short horizon, and then lengthened.
        space["horizon"] = IntDistribution(MIN_HORIZON, limits.slots, log=True)
    return space


def widest_range(limits: Limits) -> int:
    """Return the largest gap between a slot's fewest and most jobs, and at least 1."""
    return max(1, *map(int.__sub__, limits.bounds[1], limits.bounds[0]))


def generate(params: Params, limits: Limits, rng: np.random.Generator) -> Ints:
    """Return the starting arrivals for `params`, scaled into each slot's allowed range."""
    low, high = (np.array(bound) for bound in limits.bounds)
    pattern = _pattern(params["family"], params, limits.slots, rng)
    return np.asarray(low + np.rint(pattern * ((high - low) / widest_range(limits))), np.int64)


def _pattern(family: str, params: Params, slots: int, rng: np.random.Generator) -> Ints:
    """Return `slots` counts of the given family, from 0 to the parameter "height"."""
    height = params["height"]
    period = min(params["period"], slots)
    duty = params["duty"]
    on = max(1, round(duty * period))
    if family == "sigma1":
        return generators.sigma1(slots, height)
    if family == "sigma2":
        return generators.sigma2(slots, height)
    if family == "on-off":
        return generators.on_off(slots, height, on, max(1, period - on))
    if family == "ramp":
        return generators.ramp(slots, height, on, period - on)
    if family == "poisson":
        return generators.poisson(slots, height, height * max(duty, 0.05), rng)
    if family == "periodic":
        pattern = rng.integers(1, height + 1, period) * (rng.random(period) < duty)
        pattern[0] = height
        return generators.periodic(slots, pattern)
    parts = []
    for _ in range(rng.integers(2, 4)):
        own = {"height": int(height ** rng.uniform(0.3, 1.0) + 0.5), "duty": rng.random()}
        length = int(rng.integers(1, slots + 1))
        parts.append(_pattern(str(rng.choice(BASIC_FAMILIES)), params | own, length, rng))
    return generators.concatenate(slots, parts)
