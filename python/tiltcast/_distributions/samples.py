"""Forecasts given as draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats, aligned, numbers
from tiltcast._base.errors import InputError
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.names import index_names
from tiltcast._distributions.support import Support, check_support


class Samples(Distribution):
    """Distributions from draws, which lie along the last axis. Each keeps its draws' mean.

    A count takes the draws' frequencies, mixed with a smooth law of the same mean that weighs as one more
    draw, and at most 1%. The others run through the sorted draws, with the tails of `Quantiles`. Either way
    there are no holes, and values a little past the draws can occur. Equal draws give a point mass.

    Args:
        draws: The draws, on the last axis.
        support: `count`, `proportion`, `nonnegative` or `real`.
        names: The rows' names.
        joint: Whether each place on the last axis is one outcome of all rows and steps together. `reconcile`
            then keeps the leaves' dependence, unless it is told a method. Draws that are in order in every
            row are taken to have been sorted, and are not joint.

    Raises:
        InputError: There are no draws, or one is off the support.

    Examples:
        >>> float(Samples([0, 1, 1, 6], support="count").mean().round(9))
        2.0
    """

    _joint: Floats | None = None
    """The draws, one row a distribution, if they are joint."""

    def __init__(
        self,
        draws: ArrayLike,
        support: Support | str,
        *,
        names: Iterable[Any] | None = None,
        joint: bool = True,
    ) -> None:
        check_support(support)
        table = numbers(draws, "draws")
        if not table.ndim or not table.shape[-1]:
            raise InputError(
                f"draws must have a last axis with at least one draw, but has shape {table.shape}"
            )
        names = index_names(2, draws=draws) if names is None else names
        rows = table.reshape(-1, table.shape[-1])
        self._build(lambda: _core.draws(rows, support, thread_count()), table.shape[:-1], names)
        if joint:
            self._joint = rows.copy()

    def _subset(self, places: NDArray[np.int64], names: tuple[str, ...] | None) -> Distribution:
        subset = super()._subset(places, names)
        if isinstance(subset, Samples) and self._joint is not None:
            subset._joint = self._joint[places.ravel()]
        return subset

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), {"_joint": self._joint})


def joint_draws(distribution: Distribution) -> Floats | None:
    """Its draws, one row a distribution, if they say anything of how the rows move together."""
    draws = distribution._joint if isinstance(distribution, Samples) else None
    if draws is None or len(draws) < 2 or (draws[:, 1:] >= draws[:, :-1]).all():
        return None
    return aligned(draws)
