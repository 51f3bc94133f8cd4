"""Keeps our packages `sim` and `policies` from clashing with a user's files of the same names."""

import importlib.machinery
import importlib.util
import os
import sys
import types

_INSTALL_FOLDER = os.path.dirname(os.path.dirname(__file__))


def pin_siblings() -> None:
    """Import `sim` and `policies` from beside this package, whatever is earlier on the path.

    Raises ImportError if another module was already imported under one of those names.
    """
    for name in ("sim", "policies"):
        spec = importlib.machinery.PathFinder.find_spec(name, [_INSTALL_FOLDER])
        if spec is None or spec.loader is None or spec.origin is None:
            continue  # an unusual install, such as a zip file: leave it to Python
        if name not in sys.modules:
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        found = getattr(sys.modules[name], "__file__", None) or name
        if os.path.realpath(found) != os.path.realpath(spec.origin):
            raise _name_clash_error(name, f"but {found} was imported under that name")
        sys.modules[name].__class__ = _PinnedPackage


class _PinnedPackage(types.ModuleType):
    """The class given to our two packages, to explain a missing attribute."""

    def __getattr__(self, member: str) -> object:
        """Raise ImportError if this package hides a user's module, and else AttributeError."""
        finder = importlib.machinery.PathFinder
        name = self.__name__
        # Python also asks for a submodule before it imports it, and tools ask for dunder names.
        if member[:1] != "_" and not finder.find_spec(member, self.__path__):
            for folder in sys.path:
                users_module = finder.find_spec(name, [folder])
                if (
                    users_module
                    and users_module.origin
                    and not os.path.samefile(users_module.origin, self.__file__ or "")
                ):
                    raise _name_clash_error(
                        name, f"which hides {users_module.origin} and its {member!r}"
                    )
        raise AttributeError(f"module {name!r} has no attribute {member!r}")


def _name_clash_error(name: str, problem: str) -> ImportError:
    return ImportError(
        f"capacity-adversary has a package named {name!r}, {problem}. Rename your file, or name "
        f"the policy as '{name}.py:FUNCTION' instead."
    )
