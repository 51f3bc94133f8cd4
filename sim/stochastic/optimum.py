"""The cheapest online policy for many servers, bracketed from both sides.

`policy_iteration` solves the decision problem under linear switching cost, with the backlog cut at
`top` in the policy's favour: a job that arrives there vanishes, and the servers may change for
free. For the system with no cut, that gives
- a lower bound, because a real stay above `top` costs more per unit of time than the optimum does.
  It holds under quadratic cost too, because d^2 >= |d| for whole servers;
- an upper bound, because the policy found becomes a real one if it runs `top` servers for as long
  as n > `top`. It is priced under the model's own switching cost.
`top` grows until the cut makes no difference. Under quadratic cost a small gap can remain, where
the policy switches several servers at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from sim.errors import TooLarge
from sim.jit import Ints
from sim.model import Model
from sim.stochastic import policy_iteration
from sim.stochastic.service_rates import check_model, check_rate, exponent

TOLERANCE = 1e-6
ROUNDING = 1e-9  # both bounds move outwards by this share, to cover float error
MAX_TOP = 2000
MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Optimum:
    """No online policy costs less than `lower_bound`, and one costs at most `cost`.

    After each arrival and departure, that policy goes from s servers to `servers[s, n]`.
    """

    cost: float
    lower_bound: float
    servers: Ints

    @property
    def optimal(self) -> bool:
        """Whether the bounds meet, to within TOLERANCE."""
        return self.cost - self.lower_bound <= TOLERANCE * self.lower_bound


def optimum(rate: float, model: Model) -> Optimum:
    """Return the best online policy found at this arrival rate, with bounds on the optimal cost.

    Raise TooLarge if the backlog would have to be followed beyond MAX_TOP.
    """
    rate = check_rate(rate)
    check_model(model)
    margin = 16 + (6 + 8 * math.cbrt(model.alpha)) * math.sqrt(rate)  # a guess, checked below
    while (top := math.ceil(rate + margin)) <= MAX_TOP:
        found, cut_matters = bounds_at_cut(rate, model, top)
        if not cut_matters:
            return found
        margin *= 1.5
    raise _too_large(rate, model, f"needs backlogs up to {top:,} (limit {MAX_TOP:,})")


def bounds_at_cut(rate: float, model: Model, top: int) -> tuple[Optimum, bool]:
    """Solve with the backlog cut at `top`. Return the bounds, and whether the cut separates them.

    The bounds hold for any `top` above the rate. If the flag is True, a larger `top` is needed to
    bring them together.
    """
    alpha = model.alpha
    servers = _first_policy(rate, alpha, top)
    noise = 4 * math.ulp(1) * alpha * top * (top + rate)  # values reach alpha * top
    for _ in range(MAX_ITERATIONS):
        gain, values = policy_iteration.evaluate(servers, rate, alpha)
        lower = policy_iteration.gain_lower_bound(values, gain, rate, alpha)
        if gain - lower <= max(TOLERANCE / 4 * gain, 4 * noise):
            break
        servers = policy_iteration.improve(values, gain, rate, alpha)
    else:
        raise _too_large(rate, model, f"was not found in {MAX_ITERATIONS} iterations")
    cut_cost, cost = policy_iteration.cut_and_uncut_costs(servers, rate, alpha, exponent(model))
    energy = model.energy * rate
    lower = max(lower - noise, rate)  # no job is served faster than by a server of its own
    found = Optimum(
        (cost + energy) * (1 + ROUNDING), (lower + energy) * (1 - ROUNDING), servers[:, :-1]
    )
    return found, cost - cut_cost > TOLERANCE / 2 * gain


def _first_policy(rate: float, alpha: float, top: int) -> Ints:
    """Return a policy that switches only to keep its servers in a band below n.

    Policy iteration could start from any policy, but this start saves iterations.
    """
    n = np.minimum(np.arange(top + 2), top)
    least = n - min(math.sqrt(2 * alpha * rate), (top - rate) / 3)
    least = np.minimum(least, rate + (least - rate) / math.sqrt(1 + alpha))
    servers: Ints = np.clip(np.arange(top + 1)[:, None], np.ceil(least).astype(np.int64), n)
    servers[:, -1] = servers[0, top]
    return servers


def _too_large(rate: float, model: Model, reason: str) -> TooLarge:
    return TooLarge(
        f"The optimal policy at rate {rate:g} and alpha {model.alpha:g} {reason}. Lower the rate "
        "or alpha, or use --single-server, which computes no optimum."
    )
