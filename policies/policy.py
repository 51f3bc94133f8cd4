"""A policy: a function of `(n, s, alpha)`, its parameters, and its memory.

A keyword named `memory` gives the integers that the policy starts with: a sequence, or a function
of some of the parameters that returns one. The policy gets them as a list to change in place.

A parameter without a default that is named in FILLED is filled in, unless the user sets it. One
that `Policy.inputs` leaves out is withheld, as 0 arrivals or `s` ready servers, so the exact
methods need not tell apart states that differ only in it.
"""

import contextlib
import functools
import inspect
import math
import numbers
import sys
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

from sim.errors import InputError, PolicyError, suggestion
from sim.fleet import servers_for
from sim.model import GUARD, MAX_SERVERS, Model
from sim.simulate import Memory, Rule

PolicyFunction = Callable[..., Any]

MAX_MEMORY = 4096

# What a slot shows beyond n and s, in the order in which `Rule.decide` takes it.
INPUTS = ("arrived", "ready")
FILLED = (*INPUTS, "capacity")


class FleetSettings(Protocol):
    """What a policy may know of the model. The checker has a model of its own."""

    @property
    def capacity(self) -> int: ...
    @property
    def startup(self) -> int: ...
    @property
    def initial(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    function: PolicyFunction
    overrides: Mapping[str, Any] = field(default_factory=dict)
    builtin: bool = False

    @property
    def spec(self) -> str:
        """The policy as it is named on the command line."""
        settings = ",".join(f"{key}={value}" for key, value in self.overrides.items())
        return f"{self.name}:{settings}" if settings else self.name

    @functools.cached_property
    def _keywords(self) -> dict[str, Any]:
        try:
            signature = inspect.signature(self.function)
            bound = signature.bind_partial(0, 0, 1.0).arguments
        except (TypeError, ValueError):
            hint = " Name an instance, not the class." * isinstance(self.function, type)
            raise InputError(
                f"Policy {self.name} must take (n, s, alpha) as its first three arguments.{hint}"
            ) from None
        if list(bound)[:2] == ["s", "n"]:
            raise InputError(
                f"Policy {self.name} takes (s, n, ...), but the order is (n, s, alpha)."
            )
        if inspect.iscoroutinefunction(self.function) or inspect.isgeneratorfunction(self.function):
            raise InputError(
                f"Policy {self.name} must return a number: it cannot be async or yield."
            )
        return {
            name: parameter.default
            for name, parameter in signature.parameters.items()
            if name not in bound
            and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        }

    @property
    def defaults(self) -> dict[str, Any]:
        """The defaults in the function's signature."""
        given = ("memory", *self.filled)
        return {name: value for name, value in self._keywords.items() if name not in given}

    @property
    def params(self) -> dict[str, Any]:
        return self.defaults | dict(self.overrides)

    @property
    def settable(self) -> Collection[str]:
        return [*self.params, *self.filled]

    @property
    def filled(self) -> tuple[str, ...]:
        """The parameters that the simulator fills in."""
        return tuple(
            name
            for name in FILLED
            if self._keywords.get(name) is inspect.Parameter.empty and name not in self.overrides
        )

    def inputs(self, model: FleetSettings) -> tuple[str, ...]:
        """Those of INPUTS that the answers can depend on. Without a delay, `ready` is just `s`."""
        names = [name for name in self.filled if name in INPUTS]
        return tuple(name for name in names if name != "ready" or model.startup)

    def arguments(self, model: FleetSettings) -> dict[str, Any]:
        """The keywords that the function is called with in every slot."""
        capacity = {"capacity": model.capacity} if "capacity" in self.filled else {}
        return {**self.overrides, **capacity}

    @property
    def has_memory(self) -> bool:
        return "memory" in self._keywords

    def with_params(self, values: Mapping[str, Any]) -> Self:
        for name in values:
            if name not in self.settable:
                hint = suggestion(name, self.params)
                raise InputError(f"Policy {self.name} has no parameter {name!r}. {hint}")
        return replace(self, overrides={**self.overrides, **values})

    def initial_memory(self, model: FleetSettings) -> Memory:
        if not self.has_memory:
            return ()
        declared = self._keywords["memory"]
        try:
            if callable(declared):
                wanted = inspect.signature(declared).parameters
                declared = declared(**{name: self.params[name] for name in wanted})
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"its memory raised {error!r}."
            raise PolicyError(f"Policy {self.spec} cannot start: {cause}") from None
        memory = _integers(declared) if isinstance(declared, list | tuple) else None
        if memory is None:
            raise PolicyError(
                f"The memory of policy {self.spec} must default to a tuple of integers, such as "
                "memory=(0, 0)."
            )
        if len(memory) > MAX_MEMORY:
            raise PolicyError(
                f"Policy {self.spec} needs {len(memory):,} integers of memory; the limit is "
                f"{MAX_MEMORY}."
            )
        return memory

    def check_params(self) -> None:
        for name, value in self.params.items():
            if value is inspect.Parameter.empty:
                raise InputError(
                    f"Parameter {name!r} of policy {self.name} has no default. Give it one, or "
                    f"write {self.name}:{name}=VALUE."
                )

    def rule(self, model: Model) -> Rule:
        """Bind the policy to a model, with its answers rounded to server counts."""
        self.check_params()
        settings = self.arguments(model)
        call = functools.partial(self.function, **settings)
        alpha, idling, has_memory = model.alpha, model.idling, self.has_memory
        asked, inputs = [name for name in self.filled if name in INPUTS], self.inputs(model)
        single = model.capacity == 1
        unread: dict[str, int] = {}

        def shown(s: int, arrived: int, ready: int | None) -> dict[str, int]:
            values = {
                "arrived": arrived if "arrived" in inputs else 0,
                "ready": ready if "ready" in inputs and ready is not None else s,
            }
            return {name: values[name] for name in asked}

        def failed(what: str, n: int, s: int, memory: Memory, seen: dict[str, int]) -> PolicyError:
            place = return_line(self.function, settings | seen, (n, s, alpha), has_memory, memory)
            state = _state(n, s, alpha, memory, seen)
            return PolicyError(f"Policy {self.spec} {what} at {state}.{place}")

        def decide(
            n: int, s: int, memory: Memory, arrived: int = 0, ready: int | None = None
        ) -> tuple[int, Memory]:
            seen = shown(s, arrived, ready) if asked else unread
            try:
                if has_memory:
                    cells = list(memory)
                    answer = call(n, s, alpha, memory=cells, **seen)
                else:
                    answer = call(n, s, alpha, **seen) if asked else call(n, s, alpha)
            except (Exception, SystemExit) as error:
                raise self.raised(error, _state(n, s, alpha, memory, seen)) from error
            number = answer if type(answer) in (int, float) else as_real(answer)
            if number != number:
                raise failed(f"returned {answer!r}, not a number,", n, s, memory, seen)
            if not idling and number >= (most := n if single else servers_for(n, model)):
                servers = most
            elif number > MAX_SERVERS:
                raise failed(f"asked for more than {MAX_SERVERS:.0e} servers", n, s, memory, seen)
            elif type(number) is int:
                servers = max(number, 0)
            else:
                servers = math.ceil(number - GUARD) if number > 0 else 0
            if not has_memory:
                return servers, memory
            kept = _integers(cells)
            if kept is None or len(kept) != len(memory):
                what = f"left {cells!r} in its memory, which holds {len(memory)} integer(s),"
                raise failed(what, n, s, memory, seen)
            return servers, kept

        return Rule(decide, self.initial_memory(model))

    def raised(self, error: BaseException, state: str) -> PolicyError:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        # The last line in the policy's own file says more than a line deep in a library.
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = "" if self.builtin or not own else _place(own[-1])
        if self.builtin and isinstance(error, ZeroDivisionError) and "alpha=0," in f"{state},":
            return PolicyError(f"Policy {self.spec} divides by alpha, so it needs one above 0.")
        if isinstance(error, Stuck):
            what = "seems stuck in an endless loop: it gave no answer"
        else:
            what = f"raised {type(error).__name__}: {error}"
        return PolicyError(f"Policy {self.spec} {what} at {state}.{place}")


class Stuck(SystemExit):
    """Thrown into a policy that does not return. An `except Exception` there lets it pass."""


def _state(n: int, s: int, alpha: float, memory: Memory, seen: Mapping[str, int]) -> str:
    parts = [f"n={n}, s={s}, alpha={alpha:g}", *(f"{name}={seen[name]}" for name in seen)]
    return ", ".join(parts) + (f", memory={list(memory)}" if memory else "")


def _place(frame: traceback.FrameSummary) -> str:
    return f"\n  {frame.filename}, line {frame.lineno}: {frame.line or ''}".rstrip(": ")


def return_line(
    function: PolicyFunction,
    overrides: Mapping[str, Any],
    state: tuple[int, int, float],
    has_memory: bool,
    memory: Memory,
) -> str:
    """Ask again under a profiler, to learn which line the bad answer left by."""
    returns: list[traceback.FrameSummary] = []

    def record(frame: Any, event: str, _: Any) -> None:
        if event == "return":
            returns.append(traceback.FrameSummary(frame.f_code.co_filename, frame.f_lineno, ""))

    keywords = {**overrides, "memory": list(memory)} if has_memory else overrides
    previous = sys.getprofile()
    with contextlib.suppress(Exception):
        sys.setprofile(record)
        try:
            function(*state, **keywords)
        finally:
            sys.setprofile(previous)
    return _place(returns[-1]) if returns else ""


def as_real(answer: Any) -> float:
    """Any real number as a float; NaN for anything else."""
    if getattr(answer, "shape", None) == ():  # numpy scalars, np.bool_ and 0-d arrays
        answer = answer.item()
    if isinstance(answer, numbers.Number) and not isinstance(answer, complex):
        return float(answer)  # type: ignore[arg-type]
    return math.nan


def _integers(cells: list[Any] | tuple[Any, ...]) -> Memory | None:
    if set(map(type, cells)) <= {int}:
        return tuple(cells)
    values = [as_real(cell) for cell in cells]
    return tuple(map(int, cells)) if all(value.is_integer() for value in values) else None
