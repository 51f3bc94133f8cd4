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
from numba.core import ir

from policies import coins, watchdog
from policies.memory import unpack
from policies.policy import INPUTS, Policy
from sim import clock
from sim.errors import PolicyError, TooLarge
from sim.fleet import warm
from sim.jit import Ints
from sim.model import Model
from sim.native import ASKED_N, ASKED_S, CALLS, INSIDE, STOP, Native, native
from sim.simulate import Memory

Result = TypeVar("Result")

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 4, ctypes.POINTER(ctypes.c_int64))
_REMEMBERED = 2**16  # answers of an interpreted policy
_MOST_CELLS = 20_000_000
_lock = threading.Lock()


class Engine:
    """A policy bound to a model, for kernels. `obstacle` is None, or why it is interpreted."""

    def __init__(self, policy: Policy, model: Model, deterministic: bool = True) -> None:
        self.policy, self.model = policy, model
        self._cells: list[int] = [0]
        self._function: Any = None
        self._remembered = 0
        self.obstacle: str | None = "it is not deterministic"
        memory = policy.rule(model).memory
        if deterministic := deterministic or policy.is_randomised:
            self._remembered = _REMEMBERED
            self._function, self.obstacle, kind = _compile(policy, model, memory)
        if self._function:
            self._remembered = 0
            try:
                self._cells = np.array(unpack(memory), kind).view(np.int64).tolist()
            except OverflowError:
                raise PolicyError(f"The memory of {policy.spec} exceeds 64 bits.") from None
        elif not memory:
            self._cells = []
        self._cells += [0] * policy.is_randomised  # its coin

    def _interpreter(self, errors: list[PolicyError]) -> Any:
        """Return the policy for one task. Its one cell numbers the memories, which may be long."""
        rng = np.random.default_rng(0) if self.policy.is_randomised else None
        rule, coin = self.policy.rule(self.model, rng), len(self._cells) - 1
        kept = bool(rule.memory)
        memories, numbers = [rule.memory], {rule.memory: 0}

        def interpret(n: int, s: int, arrived: int, ready: int, cells: Any) -> float:
            if rng:
                cells[coin] += 1
                coins.toss(rng, cells[coin])
            try:  # an exception cannot cross the kernel
                servers, memory = rule.decide(n, s, memories[kept and cells[0]], arrived, ready)
            except PolicyError as error:
                errors.append(error)
                return math.nan
            except TooLarge:
                return math.nan  # the task ends, and the referee judges what it has found
            if kept:
                cells[0] = numbers.setdefault(memory, len(memories))
                if len(numbers) > len(memories):
                    memories.append(memory)
            return servers if len(memories) * (len(memory) + 8) < _MOST_CELLS else math.nan

        return _CALLBACK(interpret)

    def start(self) -> Ints:
        """The state before the first slot."""
        jobs, (s, *starting) = [0] * self.model.job_size, warm(self.model)
        return np.array([*jobs, s, *self._cells, *starting], np.int64)

    def starts(self, count: int, rng: np.random.Generator) -> Ints:
        """The first states of so many runs of a randomised policy, each with coins of its own."""
        states = np.tile(self.start(), (count, 1))
        states[:, self.model.job_size + len(self._cells)] = rng.integers(2**62, size=count)
        return states

    def run(self, task: Callable[[Native], Result], deadline: float = math.inf) -> Result:
        """Run a task that calls kernels, which are told to stop at the deadline.

        It runs on a thread of its own: a compiled loop cannot be interrupted, only left behind.
        """
        errors: list[PolicyError] = []
        function = self._function.ctypes if self._function else self._interpreter(errors)
        address = ctypes.cast(function, ctypes.c_void_p).value or 0
        cells, arrived = len(self._cells), "arrived" in self.policy.inputs(self.model)
        handle = native(address, self.model, cells, arrived, self._remembered)
        results: list[Result] = []
        failures: list[BaseException] = []

        def work(called: object) -> None:  # it must outlive a kernel that is left behind
            try:
                results.append(task(handle))
            except BaseException as error:
                failures.append(error)

        thread = threading.Thread(target=work, args=[function], daemon=True)
        thread.start()
        try:
            self._wait(thread, handle.pulse, deadline)
        finally:
            handle.pulse[STOP] = 1
        if errors or failures:
            raise (errors or failures)[0]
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


def _compile(policy: Policy, model: Model, memory: Memory) -> tuple[Any, str | None, type]:
    """Return the C function or else the obstacle, and the type of the memory's cells."""
    kind: type = np.float64 if float in set(map(type, unpack(memory))) else np.int64
    if not isinstance(policy.function, types.FunctionType):
        return None, "it is not a plain function", kind
    params, inputs = policy.defaults | policy.arguments(model), policy.inputs(model)
    scope = {f"_{name}": value for name, value in params.items()}
    arguments = ["n", "s", "alpha", *(f"{name}=_{name}" for name in params)]
    for name, withheld in zip(INPUTS, ("0", "s"), strict=True):
        if name in policy.filled:
            arguments.append(f"{name}={name if name in inputs else withheld}")
    if policy.has_memory:
        arguments.append(
            f"memory=carray(cells, {len(memory)})" + ".view(kind)" * (not policy.builtin)
        )
    coin = f"cells[{len(memory)}]"
    arguments += [f"rng=generator({coin})"] * policy.is_randomised
    # numba has no **keywords, so the call is written out. The names come from a signature.
    text = (
        "def answer(n, s, arrived, ready, cells):\n"
        f"    {f'{coin} += 1' if policy.is_randomised else 'pass'}\n"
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
            jitted = _jitted(policy.function, policy.edition)
            scope |= {"policy": jitted[0], "carray": numba.carray}
            scope |= {"alpha": model.alpha, "nan": math.nan, "generator": coins.generator}
            while True:
                exec(text, scope := scope | {"kind": kind})
                scope["answer"] = numba.njit(signature, no_cpython_wrapper=True)(scope["answer"])
                if kind is np.float64 or policy.builtin or not any(map(_truncates, jitted)):
                    break
                kind = np.float64
            returns = scope["answer"].nopython_signatures[0].return_type
            if not isinstance(
                returns, numba.types.Integer | numba.types.Float | numba.types.Boolean
            ):
                return None, "it does not always return a number", kind
            return numba.cfunc(numba.float64(*signature))(scope["guarded"]), None, kind
    except Exception:  # numba's refusals come in many classes
        return None, "numba cannot compile it", kind


def _truncates(jitted: Any) -> bool:
    """Whether a function stores a float among integers, which numba would cut short in silence."""
    for compiled in jitted.overloads.values():
        typed = compiled.type_annotation
        for node in typed.calltypes:
            if isinstance(node, ir.SetItem | ir.StaticSetItem):
                target, value = (typed.typemap[part.name] for part in (node.target, node.value))
                if "int" in str(getattr(target, "dtype", "")) and "float" in str(value):
                    return True
    return False


@functools.lru_cache(maxsize=64)
def _jitted(function: types.FunctionType, edition: str = "") -> list[Any]:
    """Return the function for numba, and then the plain helpers that it calls.

    numba takes globals for constants, so each edition of a user's function is compiled anew.
    """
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

    jit(function)
    return list(done.values())
