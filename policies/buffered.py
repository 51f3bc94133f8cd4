"""A short rule that imitates the policies that `design` finds. docs/paper.md has its ratios."""

from math import ceil
from typing import Any


def buffered(n: int, s: int, alpha: float, memory: Any = (0,)) -> int:
    """Keeps about alpha^(1/4) jobs for each server, and adds one when the rest have cost alpha.

    The kept jobs bridge a short gap in the arrivals, which would otherwise stop the server. It
    adds at most one server a slot, so it suits small peaks: its ratio grows in step with the peak.
    """
    kept = max(ceil(1.75 * alpha**0.25), 1)
    patience = int(alpha if s else alpha / 12)
    waited = max(memory[0] + n - (kept - 1) * s, 0)
    servers = min(s + int(waited > patience), 1 + n // kept, n)
    memory[0] = min(waited, patience) if n and servers == s else 0
    return int(servers)
