"""Signs that a history does not mean what it is taken to mean."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tiltcast._base.columns import Floats, Indices
from tiltcast._base.errors import InputError
from tiltcast._frames.calendar import Calendar
from tiltcast._frames.keys import Part
from tiltcast._frames.running_totals import look_cumulative

if TYPE_CHECKING:
    from tiltcast._frames.history import Measure

Place = Callable[[int, int], str]  # from a row and a step to words

IF_A_LOG = ". If the rows are a log of events, set `every` to sum them"
_ROUNDING = 1e-6  # totals kept in single precision are this far off
_MOST_DISCREPANCY = 0.05  # rounding, late reports and suppressed cells stay under this; a lost part does not
_LEAST_REPEATED = 0.05  # in a table of steps, fewer repeats than this are slips
_LEAST_MATCHES = 8  # with fewer steps, one series could equal the others' sum by chance
_MOST_STEPS_COMPARED = 512  # enough to tell, at no cost on a long history


def settle_totals(published: Floats, sums: Floats, place: Place) -> None:
    """Blanks the published totals that differ a little from their parts' sums, and refuses the rest."""
    gaps = np.abs(published - sums)
    differs = gaps > _ROUNDING * np.abs(sums)
    if not differs.any():
        return
    gaps[~differs] = 0
    is_far = gaps.sum(axis=1) > _MOST_DISCREPANCY * np.abs(sums).sum(
        axis=1, where=~np.isnan(published + sums)
    )
    row = int(is_far.argmax() if is_far.any() else gaps.max(axis=1).argmax())
    step = int(gaps[row].argmax())
    found = f"{place(row, step)} is {published[row, step]:.12g}, but its parts sum to {sums[row, step]:.12g}"
    if is_far.any():
        raise InputError(
            f"The total for {found}, and over the history they differ by more than {_MOST_DISCREPANCY:.0%}. "
            "If a part is missing, or the row holds a remainder, give that a label of its own; otherwise "
            "leave the row out"
        )
    count = np.count_nonzero(differs)
    others = f", the widest of {count:,} such gaps" if count > 1 else ""
    warnings.warn(f"The total for {found}{others}. The parts' sums are used.", stacklevel=2)
    published[differs] = np.nan


def repeats_as_a_log(cells: Indices, place: Callable[[int], str]) -> bool:
    """Whether rows share cells as events do. If not they are added up all the same, but with a warning."""
    distinct, counts = np.unique(cells, return_counts=True)
    repeated = np.flatnonzero(counts > 1)
    where = place(int(distinct[repeated[0]]))
    if np.bincount(counts)[2:].max() > (1 - _LEAST_REPEATED) * len(counts):
        found = f"Each series has {np.bincount(counts).argmax()} rows at a time, as for {where}"
        advice = "If another column tells different measures apart, keep the rows of one"
    elif len(repeated) < _LEAST_REPEATED * len(counts):
        found = f"There are duplicate rows for {where} (cases in all: {len(repeated):,})"
        advice = "If they were entered twice, remove them"
    else:
        return True
    warnings.warn(f"{found}, and they are added up. {advice}.", stacklevel=2)
    return False


def warn_of_gaps(target: str, gaps: np.ndarray, part: Part, place: Place) -> None:
    """Names the worst leaf, which is the stray one if a label was mistyped."""
    leaf = int(gaps.sum(axis=1).argmax())
    where = place(len(part.hierarchy.upper) + leaf, int(gaps[leaf].argmax()))
    ending = ""
    if gaps[leaf, -1]:
        ending = " It has no value at the last time, so its sums are forecast from older data."
    warnings.warn(
        f"{target!r} is missing for {where}{part.title and ' in '}{part.title} "
        f"({gaps.sum():,} such gaps in all, {gaps[leaf].sum():,} of them in this series), "
        f"so the sums that hold it are unknown there too.{ending} "
        "Check its label. If a gap means that nothing happened, set `missing` to 'zero'.",
        stacklevel=2,
    )


def warn_of_falls(target: str, falls: Floats, place: Place) -> None:
    if falls.any():
        node, step = divmod(int(falls.argmax()), falls.shape[1])
        warnings.warn(
            f"The running total {target!r} falls by {falls.max():.12g} for {place(node, step)} "
            f"(falls in all: {np.count_nonzero(falls):,}). A fall is taken for a correction, and that "
            "step's increase for 0.",
            stacklevel=2,
        )


def warn_of_misread_rows(measure: Measure, part: Part, leaves: Floats, calendar: Calendar) -> None:
    if measure.per is not None and 0 < np.nanmax(leaves) < 1:
        warnings.warn(
            f"{measure.target!r} is always under 1, and is divided by {measure.per!r}. "
            "If it is a rate already, give that column as `weight` and not as `per`.",
            stacklevel=2,
        )
    if (
        not measure.cumulative
        and measure.weight is None
        and look_cumulative(leaves, has_seasons=bool(calendar.seasons))
    ):
        warnings.warn(
            f"{measure.target!r} hardly ever falls{part.title and ' in '}{part.title}, as if it held running "
            "totals. If it does, set `cumulative` to forecast what each step adds.",
            stacklevel=2,
        )
    if not part.labels or len(leaves) <= 2:
        return
    recent = leaves[:, -_MOST_STEPS_COMPARED:]
    is_known = ~np.isnan(recent)
    largest, total = int(recent.sum(axis=1, where=is_known).argmax()), recent.sum(axis=0, where=is_known)
    own = np.nan_to_num(recent[largest])
    # A published total may be a little off, but far less than counts that only happen to be as large.
    allowed = min(_MOST_DISCREPANCY * own.sum(), np.abs(np.diff(own)).sum() / 10)
    gap = np.abs(2 * own - total).sum()
    if (total > 0).sum() > _LEAST_MATCHES and gap <= max(allowed, _ROUNDING * own.sum()):
        how = "always" if gap <= _ROUNDING * own.sum() else "all but"
        warnings.warn(
            f"{part.hierarchy.bottom[largest]!r} {how} equals the sum of the other series, and is added "
            "to them. If it is their total, set `total` to its label.",
            stacklevel=2,
        )
