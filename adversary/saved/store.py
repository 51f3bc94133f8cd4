"""A run's folder. It holds only data, and each file is replaced whole or not at all."""

import contextlib
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adversary.saved.documents import ADVISED, ANY_LENGTH, CERTIFICATES, FORMAT, POLICY, WORST
from policies.autoscalers.autoscaler import REVISION
from sim.errors import InputError

Json = Mapping[str, object]  # as read from a file, and not yet validated

RESULT, PROBLEM, CHECKPOINT = "result.json", "problem.json", "checkpoint.json"
_LOCK = ".lock"
# Glob patterns of what a run may write, and so could overwrite in a folder that is not a run.
_RUN_FILES = (
    *(RESULT, CHECKPOINT, "report.html", "figures", "study.log", "certificate.json"),
    *("potential.npy", "policy.npz", "leaderboard.*", "cells", "trials", "witnesses", ANY_LENGTH),
    *(ADVISED, WORST),
    f"{CERTIFICATES}/*-ratio-*",
)
_DEFAULTS: dict[str, object] = {"method": "auto", "seed": 0}
# Keys of problem.json that need not be equal for a run to be resumed. `params` follows from the
# policy's name and code, and a release may add to it. A run goes on under its own `revision` of the
# built-in rules. `variables` is compared on its own, and replaces the sampled answers that earlier
# releases saved as `behaviour`.
_NOT_COMPARED = ("params", "revision", "behaviour", "variables")
POLICY_CHANGED = (
    "The policy no longer decides as it did in the saved run: it has changed, or is randomised. "
    "Choose another --out."
)


def to_bytes(document: Json) -> bytes:
    """Return the document as strict JSON, with a line for each top-level key."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def write(path: Path, contents: bytes) -> None:
    """Replace a file atomically, and create its folder if needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def read(path: Path) -> Json:
    """Return the contents of a saved JSON file.

    Raise InputError if it cannot be read, or is not in a format that this version knows.
    """

    def refuse_constant(constant: str) -> None:
        raise ValueError(f"{constant} is not a number")

    try:
        document = json.loads(path.read_bytes(), parse_constant=refuse_constant)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is not from a run of capacity-adversary: it has no format.")
    if version > FORMAT:
        raise InputError(
            f"{path} is in format {version}, and this version reads up to format {FORMAT}. "
            "Upgrade capacity-adversary."
        )
    return dict(document)


def new_folder(command: str) -> Path:
    """Return a name under runs/ that no run has yet."""
    return Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{command}-{os.urandom(2).hex()}")


def locate(run: str | os.PathLike[str]) -> Path:
    """Return the path of a run's result file, given its folder or that file."""
    if not isinstance(run, str | os.PathLike):
        raise InputError(f"Name the folder of a run, as given to out=, not a {type(run).__name__}.")
    path = Path(run)
    if not path.exists():
        raise InputError(f"The run {path} does not exist.")
    if path.is_dir() and not (path / RESULT).exists():
        raise InputError(f"{path} holds no {RESULT}, so it is not a saved run.")
    return path / RESULT if path.is_dir() else path


def revision(run: str | os.PathLike[str] | None) -> int:
    """Return the revision of the built-in rules that a run was begun under.

    For None, or a folder that holds no run yet, return the current revision.
    """
    if run is None or not os.path.isfile(Path(run) / PROBLEM):
        return REVISION
    found = read(Path(run) / PROBLEM).get("revision", 1)
    if type(found) is not int or not 1 <= found <= REVISION:
        raise InputError(
            f"{run} follows rules that this version does not have. Upgrade capacity-adversary."
        )
    return found


def _comparable(problem: Json) -> dict[str, object]:
    """Return the items of a problem.json that must agree, leaving out those at their default."""
    return {
        key: value
        for key, value in problem.items()
        if key not in _NOT_COMPARED and value not in (None, _DEFAULTS.get(key))
    }


def _changed_variable(saved: Json, problem: Json) -> str | None:
    """Return the name of a policy's variable that differs between two problems, or None."""
    lists: list[Any] = [each.get("variables") for each in (saved, problem)]
    with contextlib.suppress(TypeError, AttributeError):  # an earlier release saved none
        for before, now in zip(*lists, strict=False):
            for name in now:
                if before.get(name, now[name]) != now[name]:
                    return str(name)
    return None


class Folder:
    """A run's folder, locked for one problem until `close`.

    The constructor raises InputError if the folder is in use or holds another problem. An error in
    writing is not raised: its message is kept in `failure`, and nothing more is written.
    """

    def __init__(self, path: Path, problem: Json) -> None:
        import filelock

        self.path = path
        self.failure = ""
        self._problem = json.loads(to_bytes({"format": FORMAT, **problem, "revision": REVISION}))
        if os.path.isfile(path):
            raise InputError(f"--out {path} is a file. Name a folder.")
        self._has_problem_file = self._check_same_problem()
        self._created = not os.path.exists(path)
        self._lock = filelock.FileLock(path / _LOCK, thread_local=False)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"{path} is in use by a running process. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            self._record_failure(error)
        try:
            # Check again: another run may have taken the folder before we held the lock.
            self._has_problem_file = self._check_same_problem()
        except InputError:
            self.close()
            raise

    def _check_same_problem(self) -> bool:
        """Return True if the folder already holds this problem, and False if it holds none.

        Raise InputError if it holds another problem, or files that a run would overwrite.
        """
        self.load(RESULT)  # a newer format is refused here
        saved = self.load(PROBLEM)
        if saved is None:
            names = (*_RUN_FILES, POLICY) if self._problem["command"] == "design" else _RUN_FILES
            if clash := next((p for name in names for p in self.path.glob(name)), None):
                raise InputError(f"A run would overwrite {clash}. Choose another --out.")
            return False
        saved_keys, new_keys = _comparable(saved), _comparable(self._problem)
        for key in {**new_keys, **saved_keys}:
            was, now = saved_keys.get(key), new_keys.get(key)
            if was == now:
                continue
            if key == "code":
                raise InputError(
                    f"The policy has changed since {self.path} was started. Choose another --out."
                )
            if isinstance(was, dict) and isinstance(now, dict):
                key = next(name for name in was | now if was.get(name) != now.get(name))
                was, now = was.get(key), now.get(key)
            was, now = (_DEFAULTS.get(key) if side is None else side for side in (was, now))
            detail = f"{was} there, {now} here" if len(f"{was}{now}") < 100 else "not the same"
            raise InputError(
                f"{self.path} holds a different problem ({key}: {detail}). Choose another --out."
            )
        if name := _changed_variable(saved, self._problem):
            raise InputError(f"{POLICY_CHANGED} The value of {name} is not what it was.")
        return True

    def load(self, name: str) -> Json | None:
        """Return a JSON file of the folder, or None if it does not exist."""
        return read(self.path / name) if os.path.exists(self.path / name) else None

    def save(self, name: str, contents: bytes) -> None:
        """Write a file of the folder. The first call also writes problem.json, if it is missing."""
        if self.failure:
            return
        try:
            if not self._has_problem_file:
                write(self.path / PROBLEM, to_bytes(self._problem))
                self._has_problem_file = True
            write(self.path / name, contents)
        except OSError as error:
            self._record_failure(error)

    def _record_failure(self, error: OSError) -> None:
        self.failure = f"Cannot save the run in {self.path}: {error.strerror}."

    def close(self) -> None:
        """Release the lock, and remove the folder if it was created here and nothing was saved."""
        self._lock.release()
        if self._created and not self._has_problem_file:  # bad input leaves nothing behind
            with contextlib.suppress(OSError):
                (self.path / _LOCK).unlink(missing_ok=True)
                self.path.rmdir()
