"""Chooses a slot width at which rounding does not change the answer, and warns if it does."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from adversary.api.real_units import (
    capacity_per_second,
    decimal_text,
    round_half_up,
    startup_seconds,
)
from adversary.problem.limits import MAX_SEARCHED
from adversary.traces import Trace
from adversary.traces.options import SECOND, format_duration
from adversary.traces.read import other_widths, with_width
from policies.autoscalers.autoscaler import Autoscaler
from policies.policy import Policy
from sim.model import MAX_STARTUP, Model, as_fraction

# The largest share by which rounding to whole slots may change each quantity.
_CAPACITY_ERROR = Fraction(2, 100)
_STARTUP_ERROR = Fraction(20, 100)
_INTERVAL_ERROR = Fraction(10, 100)

_WIDTHS = (*range(1, 61), 90, 120, 150, 180, 240, 300, 600, 900, 1200, 1800, 3600)


class Distortions(NamedTuple):
    """What a slot width gets wrong, the gravest first. Each is part of a sentence, or empty."""

    capacity: str
    startup: str
    decisions: str


class SlotChoice(NamedTuple):
    """A trace and a model in the chosen slots. A slot of the given trace makes `factor` of them."""

    trace: Trace
    model: Model
    factor: Fraction
    notices: list[str]


def choose_slot(
    trace: Trace, model: Model, policies: Sequence[Policy], pinned_by: str
) -> SlotChoice:
    """Return the trace in the slots nearest to its own that distort the least.

    The width stays if the user gave it, or if something in slots cannot be converted,
    such as the option `pinned_by`. Whatever is still distorted gets a warning.
    """
    kept = SlotChoice(trace, model, Fraction(1), [])
    if not trace.slot_seconds:
        return kept
    given = as_fraction(trace.slot_seconds)

    def distortions(slot: Fraction) -> Distortions:
        return _distortions(slot, given, model, policies)

    def badness(slot: Fraction) -> tuple[list[bool], list[bool], float]:
        rounded = _distortions(slot, given, model, policies, tolerance=0)
        distance = abs(math.log(slot / given))
        return list(map(bool, distortions(slot))), list(map(bool, rounded)), distance

    if not any(distortions(given)):
        return kept
    is_given = "--slot" in trace.options
    if not is_given:  # so that the command that repeats any part of the run keeps the width
        kept = kept._replace(trace=replace(trace, options=("--slot", _text(given), *trace.options)))
    widths = other_widths(trace, _WIDTHS, MAX_SEARCHED)
    best = min([given, *map(Fraction, widths)], key=badness)
    if badness(best)[0] == badness(given)[0]:
        return kept._replace(
            notices=[_warning(given, distortions(given), "No --slot avoids that.")]
        )
    pinned_by = pinned_by or _counts_slots(model, policies)
    if is_given or pinned_by:
        remedy = f"Use --slot {_text(best)}"
        remedy += f", and convert {pinned_by}, which is counted in slots." if pinned_by else "."
        return kept._replace(notices=[_warning(given, distortions(given), remedy)])

    factor = given / best
    alpha = scaled_alpha(model.alpha, factor)
    notices = [
        f"A slot is {_text(best)}, since with slots of {_text(given)} "
        f"{_joined(distortions(given))}. Options that count slots keep their meaning in slots of "
        f"{_text(given)}, so alpha {model.alpha:g} becomes {alpha:g}. To choose the "
        "width yourself, give --slot."
    ]
    if any(distortions(best)):
        notices.append(_warning(best, distortions(best), "No --slot avoids all of it."))
    converted = replace(_in_real_units(model, given), alpha=alpha)
    return SlotChoice(with_width(trace, int(best * SECOND)), converted, factor, notices)


def scaled_alpha(alpha: float, factor: Fraction) -> float:
    """Return the alpha that means the same in slots that are `factor` times narrower.

    Jobs and servers are paid for in every slot, but a change of servers only once.
    """
    return float(as_fraction(alpha) * factor)


def _distortions(
    slot: Fraction, given: Fraction, model: Model, policies: Sequence[Policy], tolerance: int = 1
) -> Distortions:
    """Return what slots of this width distort. The model's plain numbers count `given` slots.

    With a `tolerance` of 0, any rounding counts.
    """
    rate, held = capacity_per_second(model, given), slot * model.job_size
    served = round_half_up(rate * held) / held
    capacity = ""
    if abs(served - rate) > tolerance * _CAPACITY_ERROR * rate:
        capacity = f"a capacity of {decimal_text(rate)}/s is rounded to {decimal_text(served)}/s"

    seconds = startup_seconds(model, given)
    rounded = round_half_up(seconds / slot) * slot
    startup = ""
    allowed = tolerance * _STARTUP_ERROR * seconds if isinstance(model.startup, str) else 0
    if abs(rounded - seconds) > allowed or rounded > MAX_STARTUP * slot:
        startup = f"a start-up of {decimal_text(seconds)} s is rounded to {decimal_text(rounded)} s"

    late = [
        f"{policy.name} looks every {decimal_text(acts)} s and not every {decimal_text(interval)} s"
        for policy in policies
        if (interval := _interval(policy))
        and abs((acts := max(round_half_up(interval / slot), 1) * slot) - interval)
        > tolerance * _INTERVAL_ERROR * interval
    ]
    return Distortions(capacity, startup, ", ".join(dict.fromkeys(late)))


def _interval(policy: Policy) -> Fraction | None:
    """Return the seconds between a real autoscaler's looks at its metric, or None."""
    seconds = policy.settings.decision_seconds if isinstance(policy, Autoscaler) else None
    return as_fraction(float(seconds)) if seconds and 0 < seconds < math.inf else None


def _counts_slots(model: Model, policies: Sequence[Policy]) -> str:
    """Return the name of something whose meaning another slot width would change, or ""."""
    if model.job_size > 1:
        return "--job-size"
    for policy in policies:
        if isinstance(policy, Autoscaler):
            if "wait" in policy.params or "slot" in policy.overrides:
                return f"{'wait' if 'wait' in policy.params else 'slot'}= of {policy.name}"
        elif not policy.builtin and (policy.params or policy.has_memory):
            return f"any timer of {policy.name}"
    return ""


def _in_real_units(model: Model, slot: Fraction) -> Model:
    """Return the model with a capacity and a start-up in slots rewritten as a rate and a time."""
    width = int(slot * SECOND)
    capacity: int | str = model.capacity
    startup: int | str = model.startup
    if isinstance(capacity, int):
        capacity = f"{capacity}/{format_duration(width)}"
    if isinstance(startup, int) and startup:
        startup = format_duration(startup * width)
    return replace(model, capacity=capacity, startup=startup)  # type: ignore[arg-type]


def overshoot_warnings(policies: Sequence[Policy], model: Model) -> list[str]:
    """Return warnings for a run with no trace, in which each autoscaler has its own `slot`."""
    return [
        f"Slots of {policy.settings.slot:g} s distort this run: {policy.name} really looks every "
        f"{decimal_text(interval)} s. Here it sees a whole slot's queue at once, and can overshoot "
        f"many times over. Give a trace, or set slot={decimal_text(interval)} and give the "
        "arrivals and the capacity for such slots."
        for policy in policies
        if isinstance(policy, Autoscaler)
        and model.capacity > 1
        and {"queue", "concurrency"} & {*policy.settings.metrics}
        and (interval := _interval(policy))
        and policy.settings.slot > interval
    ]


def _warning(slot: Fraction, found: Distortions, remedy: str) -> str:
    return f"Slots of {_text(slot)} distort this run: {_joined(found)}. {remedy}"


def _joined(found: Distortions) -> str:
    return ", and ".join(filter(None, found))


def _text(seconds: Fraction) -> str:
    return format_duration(int(seconds * SECOND))
