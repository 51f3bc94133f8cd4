"""Compiling kernels with numba, with a disk cache that cannot go stale or fail.

numba's own cache sits beside the source, which may be read-only, and misses changes to a callee
in another file. So kernels are cached in the user's cache folder, under a digest of every file
whose kernels they can see.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from sim import clock

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums of two such values, and the sentinels built on them, still fit an int64.
INT_LIMIT = 2**60

_config_lock = threading.Lock()
_kernels: set[object] = set()


def inner(function: Function) -> Function:
    """A helper that only kernels call. It allocates nothing, so it skips reference counts."""
    return cast(Function, _dispatcher(function, _nrt=False, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """A helper of a hot loop, where passing its arrays would cost more than its work."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, _dispatcher(function, **options))


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    jit = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    dispatcher = jit(function)
    if not numba.config.DISABLE_JIT:
        # numba would compile a callee again for each constant that it is passed.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, so threads run in parallel and Ctrl-C is heard."""
    return _cached(function, _dispatcher(function))


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing."""
    return _cached(function, _dispatcher(function, _nrt=False))


def _cached(function: Function, dispatcher: Any) -> Function:
    _kernels.add(dispatcher)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("capacity-adversary")
    if not numba.config.DISABLE_JIT:
        with _config_lock, contextlib.suppress(OSError, RuntimeError):  # nowhere to write
            previous = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(Path(root, _digest(function.__module__)))
            try:
                dispatcher._cache = _Cache(function)
            finally:
                numba.config.CACHE_DIR = previous
    return cast(Function, dispatcher)


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Only start the runtime: numba's own method loads the whole compiler, half a second."""
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):  # a damaged entry is compiled anew
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """A full disk costs a compilation next time, not the result."""
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


class _Compiling(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        clock.pause()
        if clock.on_first_compile and compiling.data["dispatcher"] in _kernels:
            clock.on_first_compile()

    def on_end(self, compiling: Any) -> None:
        clock.resume()


event.register("numba:compile", _Compiling())


@functools.cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    homes = {
        value.__module__
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
        or (isinstance(value, type) and issubclass(value, tuple))
    }
    for home in sorted(homes - {module_name}):
        digest.update(_digest(home).encode())
    return digest.hexdigest()[:16]
