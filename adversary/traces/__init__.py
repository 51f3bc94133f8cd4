"""Arrivals from a file of real traffic.

Data goes one way. `packing` gives bytes and `text` lines. `delimited`, `json_layouts`,
`monitoring`, `documents` or `frames` makes a table, which `kinds` filters and `wide` may turn.
`columns` picks the time and the count, `times` and `counts` read them as integers, `interpret`
decides what a row is, and `slots` adds them up.
Times are whole nanoseconds throughout, so no arrival crosses a slot boundary by rounding.
"""

from adversary.traces.read import Trace, as_traffic, read_trace

__all__ = ["Trace", "as_traffic", "read_trace"]
