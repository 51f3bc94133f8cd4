"""A pandas Series, index or DataFrame, or a numpy array of dates. Neither library is imported."""

import datetime
import itertools
from typing import Any

from adversary.traces.options import Options
from adversary.traces.table import SAMPLE_ROWS, Table, cell_text
from adversary.traces.values import column_names, times
from sim.errors import InputError


def is_frame(value: object) -> bool:
    """Return True for a pandas Series, index or DataFrame, or a 1-D numpy array of dates."""
    from_pandas = any(kind.__module__.partition(".")[0] == "pandas" for kind in type(value).__mro__)
    dated = getattr(getattr(value, "dtype", None), "kind", "") == "M"
    return (from_pandas or dated) and getattr(value, "ndim", 0) in ((1, 2) if from_pandas else (1,))


def read_frame(frame: Any, options: Options, notices: list[str]) -> Table:
    """Return the table of the values, with the index beside them if it holds times.

    A DataFrame also keeps an index that has a name.
    """
    index: Any = getattr(frame, "index", None)
    levels = [
        _name_and_cells(index.get_level_values(position))
        for position in range(getattr(index, "nlevels", 0))
    ]
    if frame.ndim == 2:
        columns = [_name_and_cells(frame.iloc[:, position]) for position in range(frame.shape[1])]
        indexes = [level for level in levels if level[0] or _are_times(*level)]
        return _table_from_columns("DataFrame", indexes + columns)
    values = _name_and_cells(frame)
    name, cells = values
    if not cells:
        raise InputError("There are no rows of data.")
    timed = [position for position, level in enumerate(levels) if _are_times(*level)]
    # Large counts can look like epoch times.
    counts = options.implies_counts or (
        timed and _parse_floats(cells[:SAMPLE_ROWS]) and not column_names.time_rank(name)
    )
    if not counts and _are_times("", cells):
        return _table_from_columns("Series", [values], time=0, series=[])
    if timed:
        # Whatever its name: after count(), a Series is named for the column that was counted.
        time = timed[0] if len(timed) == 1 else None
        return _table_from_columns(
            "Series", [*levels, (name or "values", cells)], time=time, series=[len(levels)]
        )
    if counts or (options.count_column or "none").casefold() != "none":
        return _table_from_columns("Series", [values], series=[0])
    if (column_names.time_rank(name) > 1 or any("." in cell for cell in cells)) and _are_ascending(
        cells
    ):
        return _table_from_columns("Series", [values], time=0, series=[])
    if column_names.time_rank(name) > 1 and not options.time_column:
        notices.append(
            f"The values in {name!r} are out of order, so they are read as counts. If they are "
            "times, sort them, or add --time-column 1."
        )
    if len(levels) == 1 and not _are_evenly_spaced(levels[0][1]):
        notices.append(
            "The index has gaps or is out of order, and is not used: each value is one slot. If "
            'it numbers the slots, pass series.rename_axis("slot").'
        )
    return _table_from_columns("Series", [values], series=[0])


def _table_from_columns(layout: str, columns: list[tuple[str, list[str]]], **known: Any) -> Table:
    """Return a table of (name, cells) columns. `known` gives further fields of the `Table`."""
    rows = enumerate(range(len(columns[0][1]) if columns else 0), 1)
    return Table(
        layout,
        [name for name, _ in columns],
        rows,
        lambda row, column: columns[column][1][row],
        "row",
        decimal="point",
        **known,
    )


def _name_and_cells(values: Any) -> tuple[str, list[str]]:
    """Return the name of a Series, index or array ("" if it has none), and its values as text."""
    name = getattr(values, "name", None)
    if values.dtype.kind == "M":  # far quicker than one at a time
        zone = "Z" if getattr(values.dtype, "tz", None) else ""
        instants = values.to_numpy("datetime64[ns]") if hasattr(values, "to_numpy") else values
        cells = ["" if cell == "NaT" else cell + zone for cell in instants.astype(str).tolist()]
    else:
        cells = list(map(_frame_cell_text, values.tolist()))
    return "" if name is None else str(name), cells


def _frame_cell_text(value: Any) -> str:
    """Return the text of a cell for a pandas value, or "" for a missing value."""
    # The start of a Period or of an Interval.
    value = getattr(value, "start_time", getattr(value, "left", value))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f}s"
    text = cell_text(value)
    return "" if text in ("nan", "NaT", "<NA>") else text.removesuffix(".0")


def _are_times(name: str, cells: list[str]) -> bool:
    """Return True if the name suggests times, or the cells are dates, Unix times or durations."""
    sample = [cell for cell in cells[:: len(cells) // SAMPLE_ROWS + 1] if cell]
    if column_names.time_rank(name) or times.are_dates(sample) or times.epoch_unit(sample):
        return True
    return bool(sample) and all(map(times.is_offset, sample))


def _parse_floats(cells: list[str]) -> list[float]:
    """Return the non-empty cells as floats, or [] if any of them is not a number."""
    try:
        return [float(cell) for cell in cells if cell]
    except ValueError:
        return []


def _are_ascending(cells: list[str]) -> bool:
    values = _parse_floats(cells)
    return len(set(values)) > 1 and values == sorted(values)


def _are_evenly_spaced(cells: list[str]) -> bool:
    """Return True unless the cells are numbers that do not rise in equal steps."""
    values = _parse_floats(cells)
    steps = {round(later - earlier, 9) for earlier, later in itertools.pairwise(values)}
    return len(steps) <= 1 and min(steps, default=1) > 0
