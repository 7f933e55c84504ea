"""The days, weeks, months, quarters or years that hold a calendar's steps, or a log's events."""

import numpy as np

from tiltcast._base.columns import Indices
from tiltcast._base.errors import InputError
from tiltcast._frames.calendar import units
from tiltcast._frames.calendar.numbered import numbered_dates
from tiltcast._frames.calendar.steps import A_MONDAY, DAY, DAYS_A_YEAR, MOMENT, Calendar, Ticks, Times, Unit
from tiltcast._frames.calendar.zones import Zone

PERIODS = {"day": ("D", 1), "week": ("D", 7), "month": ("M", 1), "quarter": ("M", 3), "year": ("M", 12)}
_CYCLES = {"D": (7.0, DAYS_A_YEAR), "M": (12.0,)}
_LEAST_MISSED_EVENTS = 5  # where this many are due, a whole day shows none under 1% of the time


def whole_periods(calendar: Calendar, steps: int, every: str, zone: Zone | None) -> tuple[Calendar, Indices]:
    """The calendar of the periods that the steps cover in full, and the steps at which they begin and end.

    With a `zone` the periods are local ones, and their times are UTC, as the steps' are.
    """
    times = calendar.local(np.arange(-1, steps + 1))
    if times is None:
        raise InputError(f"To sum by {every}, the times must be dates")
    letter, stride = PERIODS[every]
    origin = A_MONDAY.astype(f"datetime64[{letter}]")
    periods = (times.astype(origin.dtype) - origin).astype(np.int64) // stride
    if every == "day" and 0 < np.diff(periods).min() < np.diff(periods).max() < 7:
        return calendar, np.arange(steps + 1)  # days already, with some of each week left out
    if np.diff(periods).max() > 1:
        raise InputError(f"The times are more than a {every} apart, so they cannot be summed by {every}")
    edges = np.flatnonzero(np.diff(periods))
    if len(edges) < 2:
        raise InputError(f"The history does not cover one whole {every}")

    def to_local(ticks: Ticks) -> Times:
        return np.asarray(origin + ticks, MOMENT)

    def elapsed(ticks: Ticks) -> Ticks:
        return calendar.elapsed(_first_steps(calendar, to_local(ticks)))

    to_time = to_local if zone is None else lambda ticks: zone.instants(to_local(ticks))
    unit = Unit(to_time, to_local, _CYCLES[letter], elapsed)
    return Calendar(unit, int(periods[edges[0] + 1]) * stride, stride), edges


def _first_steps(calendar: Calendar, times: Times) -> Indices:
    """The first step at or after each local time, by bisection, since steps may be seconds long."""

    def is_early(steps: Indices) -> np.ndarray:
        return np.asarray(calendar.local(steps) < times)

    low, high = np.full(len(times), -1), np.ones(len(times), np.intp)
    while (early := is_early(high)).any():
        low, high = np.where(early, high, low), np.where(early, 2 * high, high)
    while (high - low > 1).any():
        middle = (low + high) // 2
        early = is_early(middle)
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return high


def days_of_log(times: Times, zone: Zone | None) -> tuple[Calendar, Indices, int]:
    """A log's whole local days, the day of each of its sorted, distinct times, and how many there are.

    A time on an unfinished first or last day gets a step outside the calendar.
    """
    dates = times if times.dtype.kind == "M" else numbered_dates(times)
    if dates is None:
        raise InputError("To sum a log of events, its times must be dates")
    local = dates.astype(MOMENT) if zone is None else zone.local(dates)
    days, day_of = np.unique(local.astype("datetime64[D]"), return_inverse=True)
    midnight = 0 * DAY
    ticks, unit = units.by_own_weekdays(days, midnight) or units.by_weekday(days, midnight, np.ones(7, bool))
    if zone is not None:
        to_local = unit.to_time
        unit = Unit(lambda ticks: zone.instants(to_local(ticks)), to_local, unit.cycles)
    clocks = (local - days[day_of]).astype(np.int64)
    first = int(_stops_early(-clocks, day_of, 0))
    end = int(ticks[-1]) + 1 - _stops_early(clocks, day_of, len(days) - 1)
    return Calendar(unit, first, 1), ticks[day_of].astype(np.intp) - first, end - first


def _stops_early(clocks: Ticks, day_of: Indices, day: int) -> bool:
    """Whether this day's events stop sooner than on any other, and too soon for that to be chance."""
    ends = np.full(day_of.max() + 1, np.iinfo(np.int64).min)
    np.maximum.at(ends, day_of, clocks)
    others = np.delete(ends, day)
    missed = np.count_nonzero(clocks > ends[day])
    return bool(len(others) and ends[day] < others.min() and missed >= _LEAST_MISSED_EVENTS * len(others))
