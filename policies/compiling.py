"""A policy as a C function for the compiled simulator: by numba, or else a call into Python."""

import ctypes
import functools
import math
import threading
import time
import types
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from policies import watchdog
from policies.policy import INPUTS, Policy
from sim import clock
from sim.errors import PolicyError
from sim.fleet import warm
from sim.jit import Ints
from sim.model import Model
from sim.native import ASKED_N, ASKED_S, CALLS, INSIDE, STOP, Native, native

Result = TypeVar("Result")

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 4, ctypes.POINTER(ctypes.c_int64))
_REMEMBERED_INTEGERS = 2**19
_lock = threading.Lock()


class Engine:
    """A policy bound to a model, for kernels. `obstacle` is None, or why it is interpreted."""

    def __init__(self, policy: Policy, model: Model, deterministic: bool = True) -> None:
        self.policy, self.model = policy, model
        self.rule = policy.rule(model)
        self._errors: list[PolicyError] = []
        self._remembered = 0
        cells = len(self.rule.memory)
        self._function: Any = None
        self.obstacle: str | None = "it is not deterministic"
        if deterministic:
            self._function, self.obstacle = _compile(policy, model, cells)
        if self._function:
            self._address = int(self._function.address)
        else:
            self._function = _CALLBACK(self._interpret)
            self._address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
            if deterministic:
                self._remembered = 2 ** int(math.log2(_REMEMBERED_INTEGERS / (5 + 2 * cells)))

    def _interpret(self, n: int, s: int, arrived: int, ready: int, cells: Any) -> float:
        try:
            memory = tuple(cells[: len(self.rule.memory)])
            servers, memory = self.rule.decide(n, s, memory, arrived, ready)
        except PolicyError as error:  # an exception cannot cross the kernel
            self._errors.append(error)
            return math.nan
        for k, value in enumerate(memory):
            cells[k] = value
        return servers

    def start(self) -> Ints:
        """The state before the first slot."""
        jobs, (s, *starting) = [0] * self.model.job_size, warm(self.model)
        try:
            return np.array([*jobs, s, *self.rule.memory, *starting], np.int64)
        except OverflowError:
            raise PolicyError(f"The memory of {self.policy.spec} exceeds 64 bits.") from None

    def run(self, task: Callable[[Native], Result], deadline: float = math.inf) -> Result:
        """Run a task that calls kernels, which are told to stop at the deadline.

        It runs on a thread of its own: a compiled loop cannot be interrupted, only left behind.
        """
        cells, arrived = len(self.rule.memory), "arrived" in self.policy.inputs(self.model)
        handle = native(self._address, self.model, cells, arrived, self._remembered)
        results: list[Result] = []
        failures: list[BaseException] = []

        def work() -> None:
            try:
                results.append(task(handle))
            except BaseException as error:
                failures.append(error)

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            self._wait(thread, handle.pulse, deadline)
        finally:
            handle.pulse[STOP] = 1
        if self._errors or failures:
            raise (self._errors or failures)[0]
        return results[0]

    def _wait(self, thread: threading.Thread, pulse: Ints, deadline: float) -> None:
        calls, since, limit = -1, 0.0, watchdog.timeout()
        while thread.is_alive():
            thread.join(0.02)
            if clock.now() >= deadline:
                pulse[STOP] = 1
            if pulse[CALLS] != calls or not pulse[INSIDE]:
                calls, since = pulse[CALLS], time.monotonic()
            elif not self.obstacle and time.monotonic() - since > limit:
                raise PolicyError(
                    f"Policy {self.policy.spec} seems stuck in an endless loop: it gave no answer "
                    f"at n={pulse[ASKED_N]}, s={pulse[ASKED_S]}, alpha={self.model.alpha:g}."
                )


def _compile(policy: Policy, model: Model, cells: int) -> tuple[Any, str | None]:
    if not isinstance(policy.function, types.FunctionType):
        return None, "it is not a plain function"
    params, inputs = policy.defaults | policy.arguments(model), policy.inputs(model)
    scope = {f"_{name}": value for name, value in params.items()}
    arguments = ["n", "s", "alpha", *(f"{name}=_{name}" for name in params)]
    for name, withheld in zip(INPUTS, ("0", "s"), strict=True):
        if name in policy.filled:
            arguments.append(f"{name}={name if name in inputs else withheld}")
    if policy.has_memory:
        arguments.append(f"memory=carray(cells, {cells})")
    # numba has no **keywords, so the call is written out. The names come from a signature.
    text = (
        "def answer(n, s, arrived, ready, cells):\n"
        f"    return policy({', '.join(arguments)})\n"
        "def guarded(n, s, arrived, ready, cells):\n"
        "    try:\n"
        "        return float(answer(n, s, arrived, ready, cells))\n"
        "    except Exception:\n"
        "        return nan\n"
    )
    signature = (*[numba.int64] * 4, numba.types.CPointer(numba.int64))
    try:
        with _lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scope |= {"policy": _jitted(policy.function), "carray": numba.carray}
            scope |= {"alpha": model.alpha, "nan": math.nan}
            exec(text, scope)
            scope["answer"] = numba.njit(signature, no_cpython_wrapper=True)(scope["answer"])
            returns = scope["answer"].nopython_signatures[0].return_type
            if not isinstance(
                returns, numba.types.Integer | numba.types.Float | numba.types.Boolean
            ):
                return None, "it does not always return a number"
            return numba.cfunc(numba.float64(*signature))(scope["guarded"]), None
    except Exception:  # numba's refusals come in many classes
        return None, "numba cannot compile it"


@functools.lru_cache(maxsize=64)
def _jitted(function: types.FunctionType) -> Any:
    """The function for numba, with the plain helpers that it calls jitted as well."""
    done: dict[types.FunctionType, Any] = {}

    def jit(plain: types.FunctionType) -> Any:
        if plain not in done:
            scope = dict(plain.__globals__) | {"__builtins__": __builtins__}
            twin = types.FunctionType(
                plain.__code__, scope, plain.__name__, plain.__defaults__, plain.__closure__
            )
            twin.__kwdefaults__ = plain.__kwdefaults__
            if plain is function and (named := plain.__code__.co_kwonlyargcount):
                # numba mishandles keyword-only parameters, and `_compile` passes every one anyway.
                count = plain.__code__.co_argcount + named
                twin.__code__ = plain.__code__.replace(co_argcount=count, co_kwonlyargcount=0)
                twin.__defaults__ = twin.__kwdefaults__ = None
            done[plain] = numba.njit(boundscheck=True, no_cpython_wrapper=True)(twin)
            for name in plain.__code__.co_names:
                if isinstance(helper := scope.get(name), types.FunctionType):
                    scope[name] = jit(helper)
        return done[plain]

    return jit(function)
