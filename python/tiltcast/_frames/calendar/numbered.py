"""Whole numbers that spell a year and a period of it, such as 202451, 202412, 20244 and 20241231."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tiltcast._base.errors import InputError
from tiltcast._frames.calendar.steps import DAY, DAYS_A_YEAR, Ticks, Times, Unit, days_before, weekdays

_YEARS = 1800, 2200  # numbers that start with anything else are plain steps
_MOST_FIXED_PERIODS = 36  # ten-day periods; a year cut finer than that is cut into weeks
_MONDAY, _SUNDAY = 0, 6


def date_numbers(times: Times) -> Ticks:
    """Dates as numbers like 20241231."""
    months = times.astype("datetime64[M]").astype(np.int64)
    day = times.astype("datetime64[D]").astype(np.int64) - days_before(months) + 1
    return np.asarray((1970 + months // 12) * 10_000 + (months % 12 + 1) * 100 + day)


def numbered_dates(numbers: Ticks) -> Times | None:
    """The dates, if every number is one like 20241231."""
    if not _are_years(numbers // 10_000):
        return None
    months = (numbers // 10_000 - 1970) * 12 + numbers // 100 % 100 - 1
    dates = (days_before(months) + numbers % 100 - 1).astype("datetime64[D]")
    return dates if np.array_equal(date_numbers(dates), numbers) else None


def numbered_periods(numbers: Ticks, *, are_weeks: bool, prefer_mmwr: bool) -> tuple[Ticks, Unit] | None:
    """Sorted, distinct numbers as ticks, if they are years followed by a week, a month or a quarter."""
    base = 100 if numbers[0] >= 100_000 else 10
    years, periods = np.divmod(numbers, base)
    most, has_new_year = int(periods.max()), years[0] < years[-1]
    if not _are_years(years) or not 0 < most <= (53 if base == 100 else 4 * has_new_year):
        return None
    if periods.min() == 0:
        if base == 10 or not has_new_year:
            return None
        raise InputError(
            f"The time {numbers[periods.argmin()]} looks like week 0 of a year, which is only part of a "
            "week. Give dates, or ISO weeks (%G%V)"
        )
    if are_weeks or most > (_MOST_FIXED_PERIODS if has_new_year else 12):
        return _weeks(years, periods, prefer_mmwr)
    count = most if has_new_year and (most == 4 or most > 12) else 4 if base == 10 else 12
    ticks = (years - 1970) * count + periods - 1

    def to_time(ticks: Ticks) -> Times:
        return (1970 + ticks // count) * base + ticks % count + 1

    def elapsed(ticks: Ticks) -> Ticks:
        return days_before(ticks * (12 // count))

    if 12 % count:
        return ticks, Unit(to_time, cycles=(count,))
    return ticks, Unit(to_time, lambda ticks: elapsed(ticks).astype("datetime64[D]"), (count,), elapsed)


def _are_years(years: Ticks) -> bool:
    return bool(_YEARS[0] <= years.min() and years.max() < _YEARS[1])


def _first_day(years: Ticks, weekday: int) -> Times:
    """Week 1 holds 4 January. ISO weeks start on Monday, and the CDC's MMWR weeks on Sunday."""
    fourth = (days_before((years - 1970) * 12) + 3).astype("datetime64[D]")
    return np.asarray(fourth - (weekdays(fourth) - weekday) % 7 * DAY)


def _first_week(years: Ticks, weekday: int) -> Ticks:
    return _first_day(years, weekday).astype(np.int64) // 7


def _weeks(years: Ticks, weeks: Ticks, prefer_mmwr: bool) -> tuple[Ticks, Unit]:
    """The years that have a week 53 tell ISO weeks from MMWR weeks, and both from a firm's own."""
    long_years = years[weeks == 53]
    closed = years[:-1][(weeks[:-1] >= 52) & (weeks[1:] == 1)]  # the years whose last week is known
    known = np.union1d(closed, long_years)
    first_week: Callable[[Ticks], Ticks]
    for weekday in (_SUNDAY, _MONDAY) if prefer_mmwr else (_MONDAY, _SUNDAY):
        first_week = partial(_first_week, weekday=weekday)
        if np.array_equal(known[first_week(known + 1) - first_week(known) == 53], long_years):
            cycle = DAYS_A_YEAR / 7
            break
    else:
        weekday, cycle = _MONDAY, DAYS_A_YEAR / 7 if len(long_years) else 52.0

        def first_week(years: Ticks) -> Ticks:
            return 52 * years + np.searchsorted(long_years, years)

    def split(ticks: Ticks) -> tuple[Ticks, Ticks]:
        ahead = (ticks - first_week(years[:1])) // 52
        span = years[0] + np.arange(ahead.min(initial=0) - 1, ahead.max(initial=0) + 2)
        year = span[np.searchsorted(first_week(span), ticks, side="right") - 1]
        return year, ticks - first_week(year)

    def to_time(ticks: Ticks) -> Times:
        year, weeks_past = split(ticks)
        return 100 * year + weeks_past + 1

    def to_local(ticks: Ticks) -> Times:
        year, weeks_past = split(ticks)
        return np.asarray(_first_day(year, weekday) + 7 * weeks_past * DAY)

    return first_week(years) + weeks - 1, Unit(to_time, to_local, (cycle,))
