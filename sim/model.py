"""The cost model. A slot costs `n + alpha * c(s - previous s) + energy * s`."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

from sim.errors import InputError, real, suggestion, whole

Switching = Literal["linear", "quadratic"]

GUARD = 1e-9  # in rounding an answer up, so that 3.0000000001 is 3 servers
MAX_SERVERS = 10**13
MAX_JOB_SIZE = 1000
MAX_PRICE = 1e12


class Weights(NamedTuple):
    """Integer prices in a common unit: dividing a weighted sum by `flow` gives the cost."""

    flow: int
    switch: int
    energy: int


@dataclass(frozen=True)
class Model:
    """The prices and rules that the policy and the offline schedule both obey."""

    alpha: float = 16.0
    switching: Switching = "linear"
    job_size: int = 1
    idling: bool = False
    energy: float = 0.0

    def __post_init__(self) -> None:
        for name in ("alpha", "energy"):
            price = real(name, getattr(self, name))
            if price > MAX_PRICE:
                raise InputError(f"{name} must be at most {MAX_PRICE:g}, not {price:g}.")
            object.__setattr__(self, name, price)
        object.__setattr__(self, "job_size", whole("The job size", self.job_size, least=1))
        if self.job_size > MAX_JOB_SIZE:
            raise InputError(f"The job size must be at most {MAX_JOB_SIZE}, not {self.job_size}.")
        if self.switching not in ("linear", "quadratic"):
            hint = suggestion(str(self.switching), ["linear", "quadratic"])
            raise InputError(f"Unknown switching cost {self.switching!r}. {hint}")
        if self.idling not in (True, False):
            raise InputError(f"idling must be True or False, not {self.idling!r}.")
        object.__setattr__(self, "idling", bool(self.idling))


@lru_cache(maxsize=256)
def weights(model: Model) -> Weights:
    alpha, energy = as_fraction(model.alpha), as_fraction(model.energy)
    unit = math.lcm(alpha.denominator, energy.denominator)
    return Weights(unit, int(alpha * unit), int(energy * unit))


def is_quadratic(model: Model) -> bool:
    return model.switching == "quadratic"


def as_fraction(price: float) -> Fraction:
    """The fraction that a float was written for: 0.1 is 1/10, and 1 / 3 is 1/3."""
    decimal = Fraction(repr(price))
    bound = 1000
    while bound < decimal.denominator:
        simpler = decimal.limit_denominator(bound)
        if float(simpler) == price:
            return simpler
        bound *= 10
    return decimal


def as_number(value: Fraction) -> int | float:
    """An exact int where the value is whole, else the nearest float."""
    return value.numerator if value.denominator == 1 else float(value)
