"""A clock for time budgets. It stands still while numba compiles, which happens once."""

import threading
import time
from collections.abc import Callable

_lock = threading.Lock()
_pause_depth = 0
_paused_at = 0.0
_paused_for = 0.0

# Called when one of our kernels is missing from the disk cache, with whether it can be kept.
on_first_compile: Callable[[bool], None] | None = None


def now() -> float:
    with _lock:
        return (_paused_at if _pause_depth else time.monotonic()) - _paused_for


def pause() -> None:
    global _pause_depth, _paused_at
    with _lock:
        _pause_depth += 1
        if _pause_depth == 1:
            _paused_at = time.monotonic()


def resume() -> None:
    global _pause_depth, _paused_for
    with _lock:
        _pause_depth -= 1
        if _pause_depth == 0:
            _paused_for += time.monotonic() - _paused_at
