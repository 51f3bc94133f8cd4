"""Numbers as words. A ratio is rounded towards the claim that is still true."""

import math
from fractions import Fraction


def ratio_text(ratio: float | Fraction | None, digits: int = 4, up: bool = False) -> str:
    if ratio is None or ratio == math.inf:
        return "unbounded"
    # The shortest decimal of a float, so that 4.08 is not cut to 4.0799.
    scaled = Fraction(str(ratio)) * 10**digits
    whole, part = divmod(math.ceil(scaled) if up else math.floor(scaled), 10**digits)
    return f"{whole}.{part:0{digits}d}".rstrip("0").rstrip(".")


def number_text(value: float | Fraction) -> str:
    return f"{int(value):,}" if value == int(value) else f"{float(value):,.10g}"


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
