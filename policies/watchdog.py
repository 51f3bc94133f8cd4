"""Ends a call of a user's code that never returns.

A thread looks at all the stacks now and then. It throws `Stuck` into a call that has lasted too
long, which ends any loop. A call that is blocked, as on a lock, runs no Python and cannot receive
that. It is left behind, and a signal makes the main thread raise the error in its place.
"""

import contextlib
import ctypes
import gc
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from sim.errors import InputError, PolicyError, check_real

STUCK = "seems stuck in an endless loop or a wait"
SLOW_START = 3  # loading a file, or making an instance, may take this many timeouts

# Held for each call of a policy that could change shared variables. A call that is left behind
# never releases it, so it is replaced then: look it up here each time.
exclusive = threading.RLock()

_SIGNAL = getattr(signal, "SIGURG", None)  # ignored by default, so one that comes late is harmless
# Starting a thread takes much of a short evaluation, so blocks with the same timeout share one.
_lock = threading.Lock()
_active_timeouts: list[float] = []
_threads: dict[float, threading.Thread] = {}
_abandoned_calls: set[FrameType] = set()
_pending_errors: list[PolicyError] = []  # for the main thread to raise


class Stuck(SystemExit):
    """Thrown into a policy that does not return. Its `except Exception` cannot catch this."""


def timed_call(
    subject: str, timeouts: int, function: Callable[..., Any], /, *args: Any, **keywords: Any
) -> Any:
    """Call a user's function, which may take `timeouts` times the timeout while `watching`.

    `subject` starts the error message. The watchdog finds this frame on the stack and reads both
    arguments from it.
    """
    return function(*args, **keywords)


def timeout() -> float:
    """Return the seconds that one call of a policy may take."""
    name = "ADVERSARY_POLICY_TIMEOUT"
    try:
        return check_real(name, float(os.environ.get(name, "10")), positive=True)
    except ValueError:
        raise InputError(f"{name} must be a number of seconds above 0.") from None


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Within the block, end any `timed_call` that outlasts the timeout."""
    limit = timeout()
    with _lock:
        _active_timeouts.append(limit)
        if limit not in _threads or not _threads[limit].is_alive():  # none survives a fork
            _threads[limit] = threading.Thread(target=_watch, args=(limit,), daemon=True)
            _threads[limit].start()
    signal_number = _SIGNAL if threading.current_thread() is threading.main_thread() else None
    previous = signal.signal(signal_number, _raise_pending) if signal_number else None
    try:
        yield
    finally:
        if signal_number:
            signal.signal(signal_number, previous or signal.SIG_DFL)
        with _lock:
            _active_timeouts.remove(limit)


def _raise_pending(number: int, frame: FrameType | None) -> None:
    """Handle the signal. If the main thread is the blocked one, it receives `Stuck` in here."""
    if _pending_errors:
        raise _pending_errors.pop()


def _watch(limit: float) -> None:
    """Throw `Stuck` into each overdue call, for as long as some block watches with this limit."""
    first_seen: dict[FrameType, float] = {}
    first_thrown: dict[FrameType, float] = {}
    while True:
        time.sleep(min(limit / 10, 1))
        with _lock:
            if limit not in _active_timeouts:
                del _threads[limit]
                return
            stacks = _innermost_frames()
        now = time.monotonic()
        calls = {call: thread for thread in stacks if (call := _timed_frame(stacks[thread]))}
        first_seen = {call: first_seen.get(call, now) for call in calls}
        for call in calls.keys() - _abandoned_calls:
            thread = calls[call]
            if now - first_seen[call] >= limit * call.f_locals["timeouts"]:
                throw = ctypes.pythonapi.PyThreadState_SetAsyncExc
                throw(ctypes.c_ulong(thread), ctypes.py_object(Stuck))
                if now - first_thrown.setdefault(call, now) >= 1:
                    _interrupt_main_thread(thread, call, stacks[thread])


def _innermost_frames() -> dict[int, FrameType]:
    """Return each thread's frame. Python 3.11 can deadlock if it collects garbage meanwhile."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return sys._current_frames()
    finally:
        if was_enabled:
            gc.enable()


def _interrupt_main_thread(thread: int, call: FrameType, innermost: FrameType) -> None:
    """Interrupt the main thread, which is either in the blocked call or waiting for its result."""
    global exclusive
    if not _SIGNAL or signal.getsignal(_SIGNAL) is not _raise_pending:
        return
    main = threading.main_thread().ident or 0
    if thread != main:
        frames = traceback.extract_stack(innermost)[len(traceback.extract_stack(call)) :]
        _pending_errors[:] = [
            PolicyError(f"{call.f_locals['subject']} {STUCK}.{user_code_location(frames)}")
        ]
        _abandoned_calls.add(call)
        exclusive = threading.RLock()
    signal.pthread_kill(main, _SIGNAL)


def _timed_frame(frame: FrameType | None) -> FrameType | None:
    """Return the innermost frame of `timed_call` on a stack, or None."""
    while frame and frame.f_code is not timed_call.__code__:
        frame = frame.f_back
    return frame


def is_package_file(filename: str) -> bool:
    """Return True for a file of this package, whose frames lie between a solver and a policy."""
    return filename.startswith(os.path.dirname(__file__) + os.sep)


def user_code_location(frames: list[traceback.FrameSummary]) -> str:
    """Return the last line reached in the user's own file as the end of a message, or "".

    That line says more than one deep in a library.
    """
    frames = [frame for frame in frames if not is_package_file(frame.filename)]
    for frame in reversed(frames):
        if frame.filename == frames[0].filename:
            return f"\n  {frame.filename}, line {frame.lineno}: {frame.line or ''}".rstrip(": ")
    return ""
