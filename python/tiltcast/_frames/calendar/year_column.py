"""A column of weeks, months or quarters, joined with the column of years beside it."""

import re
from collections.abc import Sequence

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Frame, Indices, Labels, Series, frame_of, group, labels, text_series
from tiltcast._base.errors import InputError, listing
from tiltcast._frames.calendar.steps import MOMENT, Ticks
from tiltcast._frames.distinct import distinct_rows

_YEAR = re.compile(
    r"(.*[\W_]|iso|epi|mmwr|fiscal|cal)?(year|yr|jahr|ann[ée]e|a[ñn]o|anno|jaar)", re.IGNORECASE
)
_PERIODS_A_YEAR = {
    "week|wk|woche|^kw$|semaine|semana|settimana": 53,
    "month|mnth|^mo?n?$|monat|mois|^mes|maand": 12,
    "quarter|qtr|^q$|quartal|trimest": 4,
}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def year_columns(names: Sequence[str]) -> list[str]:
    return [name for name in names if _YEAR.fullmatch(name.strip())]


def period_number(text: str) -> int | None:
    """The number in 5, W05, Q2, M05, May or Week 5."""
    if text[:3].lower() in _MONTHS and text.rstrip(".").isalpha():
        return _MONTHS.index(text[:3].lower()) + 1
    found = re.fullmatch(r"[A-Za-z]* ?(\d\d?)(?:\.0)?", text)
    return int(found[1]) if found and int(found[1]) <= 53 else None


def with_year(
    frame: Frame, time: str, keys: Sequence[str], target: str = "", *, always: bool = False
) -> Frame:
    """The frame with whole times in the column `time`, if it held only their part of a year.

    Weeks become text like 2025-W21, and months and quarters their first days. Numbers that run on through
    the years in every series of `keys`, or stay well within one year, are steps already. They are left as
    they are, unless `always`.
    """
    candidates = year_columns([name for name in frame.columns if name not in (time, target, *keys)])
    if not candidates or time not in frame.columns or period_number(str(frame[time][0])) is None:
        return frame
    spelled = labels(frame[time])
    numbers = [period_number(name) for name in spelled.names]
    if None in numbers or (spelled.codes < 0).any():
        return frame
    periods = np.array(numbers, np.int64)[spelled.codes]
    count = _periods_a_year(time, spelled, periods)
    found = {name: years for name in candidates if (years := _years(frame[name])) is not None}
    if frame[time].dtype.is_numeric() and not always:
        series = distinct_rows(frame, [name for name in keys if name in frame.columns]).kinds.astype(np.intp)
        found = {name: years for name, years in found.items() if _turns(series, years, periods, count)}
    if not found:
        return frame
    year = _own_year(list(found), time)
    kinds, examples = group([found[year], periods])
    years, periods = found[year][examples], periods[examples]
    if count is None or periods.min() < 1 or periods.max() > count:
        raise InputError(
            f"Column {time!r} starts again with each {year!r}, but its numbers, {periods.min()} to "
            f"{periods.max()}, are not clearly weeks, months or quarters. Give it one of those names, or "
            "give dates"
        )
    if count == 53:
        weeks = [f"{y}-W{week:02}" for y, week in zip(years, periods, strict=True)]
        times = text_series(weeks, kinds, frame.implementation)
    else:
        months = ((years - 1970) * 12 + (periods - 1) * (12 // count)).astype("datetime64[M]")
        times = nw.new_series(time, months.astype(MOMENT), backend=frame.implementation)
        times = (times if frame.implementation.is_pandas_like() else times.cast(nw.Date))[kinds]
    return frame_of(frame.drop(year).to_dict() | {time: times}, frame.implementation)


def _years(column: Series) -> Ticks | None:
    found = labels(column)
    are_years = all(re.fullmatch(r"\d{4}", name) for name in found.names) and (found.codes >= 0).all()
    return np.array(found.names, np.int64)[found.codes] if are_years else None


def _turns(series: Indices, years: Ticks, periods: Ticks, count: int | None) -> bool:
    """Whether some series' numbers start again in a new year, or the only year has come to its end."""
    if years.min() == years.max():
        return count is not None and periods.max() in (count, min(count, 52))
    _, rows = group([series, years, periods])
    return bool(((np.diff(periods[rows]) <= 0) & (np.diff(series[rows]) == 0)).any())


def _own_year(candidates: list[str], time: str) -> str:
    """`iso_year` goes with `iso_week`."""
    paired = [
        name for name in candidates if name[:-4].lower() == re.sub("week|month|quarter", "", time.lower())
    ]
    if len(paired or candidates) > 1:
        raise InputError(
            f"Column {time!r} needs a year, and {listing(candidates)} could each be it. Drop one"
        )
    return (paired or candidates)[0]


def _periods_a_year(time: str, spelled: Labels, periods: Ticks) -> int | None:
    """By how the periods are spelled, by the column's name, or else by the highest number."""
    first = spelled.names[0].lower()
    if first[:3] in _MONTHS:
        return 12
    for clue in (first.rstrip("0123456789 "), time.lower()):
        for pattern, count in _PERIODS_A_YEAR.items():
            if re.search(pattern, "week" if clue == "w" else clue):
                return count
    return {4: 4, 12: 12, 52: 53, 53: 53}.get(int(periods.max()))
