"""One call of the API: its folder, its notices, and what it tells whoever is waiting."""

import contextlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from adversary.saved import store
from adversary.saved.store import Document
from policies.watchdog import watching
from sim.errors import InputError

Loaded = TypeVar("Loaded")
Out = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Progress:
    """One piece of news from a running call. A field is None if there is none about it."""

    stage: str | None = None
    fraction: float | None = None
    notice: str | None = None
    partial: Document | None = None  # the result so far, as result.json has it


OnProgress = Callable[[Progress], None] | None


class SaveError(OSError):
    """The work is done, but could not be saved. `document` is what result.json would hold."""

    def __init__(self, message: str, document: Document) -> None:
        super().__init__(message)
        self.document = document


class Run:
    """`head` starts every document of the run. The default Run keeps and tells nothing."""

    def __init__(
        self,
        head: Document | None = None,
        folder: store.Folder | None = None,
        progress: OnProgress = None,
    ) -> None:
        self.head, self._folder, self._progress = head or {}, folder, progress
        self.notices: list[str] = []
        self.previous = self.load(store.RESULT)
        self._next_publication = 0.0
        self._warned = False

    @property
    def is_saved(self) -> bool:
        return self._folder is not None and not self._folder.failure

    def _tell(self, **news: Any) -> None:
        if self._progress:
            self._progress(Progress(**news))

    def stage(self, name: str) -> None:
        self._tell(stage=name)

    def advance(self, fraction: float) -> None:
        self._tell(fraction=min(fraction, 1.0))

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            self._tell(notice=text)

    def finished_before(self, replays: Callable[[Document], bool]) -> Document | None:
        """The saved result, if this very command already ran to its end here."""
        saved = self.previous
        if not (saved and saved.get("complete") and saved.get("repeat") == self.head["repeat"]):
            return None
        notice = "This run had already finished, so its saved result is shown."
        return self.reuse(saved, replays, notice)

    def reuse(self, saved: Document, replays: Callable[[Document], bool], notice: str) -> Document:
        """A saved result is shown again only if it recomputes and the policy still gives it."""
        from adversary.checker import recheck

        if discrepancy := recheck(saved):
            raise InputError(
                f"The saved result fails its check: {discrepancy} Choose another --out."
            )
        if not replays(saved):
            raise InputError(
                "The policy no longer decides as it did in the saved run: it has changed, or is "
                "randomised. Choose another --out."
            )
        self._tell(notice=notice)
        return saved

    def load(self, name: str) -> Document | None:
        return self._folder.load(name) if self._folder else None

    def load_checkpoint(self, parse: Callable[[Any], Loaded]) -> Loaded | None:
        saved = self.load(store.CHECKPOINT)
        try:
            return parse(saved["state"]) if saved else None
        except (LookupError, TypeError, ValueError, OverflowError):
            raise InputError(f"The {store.CHECKPOINT} of this run is damaged. Delete it.") from None

    def save_checkpoint(self, state: Any) -> None:
        self.save_file(store.CHECKPOINT, store.to_bytes({"format": store.FORMAT, "state": state}))

    def save_file(self, name: str, contents: bytes) -> None:
        if self._folder:
            self._folder.save(name, contents)
            if self._folder.failure and not self._warned:
                self._warned = True
                self._tell(notice=f"{self._folder.failure} The work goes on without it.")

    def publish(self, body: Callable[[], Document], throttled: bool = False) -> None:
        """Show and save a result so far. It never replaces a finished one.

        A throttled call is skipped if publishing would take over a tenth of the time.
        """
        began = time.monotonic()
        if not (self._folder or self._progress) or (throttled and began < self._next_publication):
            return
        document = self._document(body(), complete=False)
        if self.is_saved and not (self.previous and _outranks(self.previous, document)):
            self.save_file(store.RESULT, store.to_bytes(document))
        self._tell(partial=document)
        self._next_publication = began + 10 * (time.monotonic() - began)

    def finish(self, body: Document, files: dict[str, bytes] | None = None) -> Document:
        """Recompute every ratio from the text that is saved, and then save it."""
        from adversary.checker import recheck

        text = store.to_bytes(self._document(body, complete=True))
        document: Document = json.loads(text)
        if discrepancy := recheck(document):
            raise AssertionError(f"A result failed its own check: {discrepancy}")
        self._warned = True  # the error below says it
        for name, contents in {**(files or {}), store.RESULT: text}.items():
            self.save_file(name, contents)
        if self._folder and self._folder.failure:
            raise SaveError(self._folder.failure, document)
        return document

    def _document(self, body: Document, complete: bool) -> Document:
        start = {"format": store.FORMAT, **self.head, "complete": complete}
        return start | {"notices": list(self.notices)} | body


def _outranks(saved: Document, partial: Document) -> bool:
    if saved.get("complete") or partial["command"] == "tune":  # where a lower ratio is better
        return bool(saved.get("complete"))
    return bool((saved.get("ratio") or math.inf) > (partial.get("ratio") or math.inf))


@contextlib.contextmanager
def start(head: Document, problem: Document, out: Out, progress: OnProgress) -> Iterator[Run]:
    """`problem` is what must be equal for the folder `out` to be resumed."""
    identity = {"command": head["command"]} | problem
    folder = None if out is None else store.Folder(Path(out), identity)
    try:
        with watching():
            yield Run(head, folder, progress)
    finally:
        if folder:
            folder.close()
