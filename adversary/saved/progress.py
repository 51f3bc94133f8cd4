"""What a running call tells whoever is waiting for it."""

from collections.abc import Callable
from dataclasses import dataclass

from adversary.saved.documents import RunJson


@dataclass(frozen=True)
class Progress:
    """One piece of news from a running call. A field is None if there is none about it."""

    stage: str | None = None
    fraction: float | None = None
    notice: str | None = None
    partial: RunJson | None = None  # the result so far, as result.json has it


Listener = Callable[[Progress], None] | None
OnProgress = Listener | bool  # True asks for a progress bar
