"""An autoscaler's plan as an array, so that one compiled function serves all its settings.

numba treats a plan that the code names as a constant, and would compile again for each value.
"""

from typing import Any, NamedTuple

import numpy as np


class PlanArray(NamedTuple):
    """The source of an expression that rebuilds a plan from `values`, and the classes it names."""

    source: str
    classes: dict[str, Any]
    values: list[int]  # a float as its bits


def as_array(plan: tuple[Any, ...], pointer: str, offset: int) -> PlanArray:
    """Return a plan for code that finds its values from `pointer[offset]` on."""
    classes: dict[str, Any] = {}
    values: list[int] = []

    def source(part: Any) -> str:
        if isinstance(part, tuple):
            name = type(part).__name__ if hasattr(part, "_fields") else ""
            if name:
                classes[name] = type(part)
            return f"{name}({''.join(f'{source(each)}, ' for each in part)})"
        cell = f"{pointer}[{offset + len(values)}]"
        if isinstance(part, float):
            values.append(int(np.float64(part).view(np.int64)))
            classes["np"] = np
            return f"np.int64({cell}).view(np.float64)"
        values.append(int(part))
        return f"{cell} != 0" if isinstance(part, bool) else cell

    return PlanArray(source(plan), classes, values)
