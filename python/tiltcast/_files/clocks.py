"""The time of day that follows a date, read for a whole column at once."""

from datetime import timedelta
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

CLOCK = (
    r"(?:T|,? )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?:(?P<utc>Z|UTC|GMT)|(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?$"
)
_MOST_CHANGES = 400  # two a year; offsets that change more often are those of several places


def with_clocks(days: pl.Series, texts: pl.Series, *, by_local_day: bool) -> pl.Series:
    """Dates, or times if any of the upper-case `texts` ends in one that is not midnight."""
    parts = texts.str.extract_groups(CLOCK).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64).fill_null(0)

    half, sign = pl.col("half"), pl.col("sign")
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "PM"))
    east = (1 - 2 * (sign == "-")) * (60 * number("zone_hour") + number("zone_minute"))
    clock, offset = parts.select(
        clock=((3600 * hour + 60 * number("minute") + number("second")) * 1e6).round().cast(pl.Int64),
        offset=pl.when(pl.col("utc").is_not_null()).then(0).otherwise(east).cast(pl.Int64),
    )
    return moments(days.cast(pl.Datetime("us")) + clock.cast(pl.Duration("us")), offset, by_local_day)


def moments(local: pl.Series, offsets: pl.Series, by_local_day: bool) -> pl.Series:
    """Wall-clock times, and their minutes east of UTC where they have any, as one column.

    Times with offsets become UTC, unless they keep to the wall clock or are to be summed `by_local_day`.
    """
    if (local == local.dt.truncate("1d")).all():
        return local.cast(pl.Date)
    if offsets.is_null().all():
        return local
    offsets = offsets.fill_null(0)
    if offsets.n_unique() > 1 and local.dt.time().n_unique() == 1:
        return local
    instants = (local - (offsets * 60_000_000).cast(pl.Duration("us"))).dt.replace_time_zone("UTC")
    if not by_local_day or (offsets == 0).all():
        return instants
    zone = _zone_with(instants, offsets)
    return local if zone is None else instants.dt.convert_time_zone(zone)


def _zone_with(instants: pl.Series, offsets: pl.Series) -> str | None:
    """Any time zone that has these offsets at these instants. It tells a day of 23 hours from a gap."""
    known = pl.DataFrame({"at": instants, "offset": offsets}).drop_nulls().sort("at")
    offset = pl.col("offset")
    changes = known.filter(offset.ne_missing(offset.shift()) | offset.ne_missing(offset.shift(-1))).rows()
    if len(changes) > _MOST_CHANGES:
        return None
    for name in sorted(name for name in available_timezones() if "/" in name):
        zone = ZoneInfo(name)
        if all(at.astimezone(zone).utcoffset() == timedelta(minutes=east) for at, east in changes):
            local = known["at"].dt.convert_time_zone(name).dt
            if ((local.base_utc_offset() + local.dst_offset()).dt.total_minutes() == known["offset"]).all():
                return name
    return None
