"""A fleet in real units, such as `50/s` and `60s`, turned into jobs and slots."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from adversary.problem.number_text import count_text, number_text
from adversary.traces import Trace
from adversary.traces.options import parse_slot_width
from sim.errors import InputError, check_whole
from sim.model import Model, as_fraction, fleet_settings

_RATE = re.compile(r"\s*(\d{1,30}\.?\d{0,30}|\.\d{1,30})\s*/\s*(\d*)\s*([a-zA-Z]+)\s*")


def convert_real_units(
    model: Model, traffic: Trace | Sequence[int] | None
) -> tuple[Model, list[str]]:
    """Return the model with its capacity and start-up as whole numbers, and a notice on each.

    `--initial auto` is only checked, since its value depends on the policies.
    """
    lines = []
    for name, convert in (
        ("capacity", _convert_capacity),
        ("startup", _convert_startup),
    ):
        if isinstance(text := getattr(model, name), str):
            count, meaning = convert(text, model, traffic)
            model = replace(model, **{name: count})  # type: ignore[arg-type]
            lines.append(f"--{name} {text} is {meaning}.")
        elif name in fleet_settings(model) and isinstance(traffic, Trace):
            lines += _bare_number_notices(name, text, model.job_size, traffic.slot_seconds)
    if isinstance(model.initial, str) and traffic is None:
        raise InputError(
            "--initial auto needs traffic to start from, as with --trace or --around. Give a "
            "number of servers instead."
        )
    return model, lines


def capacity_per_second(model: Model, slot: Fraction) -> Fraction:
    """Return the jobs that a server finishes in a second, if a plain capacity is for this slot."""
    if isinstance(model.capacity, str):
        return _parse_rate(model.capacity)
    return model.capacity / (slot * model.job_size)


def startup_seconds(model: Model, slot: Fraction) -> Fraction:
    """Return the start-up delay in seconds, if a plain one counts slots of this width."""
    return _parse_startup(model.startup) if isinstance(model.startup, str) else model.startup * slot


def _parse_rate(text: str) -> Fraction:
    parts = _RATE.fullmatch(text)
    if not parts or not (period := _parse_seconds(f"{parts[2] or 1}{parts[3]}")):
        raise InputError(
            f"--capacity must be jobs a slot, such as 750, or a rate, such as 50/s, not {text!r}."
        )
    return Fraction(parts[1]) / period


def _parse_startup(text: str) -> Fraction:
    if (seconds := _parse_seconds(text)) is None:
        raise InputError(
            f"--startup must be slots, such as 4, or a duration, such as 60s or 2m, not {text!r}."
        )
    return seconds


def _bare_number_notices(name: str, count: int, job_size: int, seconds: float | None) -> list[str]:
    """Return a notice of what a bare number is in real units: 60 is easily written for 60s.

    `seconds` is the length of a slot. If that is not known, there is no notice.
    """
    if not seconds:
        return []
    slot = as_fraction(seconds)
    if name == "startup":
        return [f"--startup {count} counts slots, so it is {decimal_text(count * slot)}s."]
    rate = decimal_text(count / slot / job_size)
    return [f"--capacity {count} counts jobs a slot, so it is {rate}/s."]


def _convert_capacity(text: str, model: Model, traffic: object) -> tuple[int, str]:
    """Return a rate such as "50/s" as jobs a slot for each server, and words that explain it."""
    rate = _parse_rate(text)
    slot = _slot_seconds(f"--capacity {text}", "jobs a slot", traffic)
    # A job of several units holds its place for as many slots.
    job_seconds = slot * model.job_size
    exact = rate * job_seconds
    if not (count := round_half_up(exact)):
        raise InputError(
            f"At --capacity {text} a server finishes only {decimal_text(exact)} jobs in "
            f"{decimal_text(job_seconds)} s, and the least is 1. Use a longer --slot, or "
            "--job-size for jobs that take many slots."
        )
    meaning = f"{count_text(count, 'job')} for each server in a slot of {decimal_text(slot)} s"
    if model.job_size > 1:
        meaning += f", as a job takes {model.job_size} slots"
    if count != exact:
        meaning += (
            f", rounded from {decimal_text(exact)}: in effect {decimal_text(count / job_seconds)}/s"
        )
    return count, meaning


def _convert_startup(text: str, model: Model, traffic: object) -> tuple[int, str]:
    """Return a duration such as "60s" as slots, and words that explain it."""
    seconds = _parse_startup(text)
    slot = _slot_seconds(f"--startup {text}", "slots", traffic)
    count = round_half_up(exact := seconds / slot)
    meaning = f"{count_text(count, 'slot')} of {decimal_text(slot)} s"
    if count != exact:
        meaning += f", rounded from {decimal_text(exact)}: in effect {decimal_text(count * slot)} s"
    return count, meaning


def wait_in_seconds(limit: str) -> Fraction:
    """Return an audit's --max-wait in seconds. A bare number, elsewhere slots, is refused."""
    has_unit = isinstance(limit, str) and re.search("[a-z:]", limit, re.IGNORECASE)
    if not has_unit or (seconds := _parse_seconds(limit)) is None:
        raise InputError(f"--max-wait must be a time with its unit, such as 30s, not {limit!r}.")
    return seconds


def wait_in_slots(limit: float | str, slot_seconds: float | None) -> int:
    """Return --max-wait in whole slots. A duration such as "60s" is rounded down."""
    if not isinstance(limit, str):
        return check_whole("--max-wait", limit)
    if (seconds := _parse_seconds(limit)) is None:
        raise InputError(
            f"--max-wait must be slots, such as 4, or a duration, such as 60s, not {limit!r}."
        )
    if not slot_seconds:
        raise InputError(
            f"--max-wait {limit} needs a trace with times or --slot, to know how long a slot is. "
            "Without one, give it in slots."
        )
    return seconds // as_fraction(slot_seconds)


def _slot_seconds(option: str, plain_unit: str, traffic: object) -> Fraction:
    """Return the length of the trace's slots, or raise InputError if it is not known.

    The error says that `option` needs it, and suggests giving that option in `plain_unit`.
    """
    if not isinstance(traffic, Trace):
        raise InputError(
            f"{option} needs a trace, to know how long a slot is. Without one, give it in "
            f"{plain_unit}."
        )
    if not traffic.slot_seconds:
        raise InputError(
            f"{option} needs to know how long a slot is. Add --slot, or give it in {plain_unit}."
        )
    return as_fraction(traffic.slot_seconds)


def _parse_seconds(text: str) -> Fraction | None:
    """Return the seconds of a duration written as for --slot, or of 0s. None if it is invalid."""
    if re.fullmatch(r"0+(ms|s|m|h)", text):
        return Fraction(0)
    try:
        return Fraction(parse_slot_width(text) or 0, 10**9)
    except InputError:
        return None


def round_half_up(value: Fraction) -> int:
    return math.floor(value + Fraction(1, 2))


def decimal_text(value: Fraction) -> str:
    """Return a whole number in full, and any other to six significant digits."""
    return number_text(value if value.denominator == 1 else float(f"{float(value):.6g}"))
