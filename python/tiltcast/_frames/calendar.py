"""Evenly spaced times: their spacing, the times that follow, and the longer periods that hold them."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Indices, Series, floats, labels
from tiltcast._base.errors import InputError

Times: TypeAlias = NDArray[Any]  # int64 or datetime64[us]
Ticks: TypeAlias = NDArray[np.int64]

_MOMENT = "datetime64[us]"
_DAY = np.timedelta64(1, "D")
_A_MONDAY = np.datetime64("1970-01-05")
_PERIODS = {"day": ("D", 1), "week": ("D", 7), "month": ("M", 1), "quarter": ("M", 3), "year": ("M", 12)}


@dataclass(frozen=True)
class Calendar:
    """Step `i` is at `to_time(start + i * stride)`."""

    to_time: Callable[[Ticks], Times]
    start: int
    stride: int

    def at(self, steps: Indices) -> Times:
        return self.to_time(self.start + steps.astype(np.int64) * self.stride)


def show(time: Any) -> str:
    return re.sub(r"[T ]00:00:00$", "", str(time).removesuffix(".000000"))


def read_times(series: Series) -> Times:
    """Zoned times a day or more apart are read by the wall clock, so that summer time does not move them."""
    dtype = series.dtype
    if dtype.is_integer():
        return np.asarray(series.to_numpy(), np.int64)
    if dtype.is_numeric():
        numbers = floats(series)
        if (numbers % 1 == 0).all():
            return numbers.astype(np.int64)
    elif dtype == nw.Date or dtype == nw.Datetime:
        if getattr(dtype, "time_zone", None):
            series = series.dt.convert_time_zone(_zone(series)).dt.replace_time_zone(None)
        return series.to_numpy().astype(_MOMENT)
    elif _is_period(series):
        return np.asarray(series.to_native().dt.start_time, _MOMENT)
    else:
        text = labels(series)
        if all(name[4:5] == "-" for name in text.names):
            with suppress(ValueError):
                return np.array(text.names, _MOMENT)[text.codes]
    raise InputError(f"Column {series.name!r} must hold dates, times or whole numbers, not {series[0]!r}")


def _zone(series: Series) -> str:
    same_hour = series.dt.hour().n_unique() == 1
    return str(series.dtype.time_zone) if same_hour else "UTC"  # type: ignore[attr-defined]


def write_times(times: Times, like: Series) -> Series:
    """The inverse of `read_times`."""
    dtype, backend = like.dtype, like.implementation
    if dtype.is_numeric():
        return nw.new_series(like.name, times, backend=backend).cast(
            nw.Int64 if dtype.is_integer() else dtype
        )
    series = nw.new_series(like.name, times, backend=backend)
    if isinstance(dtype, nw.Datetime):
        series = series.cast(nw.Datetime(dtype.time_unit))
        if dtype.time_zone is None:
            return series
        return series.dt.replace_time_zone(_zone(like)).dt.convert_time_zone(dtype.time_zone)
    if dtype == nw.Date:
        return series.cast(dtype)
    if _is_period(like):
        values = series.to_native().dt.to_period(like.to_native().dt.freq)
    elif isinstance(like[0], str):
        values = list(map(show, times))
    else:  # pandas keeps Python's dates as objects
        values = times.astype("datetime64[D]" if type(like[0]) is date else _MOMENT).tolist()
    return nw.new_series(like.name, values, backend=backend)


def _is_period(series: Series) -> bool:
    return series.implementation.is_pandas() and str(series.to_native().dtype).startswith("period")


def fit_calendar(times: Times) -> tuple[Calendar, Indices]:
    """The calendar that the times lie on, and the step of each. Steps may be skipped."""
    distinct = np.unique(times)
    if len(distinct) < 2:
        raise InputError(f"A history needs more than one time, and has only {show(distinct[0])}")
    ticks, to_time = _ticks(distinct)
    gaps = np.diff(ticks)
    sizes, counts = np.unique(gaps, return_counts=True)
    stride = int(sizes[counts.argmax()])
    for odd in np.flatnonzero(gaps % stride)[:1]:
        usual = int(np.argmax(gaps == stride))
        raise InputError(
            f"The times are not evenly spaced: {show(distinct[odd + 1])} follows {show(distinct[odd])}, "
            f"but the usual step is that from {show(distinct[usual])} to {show(distinct[usual + 1])}"
        )
    steps = ((ticks - ticks[0]) // stride).astype(np.intp)
    return Calendar(to_time, int(ticks[0]), stride), steps[np.searchsorted(distinct, times)]


def _ticks(times: Times) -> tuple[Ticks, Callable[[Ticks], Times]]:
    """The times as whole numbers of their natural unit, and the way back."""
    if times.dtype.kind != "M":
        return times, lambda ticks: ticks
    months, days = times.astype("datetime64[M]"), times.astype("datetime64[D]")
    clock = times[0] - days[0]
    if (times - days == clock).all():
        day = 30 * _DAY if ((days + _DAY).astype("datetime64[M]") > months).all() else (days - months).max()

        def in_month(ticks: Ticks) -> Times:
            month = ticks.astype("datetime64[M]")
            return np.asarray(np.minimum(month + day, month + np.timedelta64(1, "M") - _DAY) + clock)

        if np.array_equal(in_month(months.astype(np.int64)), times):
            return months.astype(np.int64), in_month
        gaps = np.diff(days)
        if np.is_busday(days).all() and (gaps == _DAY).any() and (gaps > _DAY).any():
            return np.busday_count(days[0], days), lambda ticks: np.busday_offset(days[0], ticks) + clock
    return times.astype(np.int64), lambda ticks: ticks.astype(_MOMENT)


def whole_periods(calendar: Calendar, steps: int, every: str) -> tuple[Calendar, Indices]:
    """The calendar of the periods that the steps cover in full, and the steps at which they begin and end."""
    if every not in _PERIODS:
        raise InputError(f"every must be one of {', '.join(_PERIODS)}, not {every!r}")
    times = calendar.at(np.arange(-1, steps + 1))
    if times.dtype.kind != "M":
        raise InputError(f"To sum by {every}, the times must be dates")
    unit, stride = _PERIODS[every]
    origin = _A_MONDAY.astype(f"datetime64[{unit}]")
    periods = (times.astype(origin.dtype) - origin).astype(np.int64) // stride
    if np.diff(periods).max() > 1:
        raise InputError(f"The times are more than a {every} apart, so they cannot be summed by {every}")
    edges = np.flatnonzero(np.diff(periods))
    if len(edges) < 2:
        raise InputError(f"The history does not cover one whole {every}")
    start = int(periods[edges[0] + 1]) * stride
    return Calendar(lambda ticks: (origin + ticks).astype(_MOMENT), start, stride), edges
