"""The options for reading a trace, validated once, and durations to and from nanoseconds."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sim.errors import InputError, check_real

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
# As Slurm, Python and pandas write one: 2-01:00:30, or 2 days 01:00:30.
_ELAPSED = re.compile(r"^(?:(\d+)(?:-| days?,? ))?(\d+):(\d\d):([\d.]+)$")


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
    where: tuple[str, ...]
    counter: bool
    duration_column: str | None
    skip_bad_rows: bool

    @property
    def implies_counts(self) -> bool:
        """Whether an option is set that only makes sense if the rows hold counts or rates."""
        return self.per_second or self.round_counts or self.counter

    def command_words(self) -> tuple[str, ...]:
        """Return the command-line arguments that give these options."""
        words = []
        for name, value in dataclasses.asdict(self).items():
            if value is True:
                words.append(_flag(name))
            elif name == "where":
                words += [word for condition in value for word in ("--where", condition)]
            elif value:
                words += [_flag(name), format_duration(value) if name == "slot" else value]
        return tuple(words)

    def where_values(self) -> dict[str, list[str]]:
        """Return the values that --where allows, for each column that it names."""
        wanted: dict[str, list[str]] = {}
        for column, _, value in (condition.partition("=") for condition in self.where):
            wanted.setdefault(column.strip(), []).append(value.strip())
        return wanted

    def refuse(self, *names: str, because: str) -> None:
        """Raise InputError if any of the named options is set, since it would have no effect."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"{_flag(name)} does not apply: {because}. Leave it out.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> str | None:
    """Return `value` in lower case. Raise InputError unless it is in `choices` or is None."""
    if value is None:
        return None
    if (word := str(value).strip().casefold()) not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}.")
    return word


def parse_time_unit(value: str | None) -> str | None:
    """Return the key of UNITS for any spelling of a unit, such as "ms" for "millis"."""
    return parse_choice("--time-unit", UNIT_WORDS.get(str(value).casefold(), value), tuple(UNITS))


def parse_column(flag: str, value: str | None) -> str | None:
    """Return a column's name or position as stripped text. Raise InputError if it is blank."""
    if value is not None and not str(value).strip():
        raise InputError(f"{flag} needs the name or the position of a column.")
    return None if value is None else str(value).strip()


def parse_conditions(where: object) -> tuple[str, ...]:
    """Return each condition as COLUMN=VALUE, given one string, several, a mapping or None."""
    if isinstance(where, Mapping):
        where = [f"{column}={value}" for column, value in where.items()]
    given = where if isinstance(where, Iterable) and not isinstance(where, str) else [where]
    conditions: tuple[Any, ...] = () if where is None else tuple(given)
    for condition in conditions:
        if not isinstance(condition, str) or condition.strip().find("=") < 1:
            raise InputError(f"--where needs COLUMN=VALUE, such as type=Point, not {condition!r}.")
    return conditions


def parse_slot_width(slot: str | float | None) -> int | None:
    """Return the width of a slot in nanoseconds, given `15s`, `1h30m` or a number of seconds."""
    if slot is None:
        return None
    if isinstance(slot, str):
        width = parse_duration(slot) or 0
    else:
        width = round(Fraction(repr(check_real("--slot", slot, positive=True))) * SECOND)
    if not 0 < width <= 366 * DAY:
        raise InputError(
            f"--slot must be a duration from 1ns to a year, such as 15s, 5m or 250ms, not {slot!r}."
        )
    return width


def parse_duration(text: str) -> int | None:
    """Return the nanoseconds in `15s`, `1h30m`, `0:01:30` or bare seconds; None for other text."""
    text = _ELAPSED.sub(_elapsed_with_units, text.strip().casefold())
    parts = _DURATION.findall(text)
    units = [UNIT_WORDS.get(word or ("s" if len(parts) == 1 else "")) for _, word in parts]
    if not parts or _DURATION.sub("", text) or not all(units):
        return None
    pairs = zip(parts, units, strict=True)
    return round(sum(Fraction(part[0]) * UNITS[unit] for part, unit in pairs if unit))


def _elapsed_with_units(clock: re.Match[str]) -> str:
    """Rewrite a match of _ELAPSED with units: `2-01:00:30` becomes `2d01h00m30s`."""
    return "{}d{}h{}m{}s".format(*clock.groups("0"))


def format_duration(nanoseconds: int) -> str:
    """Return the exact duration as --slot takes it, such as `90s`."""
    return next(
        f"{nanoseconds // size}{unit}" for unit, size in UNITS.items() if nanoseconds % size == 0
    )


def rough_duration(nanoseconds: int) -> str:
    """Return a rounded duration for a message, such as `2.5 hours`."""
    sizes = {"years": 365 * DAY} | {UNIT_NAMES[unit]: size for unit, size in UNITS.items()}
    name = next((name for name, size in sizes.items() if nanoseconds >= 2 * size), "seconds")
    return f"{nanoseconds / sizes[name]:,.1f}".removesuffix(".0") + f" {name}"
