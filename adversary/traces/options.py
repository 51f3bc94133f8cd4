"""What the user says about a file, checked once, and durations in nanoseconds."""

import dataclasses
import re
from dataclasses import dataclass
from fractions import Fraction

from sim.errors import InputError, real

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
UNIT_NAMES = {
    "d": "days",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
UNIT_WORDS = {
    **{word: unit for unit, name in UNIT_NAMES.items() for word in (unit, name, name[:-1])},
    **{"hr": "h", "min": "m", "mins": "m", "sec": "s", "secs": "s", "msec": "ms", "millis": "ms"},
    **{"usec": "us", "micros": "us", "μs": "us", "nanos": "ns"},
}

_DURATION = re.compile(r"(\d{1,18}(?:\.\d{0,18})?|\.\d{1,18})\s*([^\W\d]*)\s*")


@dataclass(frozen=True)
class Options:
    """The keywords of `read_trace`, with `slot` in nanoseconds."""

    slot: int | None
    time_column: str | None
    count_column: str | None
    time_unit: str | None
    per_second: bool
    round_counts: bool
    date_order: str | None
    decimal: str | None
    skip_bad_rows: bool

    def words(self) -> tuple[str, ...]:
        """The same options on a command line."""
        words = []
        for name, value in dataclasses.asdict(self).items():
            if value is True:
                words.append(_flag(name))
            elif value:
                words += [_flag(name), duration(value) if name == "slot" else value]
        return tuple(words)

    def refuse(self, *names: str, because: str) -> None:
        """Raise if one of these options is given, since it would have no effect."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"{_flag(name)} does not apply: {because}. Leave it out.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def choice(flag: str, value: str | None, choices: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    if (word := str(value).strip().casefold()) not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}.")
    return word


def unit_of(value: str | None) -> str | None:
    return choice("--time-unit", UNIT_WORDS.get(str(value).casefold(), value), tuple(UNITS))


def column_of(flag: str, value: str | None) -> str | None:
    if value is not None and not str(value).strip():
        raise InputError(f"{flag} needs the name or the position of a column.")
    return None if value is None else str(value).strip()


def width_of(slot: str | float | None) -> int | None:
    """Nanoseconds from `15s`, `1h30m` or a number of seconds."""
    if slot is None:
        return None
    width = 0
    if not isinstance(slot, str):
        width = round(Fraction(repr(real("--slot", slot, positive=True))) * SECOND)
    elif not _DURATION.sub("", text := slot.strip().casefold()):
        parts = _DURATION.findall(text)
        units = [UNIT_WORDS.get(word or ("s" if len(parts) == 1 else "")) for _, word in parts]
        if all(units):
            pairs = zip(parts, units, strict=True)
            width = round(sum(Fraction(part[0]) * UNITS[unit] for part, unit in pairs if unit))
    if not 0 < width <= 366 * DAY:
        raise InputError(
            f"--slot must be a duration from 1ns to a year, such as 15s, 5m or 250ms, not {slot!r}."
        )
    return width


def duration(nanoseconds: int) -> str:
    """The exact duration, as --slot takes it."""
    return next(
        f"{nanoseconds // size}{unit}" for unit, size in UNITS.items() if nanoseconds % size == 0
    )


def roughly(nanoseconds: int) -> str:
    """A duration for a message."""
    sizes = {"years": 365 * DAY} | {UNIT_NAMES[unit]: size for unit, size in UNITS.items()}
    name = next((name for name, size in sizes.items() if nanoseconds >= 2 * size), "seconds")
    return f"{nanoseconds / sizes[name]:,.1f}".removesuffix(".0") + f" {name}"
