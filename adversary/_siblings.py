"""`sim` and `policies` are common names for a user's own file, which Python would import first."""

import importlib.machinery
import importlib.util
import os
import sys


def pin_siblings() -> None:
    """Import both from beside this package, whatever comes earlier on the path."""
    home = os.path.dirname(os.path.dirname(__file__))
    for name in ("sim", "policies"):
        spec = importlib.machinery.PathFinder.find_spec(name, [home])
        if spec is None or spec.loader is None or spec.origin is None:
            continue  # an unusual install, such as a zip file: leave it to Python
        if name not in sys.modules:
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        found = getattr(sys.modules[name], "__file__", None) or name
        if os.path.realpath(found) != os.path.realpath(spec.origin):
            raise ImportError(
                f"capacity-adversary has a package named {name!r}, but {found} was imported under "
                f"that name. Rename it, or name the policy as '{name}.py:FUNCTION' instead."
            )
