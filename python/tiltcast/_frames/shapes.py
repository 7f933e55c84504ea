"""Histories in other shapes than a row for each series and time."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Frame, as_frame, floats, frame_of, text_series
from tiltcast._base.errors import InputError, listing
from tiltcast._frames import spark
from tiltcast._frames.calendar import read_times
from tiltcast._frames.calendar.year_column import with_year
from tiltcast._frames.distinct import distinct_rows
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import Keys

SERIES = "series"  # the level that a wide table's column names become, if none is named
_LEAST_TIME_COLUMNS = 3  # one or two columns named like years may be anything


def long_history(native: Any, keys: Keys, measure: Measure) -> tuple[Any, Keys]:
    """The table with a row for each series and time and one column of times, and its keys.

    A table without the target's column may be wide, with a column for each time or for each series.
    """
    if spark.is_frame(native) or keys.time is None:
        return native, keys
    frame = as_frame(native)
    is_wide = measure.target not in frame.columns and measure.exposure is None
    if keys.time in frame.columns:
        frame = with_year(frame, keys.time, [*keys.by, *keys.node_columns, measure.target])
        if is_wide:
            frame, keys = _from_series_columns(frame, keys, keys.time, measure.target)
    elif is_wide:
        frame = _from_time_columns(frame, keys, keys.time, measure.target)
    return frame.to_native(), keys


def _from_time_columns(frame: Frame, keys: Keys, time: str, target: str) -> Frame:
    kept = [*keys.by, *keys.node_columns]
    others = [name for name in frame.columns if name not in kept]
    steps = step_columns(others)
    names = list(steps) or [name for name in others if _is_time(name, frame.implementation)]
    if len(names) < _LEAST_TIME_COLUMNS or not set(kept) <= set(frame.columns):
        return frame
    if not steps:
        times = nw.new_series(time, names, backend=frame.implementation)
        with suppress(InputError):
            if (read := read_times(times)).dtype.kind == "M" and "Q" not in names[0].upper():
                times = nw.new_series(time, read, backend=frame.implementation)
    else:
        times = nw.new_series(time, np.array(list(steps.values())), backend=frame.implementation)
    # The coming year's column is often there already, and empty.
    while len(names) > 1 and np.isnan(floats(frame[names[-1]])).all():
        names.pop()
    return melted(frame, kept, names, times, target)


def step_columns(names: Sequence[str]) -> dict[str, int]:
    """The longest family of columns numbered like 2019, X2019 or d_1, and their numbers."""
    families: dict[str, dict[str, int]] = {}
    for name in names:
        if found := re.fullmatch(r"([^\W\d]*[ .]?)(\d{1,8})(?:\.0)?(?: \[YR\2\])?", name):
            families.setdefault(found[1], {})[name] = int(found[2])
    longest = max(families.values(), key=len, default={})
    return longest if len(longest) >= _LEAST_TIME_COLUMNS and 2 * len(longest) > len(names) - 8 else {}


def _is_time(name: str, backend: Any) -> bool:
    with suppress(InputError):
        return name[:4].isdigit() and len(read_times(nw.new_series("", [name], backend=backend))) == 1
    return False


def melted(frame: Frame, kept: Sequence[str], names: Sequence[str], heads: Any, target: str) -> Frame:
    """A row for each cell of the columns `names`, whose headings become the series `heads`."""
    values = [floats(frame[name]) for name in names]
    rows = np.repeat(np.arange(len(frame)), len(values))
    columns = {name: frame[name][rows] for name in kept}
    columns[heads.name] = heads[np.tile(np.arange(len(values)), len(frame))]
    return frame_of(columns | {target: np.stack(values, axis=1).ravel()}, frame.implementation)


def _from_series_columns(frame: Frame, keys: Keys, time: str, target: str) -> tuple[Frame, Keys]:
    """The series are the columns named as levels; or the hierarchy's nodes; or all that hold numbers."""
    absent = [name for name in keys.node_columns if name not in frame.columns]
    kept = [*keys.by, *(name for name in keys.node_columns if name not in absent), time]
    if not set(kept) <= set(frame.columns):
        return frame, keys
    numeric = [name for name, dtype in frame.schema.items() if dtype.is_numeric()]
    names = [name for name in numeric if name not in kept]
    if not absent and len(keys.levels) > 1 and set(keys.levels) <= set(numeric):
        kept, level, names = [*keys.by, time], SERIES, keys.levels
        names = [*names, *({keys.total} & set(numeric) - set(names))]  # type: ignore[list-item]
        wide_keys = replace(keys, chains=[[SERIES]])
    elif len(absent) == 1:
        level, wide_keys = absent[0], keys
        if keys.hierarchy is not None:
            nodes = {*keys.hierarchy.nodes, *(node.rpartition("/")[2] for node in keys.hierarchy.nodes)}
            names = [name for name in names if name in nodes]
    else:
        return frame, keys
    # In a long table the times repeat.
    if len(names) < 2 or len(distinct_rows(frame, kept).examples) < len(frame):
        return frame, keys
    if absent and keys.chains:
        warnings.warn(
            f"There is no column {level!r} or {target!r}, so the table is read as wide, with a column for "
            f"each {level}: {listing(names)}.",
            stacklevel=2,
        )
    heads = text_series(names, np.arange(len(names)), frame.implementation).alias(level)
    return melted(frame, kept, names, heads, target), wide_keys
