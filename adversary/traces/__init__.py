"""Arrivals from a file of real traffic.

`read` is the entry point. Data goes one way, through four folders:

1. `files`: `decompression` gives the bytes of a file, and `decoding` its lines.
2. `formats`: `delimited`, `json_layouts`, `monitoring`, `parquet_xlsx_xml` or `dataframes` makes a
   `Table` of text cells. `wide_tables` transposes a table that has a column for each interval.
3. `values`: `times` and `counts` read the cells of a column as integers. The other modules there
   recognise dates, numbers, running totals and column names, also for steps 2 and 4.
4. `arrivals`: `row_filter` applies --where, and `column_choice` picks the time and the count.
   `row_meaning` has those columns read by step 3 and decides whether a row is a request or a count.
   `binning` adds the rows up in time, and `rebinning` makes slots of any width from that.

The steps share `options` and `table`. A function that takes `notices` appends to that list what the
user should be told: anything that was assumed, skipped, rounded or added up. In this package `row`
and `col` are indexes from 0, and `line` is a row's number in messages.

Times are whole nanoseconds throughout, so no arrival crosses a slot boundary by rounding.
"""

from adversary.traces.read import Trace, as_traffic, read_trace

__all__ = ["Trace", "as_traffic", "read_trace"]
