"""Between UTC and a time zone's wall clock."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Series
from tiltcast._frames.calendar.steps import DAY, MOMENT, Times


@dataclass(frozen=True)
class Zone:
    """A column's time zone, whose rules are those that the column's own library has."""

    name: str
    backend: Any

    @classmethod
    def of(cls, series: Series) -> "Zone | None":
        name = getattr(series.dtype, "time_zone", None)
        return None if name is None else cls(str(name), series.implementation)

    def local(self, instants: Times) -> Times:
        series = nw.new_series("", instants.astype(MOMENT), backend=self.backend).dt.replace_time_zone("UTC")
        return series.dt.convert_time_zone(self.name).dt.replace_time_zone(None).to_numpy().astype(MOMENT)

    def instants(self, local: Times) -> Times:
        """A time that comes twice is the first. One that the clocks skip moves forward with them."""
        local = local.astype(MOMENT)
        before, after = (local - (self.local(near) - near) for near in (local - DAY, local + DAY))
        return np.where((self.local(before) != local) & (self.local(after) == local), after, before)

    def wall_clock(self, instants: Times) -> Times | None:
        """The local times, if they and not these distinct instants are the evenly spaced ones."""
        local = self.local(instants)
        days = local.astype("datetime64[D]")
        clocks, counts = np.unique(local - days, return_counts=True)
        daily = days + clocks[counts.argmax()]
        if len(clocks) <= 2 and np.array_equal(self.instants(daily), instants):
            return np.asarray(daily)
        by_clock, by_utc = (np.gcd.reduce((times - times[0]).astype(np.int64)) for times in (local, instants))
        return local if by_clock > by_utc and len(np.unique(local)) == len(local) else None
