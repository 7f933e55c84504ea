"""Forecasts given as quantiles."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError
from tiltcast._base.locations import place
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.names import index_names
from tiltcast._distributions.support import Support, check_support


class Quantiles(Distribution):
    """Distributions through given quantiles.

    The CDF runs straight from each point to the next, and tied values make an atom. Beyond the outermost
    points, each tail is the Gaussian one through the last two distinct values, cut off where the support ends
    or at 8 standard deviations. A level of 0 or 1 is a hard limit, with no tail beyond it. Values that cross
    are sorted, with a warning.

    Args:
        levels: Two or more distinct probabilities.
        values: The quantiles, with a last axis that follows `levels`.
        support: `count`, `proportion`, `nonnegative` or `real`. A count is the same curve rounded to whole
            numbers, so its values may be fractions.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a value lies outside the support or is not finite, naming its row.

    Examples:
        >>> Quantiles([0.1, 0.5, 0.9], [0, 2, 7], support="count").quantile([0.1, 0.5, 0.9])
        array([0., 2., 7.])
    """

    def __init__(
        self,
        levels: ArrayLike,
        values: ArrayLike,
        support: Support | str,
        *,
        names: Iterable[Any] | None = None,
    ) -> None:
        check_support(support)
        given, table = _checked_levels(levels), numbers(values, "values")
        if table.shape[-1:] != given.shape:
            raise InputError(
                f"values has shape {table.shape}, but its last axis must hold {given.size} levels"
            )
        names = index_names(2, values=values) if names is None else names
        order = np.argsort(given)
        rows = table.reshape(-1, given.size).take(order, axis=1)
        self._build(
            lambda: _core.quantiles(given[order], rows, support, thread_count()), table.shape[:-1], names
        )
        crossed = np.flatnonzero((rows[:, 1:] < rows[:, :-1]).any(axis=1))
        if crossed.size:
            first = place(int(crossed[0]), self._shape, self._names)
            others = f" and {crossed.size - 1:,} more" if crossed.size > 1 else ""
            warnings.warn(f"Quantiles cross for {first}{others}, and were sorted", stacklevel=2)


def _checked_levels(levels: ArrayLike) -> Floats:
    given = numbers(levels, "levels")
    if given.ndim != 1 or given.size < 2:
        raise InputError(f"levels must be a list of two or more probabilities, but has shape {given.shape}")
    refuse(~((given >= 0) & (given <= 1)), given, "levels", "a quantile level must be from 0 to 1")
    distinct, counts = np.unique(given, return_counts=True)
    if distinct.size < given.size:
        raise InputError(f"levels has a duplicate: {distinct[counts.argmax()]:g}")
    return given
