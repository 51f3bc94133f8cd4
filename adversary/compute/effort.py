"""How hard a search may try: its method, its time or trials, and its seed."""

import math
from dataclasses import dataclass
from typing import Literal

from sim import clock
from sim.errors import InputError, check_real, check_whole, suggestion

Method = Literal["auto", "exact", "heuristic"]

DEFAULT_SECONDS, DEFAULT_EXACT_SECONDS = 10.0, 60.0


@dataclass(frozen=True)
class Effort:
    """The method, budget and seed of a search.

    `seconds` is `--time`, and excludes `trials`. With `trials`, nothing depends on the clock,
    unless `limit` is set: that is a further cap in seconds, for a search within a larger timed
    command.
    """

    method: Method = "auto"
    seconds: float | None = None
    trials: int | None = None
    seed: int = 0
    limit: float = math.inf  # seconds

    def __post_init__(self) -> None:
        if self.method not in (methods := ("auto", "exact", "heuristic")):
            raise InputError(
                f"Unknown method {self.method!r}. {suggestion(str(self.method), methods)}"
            )
        if self.seconds is not None and self.trials is not None:
            raise InputError("Give --time or --trials, not both.")
        if self.seconds is not None:
            object.__setattr__(self, "seconds", check_real("--time", self.seconds, positive=True))
        if self.trials is not None:
            object.__setattr__(self, "trials", check_whole("--trials", self.trials, least=1))
        object.__setattr__(self, "seed", check_whole("--seed", self.seed))

    def check_trials(self) -> None:
        """Raise InputError if trials are given for the exact method, which runs none.

        This is not checked on construction, because the trials of `tune` count settings instead.
        """
        if self.method == "exact" and self.trials is not None:
            raise InputError("--method exact runs no trials. Give it --time, or use --method auto.")

    @property
    def time(self) -> float:
        """The seconds to plan for: `seconds` or the method's default, and at most `limit`."""
        default = DEFAULT_EXACT_SECONDS if self.method == "exact" else DEFAULT_SECONDS
        return min(self.seconds or default, self.limit)

    @property
    def allowed(self) -> float:
        """The seconds after which to stop: `time`, or just `limit` if trials are counted."""
        return self.limit if self.trials else self.time

    @property
    def asked(self) -> float:
        """The smaller of `seconds` and `limit`, with no default: infinite if neither is set.

        The steps that follow a search take a share of this time.
        """
        return min(self.seconds or math.inf, self.limit)

    def deadline(self, share: float = 1.0) -> float:
        """Return the time on `sim.clock` at which this share of `allowed` ends, from now."""
        return clock.now() + share * self.allowed
