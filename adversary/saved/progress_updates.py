"""The progress updates that a running call sends to its caller."""

from collections.abc import Callable
from dataclasses import dataclass

from adversary.saved.documents import RunJson


@dataclass(frozen=True)
class Progress:
    """One update from a running call, as passed to the function given as `progress=`.

    A field is None if this update says nothing about it.

    Attributes
    ----------
    stage
        The name of the stage that is starting, such as "writing the report".
    fraction
        The share of the current stage that is done, from 0 to 1.
    notice
        A message for the user, such as a warning.
    partial
        The result so far, with the keys of result.json and `complete` false.
    """

    stage: str | None = None
    fraction: float | None = None
    notice: str | None = None
    partial: RunJson | None = None


Listener = Callable[[Progress], None] | None
OnProgress = Listener | bool  # True asks for a progress bar
