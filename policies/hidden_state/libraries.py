"""Tells a user's code from that of installed libraries, which is not searched for state."""

import re
import sys
from typing import Any

# These keep nothing between calls that could change a result.
_STATELESS = {"adversary", "policies", "sim", "numba", "numpy", "pandas", "pyarrow", "scipy"}


class Libraries:
    """Decides which modules and classes belong to libraries, for one policy.

    `unknown_packages` collects the installed packages met that are not known to be stateless.
    """

    def __init__(self, policy: object) -> None:
        self._own_package = str(getattr(policy, "__module__", "")).partition(".")[0]
        self.unknown_packages: set[str] = set()

    def is_library_module(self, scope: dict[str, Any]) -> bool:
        """Return True for the globals of an installed module, unless it is the policy's own."""
        package = str(scope.get("__name__")).partition(".")[0]
        file = str(scope.get("__file__"))
        if package in sys.stdlib_module_names or package in _STATELESS:
            return True
        is_own = package == self._own_package or package.startswith("_policy_")
        if is_own or not re.search(r"[/\\](site|dist)-packages[/\\]", file):
            return False
        self.unknown_packages.add(package)
        return True

    def is_library_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        return self.is_library_module(vars(module) if module else {"__name__": kind.__module__})

    def has_library_base(self, kind: type) -> bool:
        """Return True if a library's methods can read and change an instance's attributes."""
        bases = (b for b in kind.__mro__ if b.__module__ not in ("builtins", "abc", "typing"))
        return any(map(self.is_library_class, bases))
