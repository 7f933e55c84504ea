"""Bringing the numbers of a model that knows no support onto one, without hiding a wrong `support`."""

import warnings

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._distributions.moments import SUPPORTS

# How far the middle of a forecast may stray. Percentages given as proportions stray much further.
_STRAY = 0.5


def onto_support(table: Floats, support: str) -> Floats:
    """Cuts each row to the support, but leaves one that is plainly off it for its family to refuse."""
    low, high = SUPPORTS[support]
    least, most = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    with np.errstate(invalid="ignore"):
        is_off = (most < low - _STRAY) | ((least + most) / 2 > high + _STRAY) | np.isinf(most - least)
    return np.where(is_off[:, None], table, table.clip(low, high))


def warn_of_fractions(table: Floats, support: str) -> None:
    if support == "count" and 0 < np.fmax.reduce(table, axis=None, initial=0) < 1:
        warnings.warn(
            "Every value is under 1, and they were read as forecasts of small counts. If they are "
            "proportions, set `support` to proportion and give a `weight`",
            stacklevel=2,
        )
