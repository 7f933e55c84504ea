"""Finding a user's label or time among a column's, or naming the nearest."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Indices, Series, label_text, ranks
from tiltcast._base.errors import InputError, listing
from tiltcast._frames.calendar import show

_NEAREST = 3


def unknown(what: str, wanted: str, names: Sequence[str]) -> InputError:
    folded = {name.casefold(): name for name in names}
    ends = {text.rpartition("/")[2]: name for text, name in folded.items()} | folded
    close = [ends[text] for text in get_close_matches(wanted.casefold(), ends, _NEAREST, 0.4)]
    advice = f"the nearest are {listing(dict.fromkeys(close))}" if close else f"there are {listing(names)}"
    return InputError(f"There is no {what} {wanted!r}; {advice}")


def find_label(what: str, wanted: Any, names: Sequence[str]) -> int:
    """The name itself, or else the only one whose path ends in it."""
    text = label_text(wanted)
    if text in names:
        return names.index(text)
    endings = [index for index, name in enumerate(names) if name.endswith(f"/{text}")]
    if len(endings) > 1:
        raise InputError(f"The {what} {text!r} could be any of {listing(names[i] for i in endings)}")
    if not endings:
        raise unknown(what, text, names)
    return endings[0]


@dataclass(frozen=True)
class Timeline:
    """A column's distinct times. Dates of every library compare alike, by the wall clock."""

    values: list[Any]
    codes: Indices

    @classmethod
    def of(cls, series: Series) -> "Timeline":
        codes = ranks(series)
        distinct, rows = np.unique(codes, return_index=True)
        return cls(series[rows].to_list(), np.searchsorted(distinct, codes))

    @property
    def points(self) -> NDArray[Any]:
        """The times as datetime64, numbers or text."""
        return np.array([self.point(value) for value in self.values])

    def point(self, value: Any) -> Any:
        """Any spelling of a time, in the form of `points`; None if it is no time of this kind."""
        like = self.values[0]
        if value is None or value != value:
            return None
        try:
            if hasattr(like, "start_time"):  # a pandas Period
                return np.datetime64(type(like)(value, like.freq).start_time, "us")
            if isinstance(like, date):
                return _moment(value, getattr(like, "tzinfo", None))
            return float(value) if isinstance(like, Real) else show(value)
        except (TypeError, ValueError):
            return None

    def find(self, wanted: Any, name: str) -> NDArray[np.bool_]:
        """Which of `values` are this time, or lie in this slice, both ends included.

        As in pandas, a day or a month stands for all the times in it.
        """
        first, last = (wanted.start, wanted.stop) if isinstance(wanted, slice) else (wanted, wanted)
        if isinstance(wanted, slice) and wanted.step is not None:
            raise InputError(f"A slice of {name!r} takes no step")
        points = self.points
        found = np.ones(len(points), bool)
        for end, keeps in ((first, np.greater_equal), (last, np.less_equal)):
            if end is not None:
                if (point := self.point(end)) is None:
                    raise self.unknown(end, name)
                unit = _unit(end) if isinstance(self.values[0], date) else None
                found &= keeps(points if unit is None else points.astype(f"datetime64[{unit}]"), point)
        if not found.any():
            raise self.unknown(last if first is None else first, name)
        return found

    def unknown(self, wanted: Any, name: str) -> InputError:
        points, point, shown = self.points, self.point(wanted), list(map(show, self.values))
        if point is None or points.dtype.kind == "U":
            return unknown(name, show(wanted), shown)
        nearest = np.sort(np.argsort(np.abs(points - point), kind="stable")[:_NEAREST])
        return InputError(
            f"There is no {name} {show(wanted)!r}; the nearest are {listing(shown[i] for i in nearest)}"
        )


def _unit(value: Any) -> str | None:
    if isinstance(value, str):
        return {len("2024"): "Y", len("2024-01"): "M", len("2024-01-31"): "D"}.get(len(value))
    return "D" if type(value) is date else None


def _moment(value: Any, zone: Any) -> np.datetime64:
    if isinstance(value, str) and len(value) > len("2024-01-31"):
        value = datetime.fromisoformat(value)
    if isinstance(value, Real):
        raise TypeError("a number is no date")
    if getattr(value, "tzinfo", None) is not None:
        value = (value if zone is None else value.astimezone(zone)).replace(tzinfo=None)
    return np.datetime64(value, "us")
