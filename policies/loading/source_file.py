"""A user's policy file, kept as text so that it can travel to other processes and machines."""

import dis
import functools
import hashlib
import importlib.util
import linecache
import os
import sys
import threading
import traceback
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from policies.watchdog import SLOW_START, STUCK, Stuck, timed_call, watching
from sim.errors import InputError

_import_lock = threading.RLock()


@dataclass(frozen=True)
class Source:
    """The text of a file, and of the modules beside it that it imports, as (name, text)."""

    path: str
    text: str
    siblings: tuple[tuple[str, str], ...] = ()
    load_id: str = ""  # each load runs the file anew, since the data that it reads may have changed

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.text, self.siblings)).encode()).hexdigest()


def read_source(path: str) -> Source:
    """Read a policy file and the modules beside it that it imports, without running them."""
    text = _read(Path(path).expanduser())
    siblings: dict[str, str] = {}
    pending = [(path, text)]
    while pending:
        for name in _imported_names(_compile(*pending.pop())):
            file = Path(path).expanduser().with_name(f"{name}.py")
            if name not in siblings and name not in sys.stdlib_module_names and file.is_file():
                siblings[name] = _read(file)
                pending.append((str(file), siblings[name]))
    return Source(path, text, tuple(sorted(siblings.items())), os.urandom(8).hex())


@functools.lru_cache(maxsize=256)
def namespace(source: Source) -> dict[str, Any]:
    """Run the file once and return its globals. Its private module name shadows no package."""
    siblings = dict(source.siblings)
    loaded: dict[str, types.ModuleType] = {}

    def run_file(name: str, path: str, text: str) -> types.ModuleType:
        module = loaded[name] = types.ModuleType(f"_policy_{source.load_id}_{name}")
        builtins = vars(sys.modules["builtins"]) | {"__import__": import_sibling_first}
        vars(module).update(__file__=path, __builtins__=builtins)
        sys.modules[module.__name__] = module  # dataclasses look their module up
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        timed_call(f"Loading {path}", SLOW_START, exec, _compile(path, text), vars(module))
        return module

    def import_sibling_first(name: str, *args: Any, **keywords: Any) -> Any:
        if name not in siblings:
            return __import__(name, *args, **keywords)
        path = str(Path(source.path).with_name(f"{name}.py"))
        return loaded.get(name) or run_file(name, path, siblings[name])

    try:
        with _import_lock, watching():
            return vars(run_file("", source.path, source.text))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        frame = [frame for frame in frames if frame.filename == source.path][-1]
        what = f"raised {type(error).__name__}: {error}"
        if isinstance(error, Stuck):
            what = STUCK
        raise InputError(
            f"Loading {source.path} {what}\n  {source.path}, line {frame.lineno}: {frame.line}"
        ) from error


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
        if data[:2] in (b"\xff\xfe", b"\xfe\xff"):  # what Windows PowerShell writes
            return data.decode("utf-16").replace("\r\n", "\n")
        return importlib.util.decode_source(data)
    except FileNotFoundError:
        raise InputError(f"The policy file {path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read the policy file {path}: {error.strerror}.") from None
    except (SyntaxError, UnicodeError):
        raise InputError(f"The policy file {path} is not UTF-8 text. Save it as UTF-8.") from None


def _compile(path: str, text: str) -> types.CodeType:
    try:
        return compile(text, path, "exec", dont_inherit=True)
    except SyntaxError as error:
        line = f"\n  {error.text.strip()}" if error.text else ""
        raise InputError(
            f"Syntax error in {path}, line {error.lineno}: {error.msg}{line}"
        ) from None
    except ValueError as error:
        raise InputError(f"{path} is not Python source: {error}.") from None


def _imported_names(code: types.CodeType) -> list[str]:
    """Return the undotted module names that the code imports, also within its functions."""
    names = [op.argval for op in dis.get_instructions(code) if op.opname == "IMPORT_NAME"]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _imported_names(constant)
    return [name for name in names if name.isidentifier()]
