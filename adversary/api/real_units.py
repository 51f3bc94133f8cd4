"""A fleet in real units, such as `50/s`, `60s` and `auto`, turned into jobs, slots and servers."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from adversary.problem.number_text import count_text, number_text
from adversary.traces import Trace
from adversary.traces.options import parse_slot_width
from sim.costs import servers_for
from sim.errors import InputError, check_whole
from sim.model import Model, as_fraction, fleet_settings

_RATE = re.compile(r"\s*(\d{1,30}\.?\d{0,30}|\.\d{1,30})\s*/\s*(\d*)\s*([a-zA-Z]+)\s*")


def convert_real_units(
    model: Model, traffic: Trace | Sequence[int] | None
) -> tuple[Model, list[str]]:
    """Return the model in whole numbers, and a notice on how each real unit was converted."""
    lines = []
    for name, convert in (
        ("capacity", _convert_capacity),
        ("startup", _convert_startup),
        ("initial", _convert_initial),
    ):
        if isinstance(text := getattr(model, name), str):
            count, meaning = convert(text, model, traffic)
            model = replace(model, **{name: count})  # type: ignore[arg-type]
            lines.append(f"--{name} {text} is {meaning}.")
        elif name != "initial" and name in fleet_settings(model) and isinstance(traffic, Trace):
            lines += _bare_number_notices(name, text, model.job_size, traffic.slot_seconds)
    return model, lines


def _bare_number_notices(name: str, count: int, job_size: int, seconds: float | None) -> list[str]:
    """Return a notice of what a bare number is in real units: 60 is easily written for 60s.

    `seconds` is the length of a slot. If that is not known, there is no notice.
    """
    if not seconds:
        return []
    slot = as_fraction(seconds)
    if name == "startup":
        return [f"--startup {count} counts slots, so it is {_decimal(count * slot)}s."]
    return [
        f"--capacity {count} counts jobs a slot, so it is {_decimal(count / slot / job_size)}/s."
    ]


def _convert_capacity(text: str, model: Model, traffic: object) -> tuple[int, str]:
    """Return a rate such as "50/s" as jobs a slot for each server, and words that explain it."""
    parts = _RATE.fullmatch(text)
    if not parts or not (period := _parse_seconds(f"{parts[2] or 1}{parts[3]}")):
        raise InputError(
            f"--capacity must be jobs a slot, such as 750, or a rate, such as 50/s, not {text!r}."
        )
    slot = _slot_seconds(f"--capacity {text}", "jobs a slot", traffic)
    # A job of several units holds its place for as many slots.
    job_seconds = slot * model.job_size
    exact = Fraction(parts[1]) / period * job_seconds
    if not (count := _round_half_up(exact)):
        raise InputError(
            f"At --capacity {text} a server finishes only {_decimal(exact)} jobs in "
            f"{_decimal(job_seconds)} s, and the least is 1. Use a longer --slot, or --job-size "
            "for jobs that take many slots."
        )
    meaning = f"{count_text(count, 'job')} for each server in a slot of {_decimal(slot)} s"
    if model.job_size > 1:
        meaning += f", as a job takes {model.job_size} slots"
    if count != exact:
        meaning += f", rounded from {_decimal(exact)}: in effect {_decimal(count / job_seconds)}/s"
    return count, meaning


def _convert_startup(text: str, model: Model, traffic: object) -> tuple[int, str]:
    """Return a duration such as "60s" as slots, and words that explain it."""
    if (seconds := _parse_seconds(text)) is None:
        raise InputError(
            f"--startup must be slots, such as 4, or a duration, such as 60s or 2m, not {text!r}."
        )
    slot = _slot_seconds(f"--startup {text}", "slots", traffic)
    count = _round_half_up(exact := seconds / slot)
    meaning = f"{count_text(count, 'slot')} of {_decimal(slot)} s"
    if count != exact:
        effect = (
            f"in effect {_decimal(count * slot)} s"
            if count
            else "only a shorter --slot, or a finer export, can show it"
        )
        meaning += f", rounded from {_decimal(exact)}: {effect}"
    return count, meaning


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


def warm_start_servers(arrivals: Sequence[int], model: Model) -> int:
    """Return enough servers for the busiest of the first `startup + 1` slots.

    Those are the slots before a new server can be ready, and the first in which one can.
    """
    return servers_for(max(arrivals[: model.startup + 1]) * model.job_size, model)


def _convert_initial(
    text: str, model: Model, traffic: Trace | Sequence[int] | None
) -> tuple[int, str]:
    """Return the number of servers that "auto" stands for, and words that explain it."""
    if traffic is None:
        raise InputError(
            "--initial auto needs traffic to start from, as with --trace or --around. Give a "
            "number of servers instead."
        )
    first = (traffic.arrivals if isinstance(traffic, Trace) else traffic)[: model.startup + 1]
    count = warm_start_servers(first, model)
    where = "the first slot" if len(first) == 1 else f"the busiest of the first {len(first)} slots"
    jobs = count_text(max(first), "job")
    return count, f"{count_text(count, 'server')}, enough for the {jobs} of {where}"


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


def _round_half_up(value: Fraction) -> int:
    return math.floor(value + Fraction(1, 2))


def _decimal(value: Fraction) -> str:
    """Return a whole number in full, and any other to six significant digits."""
    return number_text(value if value.denominator == 1 else float(f"{float(value):.6g}"))
