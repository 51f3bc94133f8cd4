"""One rule, with its state kept in many places: a single server until 3 jobs are seen at once.

Each function whose docstring names a variable must be refused with that name. The others keep no
state that is read, and are the rule of `plain`.
"""

import array
import collections
import contextvars
import ctypes
import dataclasses
import enum
import functools
import heapq
import importlib
import io
import itertools
import logging
import math
import os
import queue
import sys
import threading
import types
from fractions import Fraction
from pathlib import Path

import hidden_helper
import numpy as np
from hidden_helper import remember
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse import dok_array
from scipy.stats import poisson


def twin(n, s, alpha, memory=(0,)):
    memory[0] = max(memory[0], n >= 3)
    return n if memory[0] else 1


def answer(seen, n):
    return n if seen else 1


SEEN = False
BOX, TABLE, MARKS, RECENT = [0], {}, set(), collections.deque(maxlen=1)
CELLS, NESTED, HEAP = np.zeros(1), ({"a": [[0]]},), []
SPACE, LOCAL, QUEUE = types.SimpleNamespace(seen=False), threading.local(), queue.Queue()
BYTES, NUMBERS, C_INT = bytearray(1), array.array("i", [0]), ctypes.c_int(0)
VARIABLE = contextvars.ContextVar("seen", default=False)
LARGE, ROWS = np.zeros(200_000), [[0, 0] for _ in range(3000)]
TICKS, TEXT, EVENT = itertools.count(), io.StringIO("x" * 50), threading.Event()
ORDER = collections.OrderedDict(low=0, high=1)


def in_global(n, s, alpha):
    """SEEN"""
    global SEEN
    SEEN = SEEN or n >= 3
    return answer(SEEN, n)


def in_late_global(n, s, alpha):
    """LATE"""
    global LATE
    try:
        LATE = LATE or n >= 3
    except NameError:
        LATE = n >= 3
    return answer(LATE, n)


def in_globals_call(n, s, alpha):
    """SEEN"""
    globals()["SEEN"] |= n >= 3
    return answer(globals()["SEEN"], n)


def in_own_module(n, s, alpha):
    """SEEN"""
    here = sys.modules[__name__]
    here.SEEN = here.SEEN or n >= 3
    return answer(here.SEEN, n)


def in_list(n, s, alpha):
    """BOX"""
    BOX[0] = max(BOX[0], n >= 3)
    return answer(BOX[0], n)


def in_alias(n, s, alpha):
    """NESTED"""
    row = NESTED[0]["a"][0]
    row[0] |= n >= 3
    return answer(row[0], n)


def in_dict(n, s, alpha):
    """TABLE"""
    return answer(TABLE.setdefault("seen", 1) if n >= 3 else TABLE.get("seen"), n)


def in_dict_order(n, s, alpha):
    """ORDER"""
    if n >= 3:
        ORDER.move_to_end("low")
    return answer(next(iter(ORDER.values())), n)


def in_set(n, s, alpha):
    """MARKS"""
    MARKS.add(n >= 3)
    return answer(True in MARKS, n)


def in_deque(n, s, alpha):
    """RECENT"""
    if n >= 3:
        RECENT.append(n)
    return answer(len(RECENT), n)


def in_heap(n, s, alpha):
    """HEAP"""
    if n >= 3 and not HEAP:
        heapq.heappush(HEAP, n)
    return answer(HEAP, n)


def in_array(n, s, alpha):
    """CELLS"""
    np.maximum(CELLS, n >= 3, out=CELLS)
    return answer(CELLS[0], n)


def in_large_array(n, s, alpha):
    """LARGE"""
    view = LARGE[-2:]
    view[0] += n >= 3
    return answer(view[0], n)


def in_far_row(n, s, alpha):
    """ROWS"""
    row = ROWS[2500]
    row[0] |= n >= 3
    return answer(row[0], n)


def in_bytes(n, s, alpha):
    """BYTES"""
    BYTES[0] |= n >= 3
    return answer(BYTES[0], n)


def in_typed_array(n, s, alpha):
    """NUMBERS"""
    NUMBERS[0] |= n >= 3
    return answer(NUMBERS[0], n)


def in_c_int(n, s, alpha):
    """C_INT"""
    C_INT.value |= n >= 3
    return answer(C_INT.value, n)


def in_namespace(n, s, alpha):
    """SPACE.seen"""
    SPACE.seen |= n >= 3
    return answer(SPACE.seen, n)


def in_thread_local(n, s, alpha):
    """LOCAL.seen"""
    LOCAL.seen = getattr(LOCAL, "seen", False) or n >= 3
    return answer(LOCAL.seen, n)


def in_context(n, s, alpha):
    """VARIABLE"""
    if n >= 3:
        VARIABLE.set(True)
    return answer(VARIABLE.get(), n)


def in_queue(n, s, alpha):
    """QUEUE."""
    if n >= 3 and QUEUE.empty():
        QUEUE.put(n)
    return answer(QUEUE.qsize(), n)


def in_event(n, s, alpha):
    """EVENT."""
    if n >= 3:
        EVENT.set()
    return answer(EVENT.is_set(), n)


def in_iterator(n, s, alpha):
    """TICKS"""
    return answer(next(TICKS) > 10**6, n)


def in_file_position(n, s, alpha):
    """TEXT"""
    TEXT.read(n >= 3)
    return answer(TEXT.tell(), n)


def in_environment(n, s, alpha):
    """os.environ['HIDDEN_SEEN']"""
    if n >= 3:
        os.environ["HIDDEN_SEEN"] = "1"
    return answer(os.getenv("HIDDEN_SEEN"), n)


def in_library_module(n, s, alpha):
    """math.seen"""
    math.seen = getattr(math, "seen", False) or n >= 3
    return answer(math.seen, n)


def in_default(n, s, alpha, marks=[]):  # noqa: B006
    """the default of `marks`"""
    if n >= 3 and not marks:
        marks.append(n)
    return answer(marks, n)


def in_keyword_default(n, s, alpha, *, state={"seen": False}):  # noqa: B006
    """the default of `state`"""
    state["seen"] |= n >= 3
    return answer(state["seen"], n)


def in_function_attribute(n, s, alpha):
    """in_function_attribute.seen"""
    in_function_attribute.seen |= n >= 3
    return answer(in_function_attribute.seen, n)


in_function_attribute.seen = False


def in_new_attribute(n, s, alpha):
    """in_new_attribute.seen"""
    if n >= 3:
        in_new_attribute.seen = True
    return answer(hasattr(in_new_attribute, "seen"), n)


def _closing():
    seen = False

    def policy(n, s, alpha):
        """seen"""
        nonlocal seen
        seen = seen or n >= 3
        return answer(seen, n)

    return policy


in_closure = _closing()


def _latching(function):
    seen = [False]

    @functools.wraps(function)
    def wrapper(n, s, alpha):
        seen[0] |= n >= 3
        return function(n, s, alpha) if seen[0] else 1

    return wrapper


@_latching
def in_decorator(n, s, alpha):
    """seen"""
    return n


def _with_state(state, n, s, alpha):
    state[0] |= n >= 3
    return answer(state[0], n)


in_partial = functools.partial(_with_state, [0])
in_partial.__doc__ = "an argument"


class Latch:
    seen = False

    def see(self, n):
        self.seen = self.seen or n >= 3
        return self.seen

    @classmethod
    def decide(cls, n, s, alpha):
        """Latch.seen"""
        cls.seen = cls.seen or n >= 3
        return answer(cls.seen, n)


@dataclasses.dataclass(slots=True)
class Slotted:
    seen: bool = False


LATCH, SLOTTED, in_class_method = Latch(), Slotted(), Latch.decide


def in_instance(n, s, alpha):
    """LATCH.seen"""
    return answer(LATCH.see(n), n)


def in_slot(n, s, alpha):
    """SLOTTED.seen"""
    SLOTTED.seen |= n >= 3
    return answer(SLOTTED.seen, n)


def in_module_beside(n, s, alpha):
    """hidden_helper.SEEN"""
    hidden_helper.SEEN |= n >= 3
    return answer(hidden_helper.SEEN, n)


def in_function_beside(n, s, alpha):
    """SEEN"""
    return answer(remember(n), n)


def in_late_import(n, s, alpha):
    """SEEN"""
    from hidden_helper import remember

    return answer(remember(n), n)


@functools.cache
def _singleton():
    return [0]


def in_cached_list(n, s, alpha):
    """_singleton()"""
    box = _singleton()
    box[0] |= n >= 3
    return answer(box[0], n)


def in_global_read_as_attribute(n, s, alpha):
    """hidden_helper.WRITTEN"""
    hidden_helper.write(n)
    return answer(hidden_helper.WRITTEN, n)


def in_attribute_read_as_global(n, s, alpha):
    """hidden_helper.READ"""
    hidden_helper.READ |= n >= 3
    return answer(hidden_helper.read(), n)


def in_module_found_by_name(n, s, alpha):
    """hidden_helper.SEEN"""
    module = __import__("hidden_helper") or importlib
    module.SEEN |= n >= 3
    return answer(module.SEEN, n)


class Singleton(type):
    def __call__(cls):
        cls.only = cls.only or super().__call__()
        return cls.only


class Single(Latch, metaclass=Singleton):
    only = None


def in_singleton(n, s, alpha):
    """Single.only"""
    return answer(Single().see(n), n)


class Mode(enum.IntEnum):
    ONLY = 1


ONLY, RECORD_VIEW = Mode.ONLY, np.zeros(1, [("seen", int)])[0]
ONLY.seen = False


def in_enum_member(n, s, alpha):
    """ONLY.seen"""
    ONLY.seen |= n >= 3
    return answer(ONLY.seen, n)


def in_record(n, s, alpha):
    """RECORD_VIEW"""
    RECORD_VIEW["seen"] |= n >= 3
    return answer(RECORD_VIEW["seen"], n)


@functools.singledispatch
def _dispatch(n):
    raise TypeError


_dispatch.register(int, remember)


def in_registered_function(n, s, alpha):
    """SEEN"""
    return answer(_dispatch(n), n)


FLAG, RAISED = Slotted(), Slotted(True)


def in_compared_field(n, s, alpha):
    """FLAG.seen"""
    if n >= 3:
        FLAG.__init__(True)
    return answer(FLAG == RAISED, n)


class Base:
    pass


class Derived(Base):
    @staticmethod
    def step(n):
        return remember(n)


def in_subclass(n, s, alpha):
    """SEEN"""
    return answer(any(rule.step(n) for rule in Base.__subclasses__()), n)


class AliasingItsClass:
    """AliasingItsClass.box"""

    box = [0]  # noqa: RUF012

    @classmethod
    def seen(cls):
        return cls.box[0]

    def __call__(self, n, s, alpha):
        self.box[0] |= n >= 3
        return answer(self.seen(), n)


class OnItsClass:
    """OnItsClass.seen"""

    seen = False

    def __call__(self, n, s, alpha):
        type(self).seen |= n >= 3
        return answer(self.seen, n)


class InItsGlobal:
    """SEEN"""

    def __call__(self, n, s, alpha):
        return in_global(n, s, alpha)


class InItsDefault:
    """the default of `box`"""

    def __call__(self, n, s, alpha, box=[0]):  # noqa: B006
        return _with_state(box, n, s, alpha)


class InItsClassMember:
    """InItsClassMember.latch.seen"""

    latch = Latch()

    def __call__(self, n, s, alpha):
        return answer(self.latch.see(n), n)


class AliasingAGlobal:
    """BOX"""

    def __init__(self):
        self.box = BOX

    def __call__(self, n, s, alpha):
        self.box[0] |= n >= 3
        return answer(BOX[0], n)


# No state.


def plain(n, s, alpha):
    return n / 2


CALLS, TOP, LOG, COUNTS, BY_BACKLOG = 0, 0, [], {}, collections.defaultdict(list)
SHARES, CONFIG, OUT = np.full(100, 0.5), {"share": Fraction(1, 2), "at": Path("x")}, io.StringIO()
LOGGER, RECORD, HALVES = logging.getLogger("hidden"), LOG.append, [[k, k / 2] for k in range(3000)]


def counting(n, s, alpha):
    global CALLS, TOP
    CALLS += 1
    TOP = max(TOP, n)
    COUNTS[n] = COUNTS.get(n, 0) + 1
    counting.calls += 1
    return n / 2


counting.calls = 0


def logging_calls(n, s, alpha, seen=[]):  # noqa: B006
    LOG.append((n, "up" if n > s else "down"))
    BY_BACKLOG[n].append(s)
    seen.append(n)
    RECORD(n)
    LOGGER.debug("n=%d", n)
    print(n, file=OUT)
    return n / 2


@dataclasses.dataclass
class Statistics:
    share: float = 0.5
    calls: int = 0

    def count(self):
        self.calls += 1

    def report(self):
        return f"{self.calls} calls"

    @functools.cached_property
    def shares(self):
        return [self.share] * 2


STATISTICS = Statistics()


def counting_on_an_object(n, s, alpha):
    STATISTICS.count()
    return n * STATISTICS.shares[0]


@functools.cache
def _half(n):
    return n / 2


@functools.lru_cache(maxsize=2)
def _halves(n):
    return [n / 2]


def caching(n, s, alpha):
    return min(_half(n), _halves(n)[0])


def reading_tables(n, s, alpha):
    str(CONFIG["at"])
    return min(n * CONFIG["share"], n * SHARES[n % 100], HALVES[n][1])


def calling_a_library(n, s, alpha):
    return n / 2 + poisson.ppf(0.01, 0.5) if n == 2 and s == 0 else n / 2


PLANE = LinearNDInterpolator([(0, 0), (0, 9), (9, 0)], [0, 0, 0])
SPARSE, FRAME = dok_array((2, 2)), np.polynomial.Polynomial([0, 0.5])


def reading_library_objects(n, s, alpha):
    return FRAME(n) + PLANE(1, 1) + SPARSE[0, 0] if (n, s) == (2, 0) else n / 2


def counting_in_other_styles(n, s, alpha):
    global CALLS, TOP
    CALLS = CALLS + (1 if n > s else 0)
    TOP = TOP + int(n > s)
    COUNTS.setdefault(n, []).append(s)
    STATISTICS.calls += 1
    return n * getattr(STATISTICS, "share", 1)


class CountingOnItsClass:
    calls = 0

    def __call__(self, n, s, alpha):
        CountingOnItsClass.calls += 1
        return n / 2
