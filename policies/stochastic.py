"""Policies for the stochastic model: the service rate as a function of `(n, rate, alpha)`."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from policies.hidden_state.guard import HiddenState, StateGuard
from policies.loading.specs import BUILTIN, PolicyLike, configure, locate
from policies.memory import as_real
from policies.policy import Policy, find_return_line
from policies.watchdog import timed_call
from sim.errors import InputError, PolicyError, check_real
from sim.model import ROUNDING_GUARD, Model
from sim.stochastic.service_rates import (
    MAX_SPEED,
    Gated,
    Service,
    check_model,
    check_rate,
    tabulate,
)


def alg1(n: int, rate: float, alpha: float) -> float:
    """A server for every job."""
    return n


def alg2(n: int, rate: float, alpha: float) -> float:
    """One server, at a speed of n / cbrt(4 alpha)."""
    return n / math.cbrt(4 * alpha)


def alg3(n: int, rate: float, alpha: float, c1: float = 1.0, c2: float = 1.0) -> Gated:
    """One server: off until c1 rate^(2/3) jobs wait, then rate + c2 rate^(1/3) until empty.

    It remembers whether it is on, so it answers with the whole rule, the same for every n.
    """
    root = math.cbrt(rate)
    threshold = check_real("Parameter 'c1' of alg3", c1, positive=True) * root**2
    speed = rate + c2 * root
    if not speed > rate:
        raise PolicyError(
            f"Policy alg3 is unstable with c2={c2:g}: it serves at {speed:g}, and jobs arrive at "
            f"rate {rate:g}. Raise c2 above {max(c2, 0):g}."
        )
    if max(threshold, speed) > MAX_SPEED:
        raise InputError(f"The threshold or speed of alg3 is above {MAX_SPEED:g}. Lower c1 or c2.")
    # A fractional threshold is first met by the next whole job. The guard is for float noise.
    return Gated(max(1, math.ceil(threshold * (1 - 1e-12))), speed)


RATE_POLICIES: dict[str, Callable[..., object]] = {"alg1": alg1, "alg2": alg2, "alg3": alg3}


def load_rate_policy(policy: PolicyLike | Policy) -> Policy:
    """Load a policy of the stochastic model from `alg3:c1=2`, `mine.py:speed:c=2` or a function."""
    if isinstance(policy, str) and (name := policy.strip().partition(":")[0]) in BUILTIN:
        raise InputError(
            f"Policy {name} works in slots: use eval, search or prove. The stochastic model takes "
            f"{', '.join(RATE_POLICIES)} or FILE.py:FUNCTION."
        )
    found, settings = locate(policy, RATE_POLICIES)
    try:
        arguments = inspect.signature(found.function).bind_partial(0, 1.0, 1.0).arguments
    except (TypeError, ValueError):
        arguments = None
    # A slotted policy takes three arguments too, and would mistake the rate for its servers.
    if (
        arguments is None
        or "s" in arguments
        or isinstance(found.function, type)
        or found.has_memory
    ):
        raise InputError(
            f"In the stochastic model, policy {found.name} must take (n, rate, alpha) as its first "
            "three arguments, and no memory. For a policy of (n, s, alpha), use eval, search or "
            "prove."
        )
    found = configure(found, settings)
    found.check_params()
    for name in found.filled:
        raise InputError(
            f"The stochastic model has no slots, so it cannot fill in parameter {name!r} of policy "
            f"{found.name}. Give it a default, or use eval, search or prove."
        )
    return found


def is_single_server(policy: Policy, asked: bool) -> bool:
    """Return True if an answer is one server's speed: if `asked`, and always for alg2 and alg3."""
    return asked or policy.function in (alg2, alg3)


def service(policy: Policy, rate: float, model: Model, single_server: bool = False) -> Service:
    """Return how the policy serves at this arrival rate. Raise PolicyError if it is unstable."""
    rate = check_rate(rate)
    check_model(model)
    if policy.function is alg3:
        return alg3(0, rate, model.alpha, **policy.overrides)
    if policy.function is alg2 and model.alpha == 0:
        raise InputError("Policy alg2 needs an alpha above 0: its speed is n / cbrt(4 alpha).")
    speed = _speed_function(policy, rate, model.alpha, is_single_server(policy, single_server))
    return tabulate(speed, rate, model, policy.spec)


def _speed_function(
    policy: Policy, rate: float, alpha: float, single_server: bool
) -> Callable[[int], float]:
    """Return the total service rate as a function of the number of jobs, n.

    Unless `single_server`, the answer counts servers, so it is rounded up and is at most n.
    """
    call: Callable[..., Any] = functools.partial(policy.function, **policy.overrides)
    if policy.is_user_code:
        remedy = "In the stochastic model, a policy must be a function of n, rate and alpha alone."
        timed = functools.partial(timed_call, f"Policy {policy.spec}", 1, call)
        call = StateGuard(policy.spec, policy.function, remedy=remedy).wrap(timed)
    setting = f"rate={rate:g}, alpha={alpha:g}"

    def decide(n: int) -> float:
        try:
            answer = call(n, rate, alpha)
            number = answer if type(answer) in (int, float) else as_real(answer)
            if number > 0:
                return (
                    float(number) if single_server else math.ceil(min(number, n) - ROUNDING_GUARD)
                )
        except HiddenState:
            raise
        except (Exception, SystemExit) as error:
            raise policy.wrap_error(error, f"n={n}, {setting}") from error
        if number <= 0:
            return 0
        state: Any = (n, rate, alpha)
        location = find_return_line(policy.function, policy.overrides, state)
        raise PolicyError(
            f"Policy {policy.spec} returned {answer!r}, not a number, at n={n}, "
            f"{setting}.{location}"
        )

    return decide
