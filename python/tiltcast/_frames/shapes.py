"""Histories in other shapes than a row for each series and time."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Frame, Series, as_frame, floats, frame_of, text_series
from tiltcast._base.errors import InputError, listing
from tiltcast._frames import spark
from tiltcast._frames.calendar import read_times
from tiltcast._frames.calendar.steps import MOMENT
from tiltcast._frames.calendar.year_column import period_number, with_year, year_columns
from tiltcast._frames.distinct import distinct_rows
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import Keys

SERIES = "series"  # the level that a wide table's column names become, if none is named
LEAST_TIME_COLUMNS = 3  # one or two columns named like years may be anything
_MOST_DESCRIPTIONS = 12  # a wide table's other columns, such as codes and coordinates
_HEADINGS = (
    "%m/%d/%y",
    "%d/%m/%y",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%b %Y",
    "%b-%y",
    "%B %Y",
    "%YM%m",
)


def long_history(native: Any, keys: Keys, measure: Measure) -> tuple[Any, Keys]:
    """The table with a row for each series and time and one column of times, and its keys.

    A table without the target's column may be wide, with a column for each time or for each series.
    """
    time = keys.time
    if spark.is_frame(native) or time is None:
        return native, keys
    frame = as_frame(native)
    is_wide = measure.target not in frame.columns and measure.exposure is None
    if time in frame.columns:
        frame = with_year(frame, time, [*keys.by, *keys.node_columns], measure.target)
        if is_wide:
            frame, keys = _from_series_columns(frame, keys, time, measure.target)
    elif is_wide:
        frame = _from_time_columns(frame, keys, time, measure.target)
    return frame.to_native(), keys


def _from_time_columns(frame: Frame, keys: Keys, time: str, target: str) -> Frame:
    kept, backend = [*keys.by, *keys.node_columns], frame.implementation
    others = [name for name in frame.columns if name not in kept]
    if not set(kept) <= set(frame.columns):
        return frame
    if (years := year_columns(others)) and (periods := period_columns(others)):
        long = melted(
            frame, [*kept, years[0]], periods, nw.new_series(time, periods, backend=backend), target
        )
        return _until_last_value(with_year(long, time, kept, target), time, target)
    if steps := step_columns(others):
        names, times = list(steps), nw.new_series(time, np.array(list(steps.values())), backend=backend)
    else:
        names, times = _dated_columns(others, backend)
    if len(names) < LEAST_TIME_COLUMNS:
        return frame
    return _until_last_value(melted(frame, kept, names, times.alias(time), target), time, target)


def _until_last_value(frame: Frame, time: str, target: str) -> Frame:
    """The columns for the coming months or year are often there already, and empty."""
    times, is_known = read_times(frame[time]), ~np.isnan(floats(frame[target]))
    if not is_known.any() or times[is_known].max() == times.max():
        return frame
    return frame[np.flatnonzero(times <= times[is_known].max())]


def period_columns(names: Sequence[str]) -> list[str]:
    """The columns named like Jan, Q1 or W05."""
    found = [name for name in names if name[:1].isalpha() and period_number(name)]
    found = [name for name in found if re.fullmatch(r"\D+|(?i:q|m|w|wk|week) ?\d+", name)]
    return found if len(found) >= LEAST_TIME_COLUMNS else []


def step_columns(names: Sequence[str]) -> dict[str, int]:
    """The longest family of columns numbered like 2019, X2019, 2019 [YR2019] or d_1, and their numbers."""
    families: dict[str, dict[str, int]] = {}
    for name in names:
        if found := re.fullmatch(
            r"(?i)(|x|y|yr|f|d|t|w|day|week|year|step)[ _]?(\d{1,8})(?: \[YR\2\])?", name
        ):
            families.setdefault(found[1], {})[name] = int(found[2])
    longest = max(families.values(), key=len, default={})
    return longest if len(longest) >= max(LEAST_TIME_COLUMNS, len(names) - _MOST_DESCRIPTIONS) else {}


def _dated_columns(names: list[str], backend: Any) -> tuple[list[str], Series]:
    """The columns named by dates, in the one spelling that fits most of them."""
    found = [name for name in names if re.fullmatch(r"\d{4}(-\d\d.*|[-_ ]?[WQ]\d\d?)", name)]
    if found and re.search("[WQ]", found[0]):
        return found, nw.new_series("", found, backend=backend)
    if found:
        times = read_times(nw.new_series("the header", found, backend=backend))
    else:
        readings = [{n: time for n in names if (time := _parsed(n, layout))} for layout in _HEADINGS]
        best, second = sorted(readings, key=len, reverse=True)[:2]
        if len(best) >= LEAST_TIME_COLUMNS and len(second) == len(best) and second != best:
            raise InputError(
                f"The columns {listing(best, most=3)} could have the day or the month first. "
                "Name them like 2024-01-31"
            )
        found, times = list(best), np.array(list(best.values()), MOMENT)
    series = nw.new_series("", times, backend=backend)
    are_dates = (times == times.astype("datetime64[D]")).all() and not backend.is_pandas_like()
    return found, series.cast(nw.Date) if are_dates else series


def _parsed(text: str, layout: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(text, layout)
    return None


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
        names = [*names, *(name for name in numeric if name == keys.total and name not in names)]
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
