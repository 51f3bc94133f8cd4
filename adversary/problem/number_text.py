"""Numbers as text. A ratio is rounded in the direction that keeps its claim true."""

import math
from fractions import Fraction


def ratio_text(ratio: float | Fraction | None, digits: int = 4, up: bool = False) -> str:
    """Format a ratio, rounded down, or `up` for an upper bound. None and inf are unbounded."""
    if ratio is None or ratio == math.inf:
        return "unbounded"
    # The shortest decimal of a float, so that 4.08 is not cut to 4.0799.
    scaled = Fraction(str(ratio)) * 10**digits
    whole, part = divmod(math.ceil(scaled) if up else math.floor(scaled), 10**digits)
    return f"{whole}.{part:0{digits}d}".rstrip("0").rstrip(".")


def number_text(value: float | Fraction) -> str:
    """Format a number with thousands separators, and a whole number without decimals."""
    return f"{int(value):,}" if value == int(value) else f"{float(value):,.10g}"


def count_text(count: int, noun: str) -> str:
    """Return a count with its noun, as in `1 slot` and `2,000 slots`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
