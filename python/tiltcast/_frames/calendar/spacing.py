"""Finding the calendar that a history's times lie on."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiltcast._base.columns import Indices, Series
from tiltcast._base.errors import InputError
from tiltcast._frames.calendar import units
from tiltcast._frames.calendar.numbered import date_numbers, numbered_dates, numbered_periods
from tiltcast._frames.calendar.steps import MOMENT, Calendar, Ticks, Times, Unit, show
from tiltcast._frames.calendar.times import holds_weeks, zone_if_utc
from tiltcast._frames.calendar.zones import Zone


class UnevenError(InputError):
    """The times lie on no calendar."""


@dataclass(frozen=True)
class Hints:
    """What a column says about its times that their values do not."""

    zone: Zone | None = None  # where the times are UTC, but days are local
    are_weeks: bool = False
    prefer_mmwr: bool = False

    @classmethod
    def of(cls, column: Series) -> "Hints":
        is_mmwr = bool(re.search(r"mmwr|epi.?w", column.name, re.IGNORECASE))
        are_weeks = holds_weeks(column) or is_mmwr or "week" in column.name.lower()
        return cls(zone_if_utc(column), are_weeks, is_mmwr)


def fit_calendar(
    times: Times, hints: Hints | None = None, *, sparse: bool = False
) -> tuple[Calendar, Indices]:
    """The calendar that the times lie on, and the step of each. Steps may be skipped.

    With `sparse`, so many may be skipped that the commonest gap is not the step.
    """
    distinct = np.unique(times)
    if len(distinct) < 2:
        raise InputError(f"A history needs more than one time, and has only {show(distinct[0])}")
    readings = []
    for ticks, unit in _readings(distinct, hints or Hints()):
        readings.append((ticks, unit))
        stride = _commonest(np.diff(ticks))
        if not (np.diff(ticks) % stride).any():
            break
    else:
        ticks, unit = readings[0]
        gaps = np.diff(ticks)
        stride = int(gaps.min())
        is_scattered = 2 * np.count_nonzero(gaps == _commonest(gaps)) < len(gaps)
        if not (sparse and is_scattered and not (gaps % stride).any() and _is_coarse(distinct)):
            raise _uneven(distinct, gaps)
    steps = ((ticks - ticks[0]) // stride).astype(np.intp)
    return Calendar(unit, int(ticks[0]), stride), steps[np.searchsorted(distinct, times)]


def _readings(times: Times, hints: Hints) -> Iterator[units.Counted]:
    """The ways to count these sorted, distinct times, from the plainest."""
    if times.dtype.kind != "M":
        yield from _numbered(times, hints)
        return
    days = times.astype("datetime64[D]")
    clock = times[0] - days[0]
    if (times - days != clock).any():
        yield units.by_clock(times, hints.zone)
        return
    yield (
        units.by_month(days, clock) or units.by_business_day(days, clock) or units.by_clock(times, hints.zone)
    )
    yield from filter(None, (way(days, clock) for way in (units.by_month_roughly, units.by_own_weekdays)))


def _numbered(numbers: Ticks, hints: Hints) -> Iterator[units.Counted]:
    if (dates := numbered_dates(numbers)) is not None:
        for ticks, unit in _readings(dates.astype(MOMENT), hints):
            yield ticks, _written_as_numbers(unit)
    else:
        periods = numbered_periods(numbers, are_weeks=hints.are_weeks, prefer_mmwr=hints.prefer_mmwr)
        yield periods or (numbers, Unit(lambda ticks: ticks))


def _written_as_numbers(unit: Unit) -> Unit:
    return replace(unit, to_time=lambda ticks: date_numbers(unit.to_time(ticks)))


def _commonest(gaps: Ticks) -> int:
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[counts.argmax()])


def _is_coarse(times: Times) -> bool:
    """Whether the times are steps or days. Scattered times of day are a log's, and have no step."""
    return times.dtype.kind != "M" or bool((times == times.astype("datetime64[D]")).all())


def _uneven(times: Times, gaps: Ticks) -> UnevenError:
    stride = _commonest(gaps)
    odd, usual = int(np.argmax(gaps % stride != 0)), int(np.argmax(gaps == stride))
    advice = ". If the rows are a log of events, set `every` to sum them" if times.dtype.kind == "M" else ""
    return UnevenError(
        f"The times are not evenly spaced: {show(times[odd + 1])} follows {show(times[odd])}, "
        f"but the usual step is that from {show(times[usual])} to {show(times[usual + 1])}{advice}"
    )
