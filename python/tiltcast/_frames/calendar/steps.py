"""A calendar: the time, the length and the seasons of evenly spaced steps."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Indices

Times: TypeAlias = NDArray[Any]  # int64 or datetime64[us]
Ticks: TypeAlias = NDArray[np.int64]

MOMENT = "datetime64[us]"
DAY = np.timedelta64(1, "D")
DAYS_A_YEAR = 365.25
A_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Unit:
    """What a calendar counts in, such as months or business days. A tick is one of them."""

    to_time: Callable[[Ticks], Times]  # as `read_times` gives them
    to_local: Callable[[Ticks], Times] | None = None  # by the wall clock; None if ticks have no dates
    cycles: tuple[float, ...] = ()  # the ticks in a day, a week or a year
    elapsed: Callable[[Ticks], Ticks] | None = None  # how much time lies before a tick, if ticks differ
    names_the_end: bool = False  # a step of several ticks goes by its last, as a quarter's end does


@dataclass(frozen=True)
class Calendar:
    """Step `i` is the tick `start + i * stride`."""

    unit: Unit
    start: int
    stride: int

    def at(self, steps: Indices) -> Times:
        return self.unit.to_time(self._ticks(steps))

    def local(self, steps: Indices) -> Times | None:
        """The steps' dates and times by the wall clock, or None for plain numbers."""
        return None if self.unit.to_local is None else self.unit.to_local(self._ticks(steps)).astype(MOMENT)

    def name(self, step: int) -> str:
        """A step's time, for messages."""
        steps = np.array([step])
        time, local = self.at(steps), self.local(steps)
        return show((time if local is None or time.dtype.kind != "M" else local)[0])

    @property
    def seasons(self) -> tuple[float, ...]:
        """The day, the week and the year in steps, where they hold at least two."""
        return tuple(cycle / self.stride for cycle in self.unit.cycles if cycle >= 2 * self.stride)

    def elapsed(self, steps: Indices) -> Ticks:
        """How much time lies before each step, from an arbitrary origin and in arbitrary units."""
        ticks = self._ticks(steps) - (self.stride - 1) * self.unit.names_the_end
        return ticks if self.unit.elapsed is None else self.unit.elapsed(ticks)

    def steps_of(self, times: Times, steps: int) -> Indices:
        """Which of the first `steps` steps each time falls in, or -1. A step lasts until the next."""
        found = np.searchsorted(self.at(np.arange(steps + 1)), times, side="right") - 1
        return np.where(found < steps, found, -1)

    def from_step(self, step: int) -> "Calendar":
        return Calendar(self.unit, self.start + step * self.stride, self.stride)

    def _ticks(self, steps: Indices) -> Ticks:
        return self.start + steps.astype(np.int64) * self.stride


def show(time: Any) -> str:
    return re.sub(r"[T ]00:00:00$", "", str(time).removesuffix(".000000"))


def weekdays(days: Times) -> Ticks:
    """Monday is 0."""
    return np.asarray((days.astype("datetime64[D]") - A_MONDAY).astype(np.int64) % 7)


def days_before(months: Ticks) -> Ticks:
    """The days from 1970 to the start of each month, itself counted from 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
