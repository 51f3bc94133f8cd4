"""Arrivals from a file of real traffic.

Data goes one way: `text` gives lines, `delimited` or `json_layouts` a table, `columns` picks the
time and the count, `times` and `counts` read them as integers, and `slots` adds them up.
Times are whole nanoseconds throughout, so no arrival crosses a slot boundary by rounding.
"""

from adversary.traces.read import Trace, read_trace

__all__ = ["Trace", "read_trace"]
