"""The units that dates and times are counted in: months, chosen weekdays, and the clock's own."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tiltcast._frames.calendar.steps import (
    DAY,
    DAYS_A_YEAR,
    MOMENT,
    Ticks,
    Times,
    Unit,
    days_before,
    weekdays,
)
from tiltcast._frames.calendar.zones import Zone

Counted: TypeAlias = tuple[Ticks, Unit]
DayRule: TypeAlias = Callable[[Ticks], Times]  # from months to a day in each

_MICROSECONDS_A_DAY = 86_400e6
_BUSINESS_DAYS = np.arange(7) < 5
_MOST_MOVED = 4 * DAY  # Easter's long weekend moves a business day this far
_LEAST_FILLED = 0.8  # holidays take less than a fifth of the days; a weekly date that slips fills half
_LEAST_WEEKS = 2  # fewer cannot show that weekdays recur


def by_clock(times: Times, zone: Zone | None) -> Counted:
    def to_time(ticks: Ticks) -> Times:
        return ticks.astype(MOMENT)

    cycles = tuple(days * _MICROSECONDS_A_DAY for days in (1, 7, DAYS_A_YEAR))
    to_local = to_time if zone is None else lambda ticks: zone.local(to_time(ticks))
    return times.astype(np.int64), Unit(to_time, to_local, cycles)


def by_weekday(days: Times, clock: Any, is_open: NDArray[np.bool_]) -> Counted:
    """Counts only the days of the week that are open."""

    def to_time(ticks: Ticks) -> Times:
        return np.asarray(np.busday_offset(days[0], ticks, weekmask=is_open.tolist()) + clock, MOMENT)

    count = float(is_open.sum())
    unit = Unit(to_time, to_time, (count, count * DAYS_A_YEAR / 7))
    return np.busday_count(days[0], days, weekmask=is_open.tolist()), unit


def by_business_day(days: Times, clock: Any) -> Counted | None:
    gaps = np.diff(days)
    if np.is_busday(days).all() and (gaps == DAY).any() and (gaps > DAY).any():
        return by_weekday(days, clock, _BUSINESS_DAYS)
    return None


def by_own_weekdays(days: Times, clock: Any) -> Counted | None:
    """For dates on some days of the week, and on nearly all of those."""
    counts = np.bincount(weekdays(days), minlength=7)
    ticks, unit = by_weekday(days, clock, counts > 0)
    recurs = counts[counts > 0].min() >= _LEAST_WEEKS and not counts.all()
    return (ticks, unit) if recurs and len(days) >= _LEAST_FILLED * (ticks[-1] + 1) else None


def by_month(days: Times, clock: Any) -> Counted | None:
    """For the same day of each month, or its last."""
    months = days.astype("datetime64[M]").astype(np.int64)
    into = days - _day_of(months, 0)
    is_last = np.array_equal(_day_of(months, 30), days)
    rule = partial(_day_of, day=30 if is_last else int(into.max() / DAY))
    return _monthly(months, days, clock, rule) if np.array_equal(rule(months), days) else None


def by_month_roughly(days: Times, clock: Any) -> Counted | None:
    """For a day that moves within its month, such as the last business day, even where holidays move it."""
    months = days.astype("datetime64[M]").astype(np.int64)
    if (np.diff(months) == 0).any():
        return None
    rule = max(_moving_days(days, months), key=lambda rule: np.count_nonzero(rule(months) == days))
    moved = np.abs(rule(months) - days)
    fits = moved.max() <= _MOST_MOVED and 2 * np.count_nonzero(moved) < len(days)
    return _monthly(months, days, clock, rule) if fits else None


def _day_of(months: Ticks, day: int) -> Times:
    """So many days into each month, or its last."""
    return np.minimum(days_before(months) + day, days_before(months + 1) - 1).astype("datetime64[D]")


def _moving_days(days: Times, months: Ticks) -> Iterator[DayRule]:
    def rolled(months: Ticks, day: int, roll: Any, is_open: NDArray[np.bool_]) -> Times:
        return np.asarray(np.busday_offset(_day_of(months, day), 0, roll, is_open.tolist()))

    usual = int(np.bincount((days - _day_of(months, 0)).astype(np.int64)).argmax())
    weekday = np.arange(7) == np.bincount(weekdays(days)).argmax()
    for day, roll in [(30, "backward"), (0, "forward"), (usual, "backward"), (usual, "forward")]:
        yield partial(rolled, day=day, roll=roll, is_open=_BUSINESS_DAYS)
    for day, roll in [(30, "backward"), (0, "forward"), (7, "forward"), (14, "forward"), (21, "forward")]:
        yield partial(rolled, day=day, roll=roll, is_open=weekday)
    yield partial(_day_of, day=30)
    yield partial(_day_of, day=usual)


def _monthly(months: Ticks, days: Times, clock: Any, rule: DayRule) -> Counted:
    """Months that were seen keep their own dates, and the others follow the rule."""

    def to_time(ticks: Ticks) -> Times:
        seen = np.searchsorted(months, ticks).clip(max=len(months) - 1)
        return np.asarray(np.where(months[seen] == ticks, days[seen], rule(ticks)) + clock, MOMENT)

    names_the_end = bool((_day_of(months, 30) - days < 7 * DAY).all())
    return months, Unit(to_time, to_time, (12.0,), days_before, names_the_end)
