"""Checks of a model's input."""

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats, numbers, whole_number
from tiltcast._base.errors import InputError, LimitError, listing

_LONGEST_HORIZON = 100_000
_MOST_FORECASTS = 2**28


def read_history(y: ArrayLike, fewest: int = 1) -> Floats:
    """`y`, shaped (series, time) or (time,), with at least `fewest` observations a series."""
    history = numbers(y, "y")
    if history.ndim not in (1, 2) or history.size == 0:
        raise InputError(f"y must be shaped (series, time) or (time,) and not be empty, not {history.shape}")
    short = np.flatnonzero((~np.isnan(history)).sum(axis=-1) < fewest)
    if short.size:
        need = "an observed value" if fewest == 1 else f"{fewest} observed values"
        raise InputError(f"Every series needs {need}; not so for series {listing(short)}")
    return history


def read_horizon(horizon: int, series: int) -> int:
    horizon = whole_number(horizon, "horizon", most=_LONGEST_HORIZON)
    if series * horizon > _MOST_FORECASTS:
        raise LimitError(f"{series:,} series by {horizon:,} steps is more than {_MOST_FORECASTS:,} forecasts")
    return horizon
