"""What a function does with each name, as its bytecode shows.

The question that matters is whether a variable is ever read. `calls += 1` and `log.append(n)` load
their variable, but only to update it, so they do not count as reading. Such a load is recognised by
its position in the source: the target of a statement starts where the statement does. Any pattern
that is not recognised counts as a read, which is the safe side.

Bytecode is used because source text can be missing, or edited since it was run.
"""

import collections
import dis
import enum
import functools
import re
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

GLOBAL, LOCAL, ATTRIBUTE, IMPORT, TEXT = "global", "local", "attribute", "import", "text"

CONSTRUCTORS = {"__init__", "__post_init__"}
# The methods that change a container and return nothing, and then all that change a container.
ADDING_METHODS = {"append", "appendleft", "extend", "add", "insert", "update", "clear"}
_MUTATING_METHODS = ADDING_METHODS | {
    "pop",
    "popleft",
    "remove",
    "setdefault",
    "rotate",
    "fill",
    "sort",
}
_HARMLESS_CALLS = {"max", "min", "len", "get", "abs", "int", "float", "round"}

_SCOPES = {"GLOBAL": GLOBAL, "NAME": GLOBAL, "FAST": LOCAL, "DEREF": LOCAL, "CLASSDEREF": LOCAL}
_SCOPES |= {"ATTR": ATTRIBUTE, "METHOD": ATTRIBUTE}
_SKIPPED = re.compile(r"PRECALL|KW_NAMES|PUSH_NULL|EXTENDED_ARG|NOP|LOAD_CLOSURE")
_EXPRESSION = re.compile(r"(LOAD|BINARY|UNARY|BUILD|COMPARE|CALL).*")


class Use(enum.Flag):
    """What code does with a name."""

    READ = enum.auto()
    ASSIGN = enum.auto()  # the name is bound to another value
    MUTATE = enum.auto()  # its value is changed in place


_ATTRIBUTE_BUILTINS = {"getattr": Use.READ, "hasattr": Use.READ, "setattr": Use.ASSIGN}


class Access(NamedTuple):
    """One mention of a name.

    A variable of a closure is LOCAL, and TEXT is a string or a word of one.
    The name of an IMPORT is its level, its module and the members that it takes, between spaces.
    """

    scope: str
    name: str
    use: Use
    on_self: bool = False  # True for both `self` and `x` in `self.x`


class _Instruction(NamedTuple):
    operation: str
    argument: Any
    position: dis.Positions | None
    follows_copy: bool = False  # a value was just duplicated or reordered on the stack

    @property
    def start(self) -> tuple[int | None, int] | None:
        """The line and column at which the source of the instruction starts, if known."""
        position = self.position
        return (
            (position.lineno, position.col_offset)
            if position and position.col_offset is not None
            else None
        )

    @property
    def scope(self) -> str | None:
        """The scope of the name that is loaded, stored or deleted. None for other instructions."""
        verb, *words = self.operation.split("_")
        scopes = (_SCOPES[word] for word in words if word in _SCOPES)
        return next(scopes, None) if verb in ("LOAD", "STORE", "DELETE") else None


@functools.lru_cache(maxsize=1024)
def accesses(code: types.CodeType, self_name: str | None = None) -> tuple[Access, ...]:
    """Return every mention of a name in a function, and in the functions defined within it.

    `self_name` is the variable that stands for `self`, by default the first parameter.
    """
    self_name = self_name or next(iter(code.co_varnames[: code.co_argcount]), "<none>")
    ops = list(_instructions(code))
    uses = {k: Use.READ if op.operation[0] == "L" else Use.ASSIGN for k, op in enumerate(ops)}
    for k in range(len(ops)):
        _mark_update(ops, k, uses)

    # `self.x += 1` stores where it loaded, so both mentions of x have one position.
    self_loads = {
        k: ops[k + 1].position
        for k, op in enumerate(ops[:-1])
        if op.operation.startswith("LOAD") and (op.scope, op.argument) == (LOCAL, self_name)
        if ops[k + 1].scope == ATTRIBUTE
    }
    found = []
    for k, op in enumerate(ops):
        if (
            op.scope == GLOBAL
            and op.argument in _ATTRIBUTE_BUILTINS
            and (name := _constant_name(ops, k))
        ):
            found.append(Access(ATTRIBUTE, name, _ATTRIBUTE_BUILTINS[op.argument]))
        elif op.scope:
            on_self = (
                op.position in self_loads.values() if op.scope == ATTRIBUTE else k in self_loads
            )
            found.append(Access(op.scope, op.argument, uses[k], on_self))
        elif op.operation == "IMPORT_NAME":
            level, members = ops[k - 2].argument, ops[k - 1].argument or ()
            found.append(Access(IMPORT, " ".join([str(level), op.argument, *members]), Use.READ))
        elif op.operation == "IMPORT_FROM":
            found.append(Access(ATTRIBUTE, op.argument, Use.READ))
        elif op.operation == "MATCH_CLASS":  # it reads attributes that no instruction names
            found.append(Access(GLOBAL, "getattr", Use.READ))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            found += accesses(
                constant, self_name if self_name in constant.co_freevars else "<none>"
            )
        elif isinstance(constant, str):
            words = {constant, *re.findall(r"\w+", constant)}
            found += (Access(TEXT, word, Use.READ) for word in sorted(words))
    return tuple(found)


def _instructions(code: types.CodeType) -> Iterator[_Instruction]:
    """Yield the instructions that matter, in a form that is the same in each version of Python."""
    copied = False
    for each in dis.get_instructions(code):
        name = each.opname
        if name in ("COPY", "SWAP"):
            copied = True
            continue
        if name.count("_FAST") == 2:  # two instructions in one, with the position of the first
            first_name, second_name = each.argval
            verbs = re.findall("LOAD|STORE", name)
            yield _Instruction(f"{verbs[0]}_FAST", first_name, each.positions, copied)
            yield _Instruction(f"{verbs[1]}_FAST", second_name, None)
        elif name.startswith("LOAD_FAST") and each.argval in code.co_cellvars + code.co_freevars:
            continue  # it hands a variable to an inner function, whose own mentions count
        elif _SKIPPED.fullmatch(name):
            continue
        else:
            name = "BINARY_SUBSCR" if (name, each.argrepr) == ("BINARY_OP", "[]") else name
            yield _Instruction(name, each.argval, each.positions, copied)
        copied = False


def _constant_name(ops: list[_Instruction], at: int) -> str | None:
    """Return the "name" of a call such as `getattr(a.b, "name")` that starts at this index."""
    k = at + 2
    while k < len(ops) and ops[k].scope == ATTRIBUTE:
        k += 1
    if k >= len(ops) or not ops[at + 1].scope or ops[k].operation != "LOAD_CONST":
        return None
    is_whole = ops[k].start and sum(op.start == ops[k].start for op in ops) == 1
    return ops[k].argument if is_whole and isinstance(ops[k].argument, str) else None


def _mark_update(ops: list[_Instruction], at: int, uses: dict[int, Use]) -> None:
    """If instruction `at` changes a variable, correct `uses` for the loads that serve the change.

    `uses` holds the use of each instruction, by index. A load that serves only the change becomes
    MUTATE, and no longer READ.
    """
    op = ops[at]
    is_method = op.scope == ATTRIBUTE and op.argument in _MUTATING_METHODS and uses[at] == Use.READ
    if not op.start or not (is_method or op.operation.startswith(("STORE", "DELETE"))):
        return
    # For `a.b[k].append(x)`: the loads of a and b, and the subscript.
    chain = [k for k in range(max(at - 200, 0), at) if ops[k].start == op.start]
    loads = [k for k in chain if ops[k].scope and ops[k].operation.startswith("LOAD")]
    if op.scope and not is_method:
        target = op
        target_loads = [k for k in loads if ops[k].position == op.position]
    elif loads:
        calls = sum(ops[k].operation.startswith("CALL") for k in chain)
        if len(loads) > 1 and ops[loads[-1]].argument == "setdefault":  # as good as a subscript
            loads, calls = loads[:-1], calls - 1
        target, target_loads = ops[loads[-1]], loads[-1:]
        is_direct = calls == 0
        if not is_direct or (is_method and not _is_bare_addition(ops, at)):
            target_loads = []
    else:
        return
    for k in loads:
        uses[k] |= Use.MUTATE
    if target_loads or target is op:
        for k in {*target_loads, *_self_references(ops, at, target)}:
            uses[k] = Use.MUTATE


def _is_bare_addition(ops: list[_Instruction], at: int) -> bool:
    """Return True if instruction `at` loads one of ADDING_METHODS, whose result is discarded."""
    for k in range(at + 1, len(ops) - 1):
        if ops[k].start == ops[at].start:
            is_dropped = ops[k + 1].operation == "POP_TOP"
            return ops[at].argument in ADDING_METHODS and ops[k].operation == "CALL" and is_dropped
    return False


def _self_references(ops: list[_Instruction], at: int, target: _Instruction) -> list[int]:
    """Return the loads of a variable that only feed a store to it, as in `top = max(top, n)`."""
    store = ops[at]
    begin = at
    while begin and _EXPRESSION.fullmatch(ops[begin - 1].operation):
        begin -= 1
    statement = ops[begin:at]
    calls = sum(op.operation.startswith("CALL") for op in statement)
    harmless = sum(bool(op.scope) and op.argument in _HARMLESS_CALLS for op in statement)
    # With several targets, as in `a = b = a + 1` or `a, b = b, a`, the value goes elsewhere too.
    has_one_target = not any(op.follows_copy for op in ops[begin : at + 1])
    is_shared = store.operation.startswith("STORE") and store.operation != "STORE_FAST"
    name = target.scope, target.argument
    loads = [k for k in range(max(at - 200, 0), at) if (ops[k].scope, ops[k].argument) == name]
    if not (has_one_target and is_shared and statement):
        return []
    if calls <= harmless and (found := [k for k in loads if k >= begin]):
        return found
    # In `total = total + anything`, only the sum starts where the first operand does.
    start = statement[-1].start
    operations = [op.operation for op in ops if start and op.start == start]
    return [k for k in loads if ops[k].start == start and set(operations[1:]) == {"BINARY_OP"}]


class Usage:
    """The uses of each name in a growing set of functions. Names are not told apart by owner."""

    def __init__(self) -> None:
        self.scanned: set[types.CodeType] = set()
        self.assigned: set[str] = set()  # the attributes that code assigns
        self.assigned_off_self: set[str] = set()  # those assigned on anything but `self`
        self.off_self: set[str] = set()  # the attributes mentioned on anything but `self`
        self._uses: dict[str, dict[str, Use]] = collections.defaultdict(dict)

    def scan(self, code: types.CodeType) -> None:
        """Add the uses of names in a function, unless it is already scanned."""
        if code in self.scanned:
            return
        self.scanned.add(code)
        for scope, name, use, on_self in accesses(code):
            if code.co_name in CONSTRUCTORS:  # its assignments to `self` only fill a new object
                if name in CONSTRUCTORS:
                    continue
                if on_self:
                    use &= ~Use.ASSIGN
            self._uses[scope][name] = self.of(scope, name) | use
            if scope == ATTRIBUTE:
                assigned = {name} if Use.ASSIGN in use else set()
                self.assigned |= assigned
                if not (on_self and code.co_varnames[:1] == ("self",)):
                    self.off_self.add(name)
                    self.assigned_off_self |= assigned

    def merge(self, name: str, scope: str, into: str) -> None:
        """Count the uses of a name in one scope as uses in another too."""
        self._uses[into][name] = self.of(into, name) | self.of(scope, name)

    def of(self, scope: str, name: str) -> Use:
        """Return all the uses of a name in a scope."""
        return self._uses[scope].get(name, Use(0))

    def names(self, scope: str) -> set[str]:
        return set(self._uses[scope])

    def mentions(self, names: set[str]) -> bool:
        """Return True if some code has one of these names as a global or an attribute."""
        return any(name in self._uses[scope] for scope in (GLOBAL, ATTRIBUTE) for name in names)
