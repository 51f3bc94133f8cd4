"""Ends a policy that never returns, at no cost to the calls that do."""

import contextlib
import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType

from policies.policy import Stuck
from sim.errors import InputError, real

_HOME = os.path.dirname(__file__)
# The functions of this package that call a user's code, and the timeouts that each is allowed.
_WATCHED = {"decide": 1, "run_file": 3, "make": 3}

# Starting a thread is much of a short evaluation, so all who watch with one timeout share theirs.
_lock = threading.Lock()
_limits: list[float] = []
_threads: dict[float, threading.Thread] = {}


def timeout() -> float:
    """The seconds that one call of a policy may take."""
    name = "ADVERSARY_POLICY_TIMEOUT"
    try:
        return real(name, float(os.environ.get(name, "10")), positive=True)
    except ValueError:
        raise InputError(f"{name} must be a number of seconds above 0.") from None


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Throw `Stuck` into any call of an interpreted policy that outlasts the timeout."""
    limit = timeout()
    with _lock:
        _limits.append(limit)
        if limit not in _threads or not _threads[limit].is_alive():  # none survives a fork
            _threads[limit] = threading.Thread(target=_watch, args=(limit,), daemon=True)
            _threads[limit].start()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(limit)


def _watch(limit: float) -> None:
    first_seen: dict[FrameType, float] = {}
    while True:
        time.sleep(min(limit / 10, 1))
        with _lock:
            if limit not in _limits:
                del _threads[limit]
                return
        now = time.monotonic()
        calls = {thread: _policy_call(frame) for thread, frame in sys._current_frames().items()}
        first_seen = {call: first_seen.get(call, now) for call in calls.values() if call}
        for thread, call in calls.items():
            if call and now - first_seen[call] >= limit * _WATCHED[call.f_code.co_name]:
                first_seen[call] = now
                throw = ctypes.pythonapi.PyThreadState_SetAsyncExc
                throw(ctypes.c_ulong(thread), ctypes.py_object(Stuck))


def _policy_call(frame: FrameType | None) -> FrameType | None:
    while frame and not (
        frame.f_code.co_name in _WATCHED and frame.f_code.co_filename.startswith(_HOME)
    ):
        frame = frame.f_back
    return frame
