"""How hard a search may try: its method, its time or trials, and its seed."""

import math
from dataclasses import dataclass
from typing import Literal

from sim import clock
from sim.errors import InputError, real, suggestion, whole

Method = Literal["auto", "exact", "heuristic"]

DEFAULT_SECONDS, DEFAULT_EXACT_SECONDS = 10.0, 60.0


@dataclass(frozen=True)
class Effort:
    """With `trials`, nothing depends on the clock, unless a study in a hurry sets a `limit`."""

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
            object.__setattr__(self, "seconds", real("--time", self.seconds, positive=True))
        if self.trials is not None:
            object.__setattr__(self, "trials", whole("--trials", self.trials, least=1))
        object.__setattr__(self, "seed", whole("--seed", self.seed))

    def check_trials(self) -> None:
        """Refuse a count of trials for a search that runs none. `tune` counts settings instead."""
        if self.method == "exact" and self.trials is not None:
            raise InputError("--method exact runs no trials. Give it --time, or use --method auto.")

    @property
    def time(self) -> float:
        default = DEFAULT_EXACT_SECONDS if self.method == "exact" else DEFAULT_SECONDS
        return min(self.seconds or default, self.limit)

    @property
    def allowed(self) -> float:
        """The seconds after which to stop. A count of trials has none but its limit."""
        return self.limit if self.trials else self.time

    @property
    def asked(self) -> float:
        """The seconds that the user set, if any. What follows the search takes a share of them."""
        return min(self.seconds or math.inf, self.limit)

    def deadline(self, share: float = 1.0) -> float:
        """When that share of the time is over, from now."""
        return clock.now() + share * self.allowed
