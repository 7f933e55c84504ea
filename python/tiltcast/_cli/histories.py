"""A file's history as a typed frame, whether it is long or wide and however it gives its times."""

import re
import warnings
from typing import Any

import polars as pl

from tiltcast._base.columns import as_frame
from tiltcast._base.errors import InputError, listing
from tiltcast._cli.job import Job, side_by_side
from tiltcast._files.dates import looks_like_date
from tiltcast._files.read import Table
from tiltcast._frames.calendar.year_column import period_number, with_year, year_columns
from tiltcast._frames.keys import TIME
from tiltcast._frames.shapes import LEAST_TIME_COLUMNS, period_columns, step_columns


def read_history(job: Job, target: str, others: list[str], *, by_local_day: bool) -> tuple[pl.DataFrame, str]:
    """The frame, and the name of its time column. `others` are more columns of numbers.

    A wide table stays wide, for the frame functions to lengthen.
    """
    values = list(dict.fromkeys([target, *others]))
    table = job.table([*job.labels, job.time, *job.time.split(","), *values])
    may_be_wide = not table.has(target) and not others
    parts = _time_parts(job, table)
    if may_be_wide and not table.has(parts[0]) and (columns := _time_columns(job, table)):
        return side_by_side([*map(table.labels, job.labels), *columns]), job.time
    if job.time == TIME and not table.has(TIME):
        raise _absent(table, "--time", TIME, "name the columns by their dates, as in 2024-01-31")
    times = _times(table, parts, [*job.labels, *values], by_local_day)
    if may_be_wide and (columns := _series_columns(job, table, times)):
        return side_by_side([*times, *columns]), times[0].name
    if target == "y" and not table.has(target):
        raise _absent(
            table, "--target", target, "give each time one row and name the series' columns as --levels"
        )
    return side_by_side([*times, *map(table.labels, job.labels), *table.numbers(values)]), times[0].name


def _absent(table: Table, option: str, name: str, wide: str) -> InputError:
    return InputError(
        f"{table.name} has no column {name!r}. Set {option} to one of {listing(table.columns, most=12)}. "
        f"Or, for a wide table, {wide}"
    )


def _times(table: Table, parts: list[str], taken: list[str], by_local_day: bool) -> list[pl.Series]:
    """The time column; and if it holds only weeks, months or quarters, the years that may go with it."""
    if len(parts) == 3:
        joined = pl.select(pl.concat_str(list(map(table.text, parts)), separator="-").alias("date"))
        return [table.parsed_times(joined.to_series(), parts[-1])]
    if len(parts) == 2:
        *years, name = sorted(parts, key=lambda part: not year_columns([part]))
        if not table.text(years[0]).str.contains(r"^\d{4}$").all():
            raise InputError(
                f"--time {','.join(parts)} must name a column of years, then a part of the year."
            )
    elif len(parts) == 1:
        name, years = parts[0], year_columns(table.others([*parts, *taken]))
    else:
        raise InputError("--time takes one column, or year,week or year,month or year,month,day.")
    if not years or period_number(str(table.text(name)[0])) is None:
        if len(parts) == 2:
            raise InputError(f"{table.name}, column {name!r} holds no weeks, months or quarters.")
        return [table.times(name, by_local_day=by_local_day)]
    periods = table.times(name, or_text=True)
    return [periods, *(table.text(year).alias(year if len(parts) == 1 else "year") for year in years)]


def _time_columns(job: Job, table: Table) -> list[pl.Series]:
    """The columns of a table that has one for each time, named as the frame functions spell times."""
    names = table.others(job.labels)
    if (years := year_columns(names)) and (periods := period_columns(names)):
        return [table.text(years[0]), *table.numbers(periods)]
    heads = {name: str(step) for name, step in step_columns(names).items()}
    heads = heads or {name: name for name in names if looks_like_date(name, job.dates)}
    if len(heads) < LEAST_TIME_COLUMNS:
        return []
    later = names[names.index(next(iter(heads))) :]
    if strays := [name for name in later if name not in heads and re.search(r"\d", name)]:
        warnings.warn(
            f"{table.name} has a column for each time. These name none, and are left out: {listing(strays)}.",
            stacklevel=2,
        )
    times = table.parsed_times(pl.Series(list(heads.values())), None)
    if times.is_duplicated().any():
        twins = pl.Series(list(heads)).filter(times.is_duplicated())
        raise InputError(f"{table.name} has several columns for one time: {listing(twins)}.")
    times = times.dt.replace_time_zone(None) if times.dtype == pl.Datetime else times
    return [c.alias(name) for c, name in zip(table.numbers(list(heads)), times.cast(pl.String), strict=True)]


def _series_columns(job: Job, table: Table, times: list[pl.Series]) -> list[pl.Series]:
    """The labels and series of a table that has a column for each series, and so each time only once."""
    absent = [name for name in job.labels if not table.has(name)]
    if len(absent) > 1 or set(absent) & set(job.by):
        return []
    kept = [name for name in job.labels if name not in absent] if absent else job.by
    labels = [table.labels(name) for name in kept]
    if side_by_side([*times, *labels]).is_duplicated().any():
        return []
    candidates = table.others([*kept, *(time.name for time in times)])
    if not absent:
        candidates = [*job.labels[len(job.by) :], *(name for name in job.total[:1] if table.has(name))]
    names = [name for name in candidates if table.holds_numbers(name)]
    return [*labels, *table.numbers(names)] if len(names) > 1 and (absent or names == candidates) else []


def read_future(job: Job, path: str, history: pl.DataFrame, arguments: dict[str, Any]) -> pl.DataFrame:
    """The regressors' coming values, with whichever of the history's label columns the file has."""
    regressors = arguments["regressors"]
    if not regressors:
        raise InputError("--future holds the coming values of regressors. Name them with --regressors.")
    table = Table(path, job.dialect_of(path), [job.time, *job.time.split(","), *regressors])
    times = _times(table, _time_parts(job, table), [*job.labels, *regressors], bool(arguments["every"]))
    labels = [table.labels(name) for name in dict.fromkeys([*job.labels, job.id]) if table.has(name)]
    past = as_frame(history)
    joins_year = times[0].name in history and with_year(past, times[0].name, job.labels) is not past
    future = side_by_side([*times, *labels, *table.numbers(list(filter(table.has, regressors)))])
    return pl.DataFrame(with_year(as_frame(future), times[0].name, job.labels, always=joins_year).to_native())


def _time_parts(job: Job, table: Table) -> list[str]:
    return [job.time] if table.has(job.time) else [part.strip() for part in job.time.split(",")]
