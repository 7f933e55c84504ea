"""From text to dates, times or step numbers, whichever way they are spelled."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

import polars as pl

from tiltcast._base.errors import InputError
from tiltcast._files.clocks import CLOCK, moments, with_clocks

_SERIAL_ZERO = datetime(1899, 12, 30)
_LIKELY_SERIALS = (18_000, 73_000)  # 1949 to 2099
_CLEAR_FORMATS = [
    "%Y %m %d",
    "%Y %m",
    "%m %Y",
    "%d %b %Y",
    "%b %d %Y",
    "%Y %b %d",
    "%b %Y",
    "%Y %b",
    "%d %b %y",
    "%b %d %y",
]
_ORDERS = {"day-first": ["%d %m %Y", "%d %m %y"], "month-first": ["%m %d %Y", "%m %d %y"]}
_FLAG = "--dates day-first or --dates month-first"


def parse_times(
    column: pl.Series,
    place: Callable[[int], str],
    spelling: str | None = None,
    *,
    or_text: bool = False,
    by_local_day: bool = False,
) -> pl.Series:
    """Whole numbers, dates or datetimes. With `or_text`, a column without any date stays as it is.

    `spelling` is day-first, month-first, serial, number or a strptime format. Empty cells stay empty.
    """
    if spelling not in {None, "serial", "number", *_ORDERS} and "%" not in str(spelling):
        raise InputError("--dates must be day-first, month-first, serial, number or a format like %d.%m.%Y.")

    def problem(text: str, cause: str) -> InputError:
        return InputError(f"{place((column == text).arg_true()[0])}: {text!r} {cause}")

    texts = column.drop_nulls().unique(maintain_order=True)
    numbers = texts.cast(pl.Float64, strict=False).fill_nan(None)
    if spelling and "%" in spelling:
        times = _series([_strptime(text, [spelling]) for text in texts], by_local_day)
    elif spelling in ("serial", "number") or numbers.null_count() == 0:
        for text in texts.filter(~(numbers.abs() < 2**53).fill_null(False)).head(1):
            raise problem(text, "is not a number.")
        spelling = spelling if spelling in ("serial", "number") else _kind_of_numbers(texts, numbers, problem)
        if spelling == "number":
            whole = (numbers == numbers.round()).all()
            return column.replace_strict(texts, numbers.cast(pl.Int64) if whole else numbers)
        found = [_serial(n) if spelling == "serial" else _strptime(f"{n:.0f}", [spelling]) for n in numbers]
        times = _series(found, by_local_day)
    else:
        times = _spelled_times(texts, spelling, problem, by_local_day)
    if or_text and not spelling and times.is_null().all():
        return column
    for text in texts.filter(times.is_null()).head(1):
        if texts.str.contains(r"^\d{4}-W(?:[0-4]\d|5[0-3])$").all():
            return column  # a week 53 that ISO lacks: the history's calendar finds whose weeks they are
        advice = "Correct it, or remove it if it holds totals or a note"
        advice = "Give the dates' format, as in --dates %d.%m.%Y" if times.is_null().all() else advice
        raise problem(text, f"is not a date. {advice}.")
    return column.replace_strict(texts, times)


def looks_like_date(text: str, spelling: str | None) -> bool:
    if spelling and "%" in spelling:
        return _strptime(text, [spelling]) is not None
    formats = [*_CLEAR_FORMATS, *_ORDERS["day-first"], *_ORDERS["month-first"]]
    return _day(re.sub(CLOCK, "", text.upper()), formats) is not None


def _spelled_times(
    texts: pl.Series, order: str | None, problem: Callable[[str, str], InputError], by_local_day: bool
) -> pl.Series:
    """A log has a time for each row but few days, so only the days are read one by one."""
    upper = texts.str.to_uppercase()
    words = upper.str.replace(CLOCK, "")
    distinct = words.unique(maintain_order=True)
    days = _spelled(
        distinct.to_list(), order, lambda day, cause: problem(texts.filter(words == day)[0], cause)
    )
    read = words.replace_strict(distinct, pl.Series(days, dtype=pl.Datetime("us")))
    return with_clocks(read, upper, by_local_day=by_local_day)


def _kind_of_numbers(texts: pl.Series, numbers: pl.Series, problem: Callable[[str, str], InputError]) -> str:
    if numbers.is_between(*_LIKELY_SERIALS).all():
        raise problem(
            texts[0],
            f"could be a spreadsheet's serial number for the date {_serial(numbers[0]):%Y-%m-%d}, or the "
            "number of a step. Say which with --dates serial or --dates number.",
        )
    for digits, layout in [(8, "%Y%m%d"), (6, "%Y%m")]:
        shaped = texts.str.contains(rf"^(?:19|20)\d{{{digits - 2}}}$").all()
        if (
            shaped
            and not (digits == 6 and "week" in texts.name.lower())
            and all(_strptime(text, [layout]) for text in texts)
        ):
            return layout
    return "number"


def _spelled(
    texts: list[str], order: str | None, problem: Callable[[str, str], InputError]
) -> list[datetime | None]:
    clear = [_day(text, _CLEAR_FORMATS) for text in texts]
    readings = [
        [known or _day(text, formats) for text, known in zip(texts, clear, strict=True)]
        for name, formats in _ORDERS.items()
        if order in (None, name)
    ]
    best, other = sorted([readings[0], readings[-1]], key=lambda reading: reading.count(None))
    for text, first, second in zip(texts, best, other, strict=True):
        if first is None and second:
            raise problem(text, "has its day and month in another order than the other dates.")
        if first and second and first != second and best.count(None) == other.count(None):
            raise problem(text, f"could be {first:%d %B} or {second:%d %B}. Say which with {_FLAG}.")
    return best


def _day(text: str, formats: list[str]) -> datetime | None:
    if quarter := re.fullmatch(r"(\d{4})\W?Q([1-4])", re.sub(r"^(Q\d)\W?(\d{4})$", r"\2\1", text)):
        return _strptime(f"{quarter[1]} {3 * int(quarter[2]) - 2}", ["%Y %m"])
    if week := re.fullmatch(r"(\d{4})\W?W(\d\d?)", text):
        with suppress(ValueError):
            return datetime.fromisocalendar(int(week[1]), int(week[2]), 1)
        return None
    if re.fullmatch(r"[A-Z]{3}-\d\d", text):  # how spreadsheets show a month
        return _strptime(text, ["%b-%y"])
    if month := re.fullmatch(r"(\d{4})\W?M(\d\d?)", text):
        return _strptime(f"{month[1]} {month[2]}", ["%Y %m"])
    words = re.sub(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(?<=\d)(ST|ND|RD|TH)\b", "", text)
    return _strptime(" ".join(part[:3] if part.isalpha() else part for part in _parts(words)), formats)


def _parts(words: str) -> list[str]:
    return re.findall(r"[A-Z]+|\d+", words)


def _strptime(text: str, formats: list[str]) -> datetime | None:
    for layout in formats:
        with suppress(ValueError, re.error):
            return datetime.strptime(text, layout)
    return None


def _serial(number: float) -> datetime | None:
    with suppress(OverflowError):
        return _SERIAL_ZERO + timedelta(seconds=round(number * 86_400))
    return None


def _series(found: list[datetime | None], by_local_day: bool) -> pl.Series:
    local = pl.Series([time and time.replace(tzinfo=None) for time in found], dtype=pl.Datetime("us"))
    offsets = pl.Series([time.utcoffset() if time else None for time in found], dtype=pl.Duration("us"))
    return moments(local, offsets.dt.total_minutes(), by_local_day)
