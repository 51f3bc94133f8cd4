"""A clock for time budgets. It stands still while numba compiles, which happens once."""

import threading
import time
from collections.abc import Callable

_lock = threading.Lock()
_pause_depth = 0
_paused_at = 0.0
_paused_for = 0.0

# Called when a kernel is missing from the disk cache and must be compiled. The argument is True if
# there is a cache folder to save the kernel in.
on_first_compile: Callable[[bool], None] | None = None


def now() -> float:
    """Return a monotonic time in seconds that leaves out all pauses."""
    with _lock:
        return (_paused_at if _pause_depth else time.monotonic()) - _paused_for


def pause() -> None:
    """Stop the clock. Pauses nest, so each one needs its own `resume`."""
    global _pause_depth, _paused_at
    with _lock:
        _pause_depth += 1
        if _pause_depth == 1:
            _paused_at = time.monotonic()


def resume() -> None:
    """End one pause. The clock runs again once every pause has ended."""
    global _pause_depth, _paused_for
    with _lock:
        _pause_depth -= 1
        if _pause_depth == 0:
            _paused_for += time.monotonic() - _paused_at
