"""A column of times as an array, and back."""

import re
from contextlib import suppress
from datetime import date

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Series, floats, labels
from tiltcast._base.errors import InputError
from tiltcast._frames.calendar.numbered import date_numbers
from tiltcast._frames.calendar.steps import MOMENT, Times, show
from tiltcast._frames.calendar.zones import Zone

_WEEK = re.compile(r"(\d{4})([-_ ]?[Ww])(\d\d?)")
_QUARTER = re.compile(r"(\d{4})([-_ ]?[Qq])([1-4])")


def read_times(series: Series) -> Times:
    """Whole numbers or naive times. The week 2024-W05 is the number 202405.

    Zoned times that keep to the wall clock, as days do, are read by it, so that summer time does not move
    them. Others are read as UTC.
    """
    dtype = series.dtype
    if dtype.is_integer():
        return np.asarray(series.to_numpy(), np.int64)
    if dtype.is_numeric():
        numbers = floats(series)
        if (numbers % 1 == 0).all():
            return numbers.astype(np.int64)
    elif (zone := Zone.of(series)) is not None:
        instants = _instants(series)
        distinct = np.unique(instants)
        local = zone.wall_clock(distinct)
        return instants if local is None else local[np.searchsorted(distinct, instants)]
    elif dtype == nw.Date or dtype == nw.Datetime:
        return series.to_numpy().astype(MOMENT)
    elif _is_period(series):
        return np.asarray(series.to_native().dt.start_time, MOMENT)
    else:
        text = labels(series)
        if (times := _spelled(text.names)) is not None:
            return times[text.codes]
        odd = next((name for name in text.names if _spelled([name]) is None), series[0])
        raise InputError(f"Column {series.name!r} must hold dates, times or whole numbers, not {odd!r}")
    raise InputError(f"Column {series.name!r} must hold dates, times or whole numbers, not {series[0]!r}")


def zone_if_utc(series: Series) -> Zone | None:
    """The column's zone, if `read_times` gives its times as UTC."""
    zone = Zone.of(series)
    return zone if zone and zone.wall_clock(np.unique(_instants(series.unique()))) is None else None


def _instants(series: Series) -> Times:
    return series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy().astype(MOMENT)


def _spelled(texts: list[str]) -> Times | None:
    if weeks := _all_match(_WEEK, texts):
        is_valid = all(1 <= int(week[3]) <= 53 for week in weeks)
        return np.array([100 * int(week[1]) + int(week[3]) for week in weeks]) if is_valid else None
    if quarters := _all_match(_QUARTER, texts):
        texts = [f"{quarter[1]}-{3 * int(quarter[3]) - 2:02}" for quarter in quarters]
    if all(text[4:5] == "-" for text in texts):
        with suppress(ValueError):
            return np.array(texts, MOMENT)
    return None


def _all_match(pattern: re.Pattern[str], texts: list[str]) -> list[re.Match[str]]:
    matches = list(filter(None, map(pattern.fullmatch, texts)))
    return matches if len(matches) == len(texts) else []


def holds_weeks(series: Series) -> bool:
    """Whether the column spells its times like 2024-W05."""
    return isinstance(series[0], str) and bool(_WEEK.fullmatch(series[0]))


def write_times(times: Times, like: Series) -> Series:
    """The inverse of `read_times`."""
    dtype, backend = like.dtype, like.implementation
    if dtype.is_numeric():
        numbers = date_numbers(times) if times.dtype.kind == "M" else times
        series = nw.new_series(like.name, numbers, backend=backend)
        return series.cast(nw.Int64 if dtype.is_integer() else dtype)
    if (zone := Zone.of(like)) is not None and zone_if_utc(like) is None:
        times = zone.instants(times)
    series = nw.new_series(like.name, times, backend=backend)
    if isinstance(dtype, nw.Datetime):
        series = series.cast(nw.Datetime(dtype.time_unit))
        return series if zone is None else series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone.name)
    if dtype == nw.Date:
        return series.cast(dtype)
    if _is_period(like):
        values = series.to_native().dt.to_period(like.to_native().dt.freq)
    elif isinstance(like[0], str):
        distinct, codes = np.unique(times, return_inverse=True)
        values = np.array([_spell(time, like[0]) for time in distinct], object)[codes].tolist()
    else:  # pandas keeps Python's dates as objects
        values = times.astype("datetime64[D]" if type(like[0]) is date else MOMENT).tolist()
    return nw.new_series(like.name, values, backend=backend)


def _spell(time: np.generic, example: str) -> str:
    text = show(time)
    if isinstance(time, np.integer) and (week := _WEEK.fullmatch(example)):
        return f"{text[:4]}{week[2]}{text[4:]}"
    if quarter := _QUARTER.fullmatch(example):
        return f"{text[:4]}{quarter[2]}{(int(text[5:7]) + 2) // 3}"
    return text


def _is_period(series: Series) -> bool:
    return series.implementation.is_pandas() and str(series.to_native().dtype).startswith("period")
