"""One call of the API: its folder, its notices, and its progress updates."""

import contextlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from adversary.api.request import Request
from adversary.api.results import View, view
from adversary.checker import recheck
from adversary.saved import store
from adversary.saved.documents import ANY_LENGTH, FORMAT, Checkpoint, ProofJson, RunJson
from adversary.saved.progress_updates import Listener, OnProgress, Progress
from adversary.saved.schema import SchemaError, validate
from policies.policy import Policy
from policies.watchdog import watching
from sim.errors import InputError

Loaded = TypeVar("Loaded")
Saved = TypeVar("Saved", bound=RunJson)
Out = str | os.PathLike[str] | None


class SaveError(OSError):
    """The work is done, but its result could not be saved.

    Parameters
    ----------
    message
        Why the folder could not be written.
    document
        What result.json would have held. It is kept as the attribute `document`.
    """

    def __init__(self, message: str, document: RunJson) -> None:
        super().__init__(message)
        self.document = document


class RunContext:
    """Where a call sends its progress updates, notices and working files.

    With no folder and no listener, it only collects the notices.
    """

    def __init__(self, folder: store.Folder | None = None, progress: Listener = None) -> None:
        self._folder = folder
        self._progress = progress
        self.notices: list[str] = []
        self._save_failure_reported = False

    @property
    def is_saving(self) -> bool:
        """True if the run has a folder, and no write to it has failed."""
        return self._folder is not None and not self._folder.failure

    def path(self, name: str) -> Path:
        """Return the path of a file of a run that has a folder."""
        assert self._folder
        return self._folder.path / name

    def _emit(self, update: Progress) -> None:
        if self._progress:
            self._progress(update)

    def stage(self, name: str) -> None:
        """Tell the listener that a new stage of the work begins."""
        self._emit(Progress(stage=name))

    def advance(self, fraction: float) -> None:
        """Tell the listener what fraction of the current stage is done."""
        self._emit(Progress(fraction=min(fraction, 1.0)))

    def notice(self, *texts: str) -> None:
        """Keep each new notice for the result, and pass it to the listener. Repeats are dropped."""
        for text in texts:
            if text not in self.notices:
                self.notices.append(text)
                self._emit(Progress(notice=text))

    def load(self, kind: type[Loaded], name: str) -> Loaded | None:
        """Return the folder's file `name` as a document of type `kind`, or None if it is absent."""
        saved = self._folder.load(name) if self._folder else None
        try:
            return None if saved is None else validate(kind, saved)
        except SchemaError as fault:
            raise InputError(f"The {name} of this run is damaged: {fault}. Delete it.") from None

    def discrepancy(self, saved: RunJson, *policies: Policy, within: str = "") -> str | None:
        """Return why a saved result fails `verify` against the given policies, or None.

        `within` is the subfolder that holds the result, if it is not the run's own.
        """
        return recheck(saved, self._folder.path / within if self._folder else None, policies)

    def is_reusable(self, saved: RunJson, policy: Policy, within: str = "") -> bool:
        """Return True if a saved result that passes `verify` can be reused for this policy.

        A user's policy may have changed in decisions that no witness shows, and "optimal" is a
        claim about those too. Only a certificate lists them all.
        """
        if saved["command"] != "search":
            return policy.builtin or saved["command"] == "prove"
        bounds = saved.get("any_length")
        if bounds and not self.load(ProofJson, f"{within or '.'}/{ANY_LENGTH}/{store.RESULT}"):
            return False
        covered = saved["unbounded"] or bool(bounds and bounds["upper"])
        return policy.builtin or covered or not saved["optimal"]

    def load_checkpoint(self, parse: Callable[[Any], Loaded]) -> Loaded | None:
        """Return the checkpoint's state as read by `parse`, or None if there is no checkpoint."""
        saved = self.load(Checkpoint, store.CHECKPOINT)
        try:
            return parse(saved["state"]) if saved else None
        except (LookupError, TypeError, ValueError, OverflowError):
            raise InputError(f"The {store.CHECKPOINT} of this run is damaged. Delete it.") from None

    def save_checkpoint(self, state: object) -> None:
        self.save_file(store.CHECKPOINT, store.to_bytes(Checkpoint(format=FORMAT, state=state)))

    def save_files(self, files: Mapping[str, bytes], within: str = ".") -> None:
        for name, contents in files.items():
            self.save_file(f"{within}/{name}", contents)

    def save_file(self, name: str, contents: bytes) -> None:
        """Write a file if the run has a folder. A failure is reported once, and not raised."""
        if self._folder:
            self._folder.save(name, contents)
            if self._folder.failure and not self._save_failure_reported:
                self._save_failure_reported = True
                self._emit(Progress(notice=f"{self._folder.failure} The work goes on without it."))


class Run(RunContext, Generic[Saved]):
    """A call that ends in a result of one kind. `previous` is the result its folder held."""

    def __init__(self, kind: type[Saved], folder: store.Folder | None, progress: Listener) -> None:
        super().__init__(folder, progress)
        self.previous = self.load(kind, store.RESULT)
        self._next_publication = 0.0

    def finished_result(self, request: Request) -> Saved | None:
        """Return the saved result if the same command finished here and it is reusable, or None."""
        saved = self.previous
        if not (saved and saved["complete"] and saved["repeat"] == request.repeat):
            return None
        notice = "This run had already finished, so its saved result is shown."
        return self.reuse(request.policy, notice)

    def reuse(self, policy: Policy, notice: str) -> Saved | None:
        """Return the saved result and show `notice`, or return None if it is not reusable.

        Raises InputError if the result fails `verify`, because it is damaged or the policy changed.
        """
        assert self.previous
        if difference := self.discrepancy(self.previous, policy):
            # Checked again without the policy, to tell a damaged run from a changed policy.
            if discrepancy := self.discrepancy(self.previous):
                raise InputError(
                    f"The saved result fails its check: {discrepancy} Choose another --out."
                )
            raise InputError(
                f"{store.POLICY_CHANGED}\nThe saved result fails this check: {difference}"
            )
        if not self.is_reusable(self.previous, policy):
            return None
        self._emit(Progress(notice=notice))
        return self.previous

    def publish(self, so_far: Callable[[], Saved], throttled: bool = False) -> None:
        """Show the partial result that `so_far` builds, and save it unless the saved one is kept.

        A finished result is never replaced. A throttled call is skipped if publishing would take
        over a tenth of the time.
        """
        began = time.monotonic()
        if not (self._folder or self._progress) or (throttled and began < self._next_publication):
            return
        document = self._with_status(so_far(), complete=False)
        if self.is_saving and not (self.previous and _should_keep_saved(self.previous, document)):
            self.save_file(store.RESULT, store.to_bytes(document))
        self._emit(Progress(partial=document))
        self._next_publication = began + 10 * (time.monotonic() - began)

    def finish(self, result: Saved, files: Mapping[str, bytes] | None = None) -> Saved:
        """Check the result, save it after `files`, and return it as it reads back from JSON.

        Every ratio is recomputed from the very text that is saved. Raises SaveError if any write to
        the folder has failed.
        """
        text = store.to_bytes(self._with_status(result, complete=True))
        document: Saved = json.loads(text)
        if discrepancy := recheck(document):
            raise AssertionError(f"A result failed its own check: {discrepancy}")
        self._save_failure_reported = True  # the SaveError below reports it
        self.save_files({**(files or {}), store.RESULT: text})
        if self._folder and self._folder.failure:
            raise SaveError(self._folder.failure, document)
        return document

    def as_result(self, kind: type[View], document: Saved) -> View:
        """Return the document as a public result of class `kind`, which knows its folder."""
        return view(kind, document, self._folder.path.absolute() if self._folder else None)

    def _with_status(self, document: Saved, complete: bool) -> Saved:
        """Return the document with `complete` and the notices so far filled in."""
        start = {"format": FORMAT, "command": document["command"]}
        return cast(Saved, {**start, **document, "complete": complete, "notices": [*self.notices]})


def _should_keep_saved(saved: RunJson, partial: RunJson) -> bool:
    """Return True if the saved result is finished, or has a higher score than the partial one."""
    if saved["complete"] or saved["command"] not in ("search", "prove"):
        return saved["complete"]
    return _score(saved) > _score(partial)


def _score(run: RunJson) -> float:
    """Return what a search or proof maximises: the longest wait or the ratio. Unbounded is inf."""
    if run["command"] == "search" and "objective" in run:
        service = run["service"]["policy"]
        return service["longest_wait"] if service else math.inf
    return cast(float | None, run.get("ratio")) or math.inf


@contextlib.contextmanager
def start(
    kind: type[Saved], request: Request, out: Out, progress: OnProgress
) -> Iterator[Run[Saved]]:
    """Open a run. The folder `out` is resumed if it holds one of the same identity."""
    with watching():
        folder = None if out is None else store.Folder(Path(out), request.identity())
        try:
            with open_listener(progress) as listener:
                yield Run(kind, folder, listener)
        finally:
            if folder:
                folder.close()


def open_listener(progress: OnProgress) -> contextlib.AbstractContextManager[Listener]:
    """Open the listener that `progress` asks for: the caller's function, a bar, or None."""
    if progress is True:
        from adversary.report.progress import progress_bar

        return progress_bar()
    return contextlib.nullcontext(progress or None)
