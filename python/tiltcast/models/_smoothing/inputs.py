"""Checks of what the model is given."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError
from tiltcast._distributions.support import Support
from tiltcast.models._regressors import read_regressors

# Squares and products of values up to this size stay far from overflow.
_LARGEST = 1e60
_ROWS_AT_ONCE = 1024

RULES = {
    "count": "counts are whole numbers from 0 to 2^53",
    "nonnegative": f"amounts lie between 0 and {_LARGEST:g}",
    "proportion": "proportions lie between 0 and 1",
    "real": f"values are finite and at most {_LARGEST:g} in size",
}


class Choices(NamedTuple):
    """What holds for all the series of a fit, in the order that the core takes."""

    support: Support
    periods: tuple[float, ...]
    first_day: int | None  # from 1 March 2000, so that the positions of a year of days are dates
    trend: bool | None
    gain: float | None
    trim_zeros: bool
    robust: bool


def outside(values: Floats, support: Support) -> NDArray[np.bool_]:
    """Which values break the support's rule. Missing ones do not."""
    high = {"count": 2.0**53, "proportion": 1.0}.get(support, _LARGEST)
    is_bad = (values < (-high if support == "real" else 0)) | (values > high)
    if support == "count":
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            is_bad[rows] |= values[rows] > np.floor(values[rows])
    return is_bad


def support_of(values: Floats, candidates: tuple[Support, ...]) -> Support:
    """The first candidate that holds all the values, or else "real"."""
    return next((support for support in candidates if not outside(values, support).any()), "real")


def parted_lengths(lengths: Floats, support: Support) -> tuple[Floats, Floats | None]:
    """The lengths for the core, and those that the values must be divided by before they go there.

    The core moves real values far from zero, where a length would multiply the move too.
    """
    return (np.empty(0), lengths) if support == "real" and lengths.size else (lengths, None)


def read_steps(
    regressors: ArrayLike | None, lengths: ArrayLike | None, series: int, steps: int
) -> tuple[Floats, Floats]:
    """The lengths, empty if there are none, and the regressors as (series or 1, columns, steps)."""
    known = read_regressors(regressors, series, steps)
    if lengths is None:
        return np.empty(0), known
    given = numbers(lengths, "lengths")
    if given.shape != (steps,):
        raise InputError(f"lengths must be shaped ({steps},), one for each step, not {given.shape}")
    refuse(~((given > 0) & (given < _LARGEST)), given, "lengths", "a step's length is above 0 and finite")
    return given, known
