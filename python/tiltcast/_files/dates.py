"""From text to dates, times or step numbers, whichever way they are spelled."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time, timedelta, timezone

import polars as pl

from tiltcast._base.errors import InputError

_SERIAL_ZERO = datetime(1899, 12, 30)
_LIKELY_SERIALS = (18_000, 73_000)  # 1949 to 2099
_CLOCK = re.compile(
    r"(?:T|,? )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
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
]
_ORDERS = {"day-first": ["%d %m %Y", "%d %m %y"], "month-first": ["%m %d %Y", "%m %d %y"]}
_FLAG = "--dates day-first or --dates month-first"


def parse_times(
    column: pl.Series, place: Callable[[int], str], spelling: str | None = None, *, or_text: bool = False
) -> pl.Series:
    """Whole numbers, dates or datetimes. With `or_text`, a column without any date stays as it is.

    `spelling` is day-first, month-first, serial, number or a strptime format.
    """
    if spelling not in {None, "serial", "number", *_ORDERS} and "%" not in str(spelling):
        raise InputError("--dates must be day-first, month-first, serial, number or a format like %d.%m.%Y.")

    def problem(text: str, cause: str) -> InputError:
        return InputError(f"{place((column == text).arg_true()[0])}: {text!r} {cause}")

    texts = column.unique(maintain_order=True)
    numbers = texts.cast(pl.Float64, strict=False).fill_nan(None)
    if spelling and "%" in spelling:
        moments = [_strptime(text, [spelling]) for text in texts]
    elif spelling in ("serial", "number") or numbers.null_count() == 0:
        for text in texts.filter(~(numbers.abs() < 2**53).fill_null(False)).head(1):
            raise problem(text, "is not a number.")
        spelling = spelling if spelling in ("serial", "number") else _kind_of_numbers(texts, numbers, problem)
        if spelling == "number":
            whole = (numbers == numbers.round()).all()
            return column.replace_strict(texts, numbers.cast(pl.Int64) if whole else numbers)
        moments = [_serial(n) if spelling == "serial" else _strptime(f"{n:.0f}", [spelling]) for n in numbers]
    else:
        moments = _spelled(texts.to_list(), spelling, problem)
    if or_text and not spelling and not any(moments):
        return column
    if None in moments:
        advice = "Correct it, or remove it if it holds totals or a note"
        advice = advice if any(moments) else "Give the dates' format, as in --dates %d.%m.%Y"
        raise problem(texts[moments.index(None)], f"is not a date. {advice}.")
    return column.replace_strict(texts, _series([moment for moment in moments if moment]))


def _kind_of_numbers(texts: pl.Series, numbers: pl.Series, problem: Callable[[str, str], InputError]) -> str:
    if numbers.is_between(*_LIKELY_SERIALS).all():
        raise problem(
            texts[0],
            f"could be a spreadsheet's serial number for the date {_serial(numbers[0]):%Y-%m-%d}, or the "
            "number of a step. Say which with --dates serial or --dates number.",
        )
    for digits, layout in [(8, "%Y%m%d"), (6, "%Y%m")]:
        shaped = texts.str.contains(rf"^(?:19|20)\d{{{digits - 2}}}$").all()
        if shaped and all(_strptime(text, [layout]) for text in texts):
            return layout
    return "number"


def _spelled(
    texts: list[str], order: str | None, problem: Callable[[str, str], InputError]
) -> list[datetime | None]:
    clear = [_moment(text, _CLEAR_FORMATS) for text in texts]
    readings = [
        [known or _moment(text, formats) for text, known in zip(texts, clear, strict=True)]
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


def _moment(text: str, formats: list[str]) -> datetime | None:
    text = text.upper()
    if quarter := re.fullmatch(r"(\d{4})\W?Q([1-4])", re.sub(r"^(Q\d)\W?(\d{4})$", r"\2\1", text)):
        return _strptime(f"{quarter[1]} {3 * int(quarter[2]) - 2}", ["%Y %m"])
    if week := re.fullmatch(r"(\d{4})\W?W(\d\d?)", text):
        return _strptime(f"{week[1]} {week[2]} 1", ["%G %V %u"])
    clock = _CLOCK.search(text)
    words = text[: clock.start()] if clock else text
    words = re.sub(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(?<=\d)(ST|ND|RD|TH)\b", "", words)
    day = _strptime(" ".join(part[:3] if part.isalpha() else part for part in _parts(words)), formats)
    return _at(day, clock) if day and clock else day


def _parts(words: str) -> list[str]:
    return re.findall(r"[A-Z]+|\d+", words)


def _at(day: datetime, clock: re.Match[str]) -> datetime | None:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "PM")
    seconds = float((clock["second"] or "0").replace(",", "."))
    with suppress(ValueError, OverflowError):
        moment = day + timedelta(hours=hour, minutes=int(clock["minute"]), seconds=seconds)
        if not clock["zone"]:
            return moment
        offset = "+0000" if clock["zone"].isalpha() else clock["zone"].replace(":", "").ljust(5, "0")
        return moment.replace(tzinfo=datetime.strptime(offset, "%z").tzinfo)
    return None


def _strptime(text: str, formats: list[str]) -> datetime | None:
    for layout in formats:
        with suppress(ValueError, re.error):
            return datetime.strptime(text, layout)
    return None


def _serial(number: float) -> datetime | None:
    with suppress(OverflowError):
        return _SERIAL_ZERO + timedelta(seconds=round(number * 86_400))
    return None


def _series(moments: list[datetime]) -> pl.Series:
    if all(moment.time() == time() for moment in moments):
        return pl.Series([moment.date() for moment in moments])
    if any(moment.tzinfo for moment in moments):
        utc = timezone.utc
        return pl.Series([moment.replace(tzinfo=moment.tzinfo or utc).astimezone(utc) for moment in moments])
    return pl.Series(moments)
