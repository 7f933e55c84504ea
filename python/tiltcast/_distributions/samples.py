"""Forecasts given as draws."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import numbers
from tiltcast._base.errors import InputError
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.names import index_names
from tiltcast._distributions.support import Support, check_support


class Samples(Distribution):
    """Distributions from draws, which lie along the last axis. Each keeps its draws' mean.

    `support` is `count`, `proportion`, `nonnegative` or `real`. A count takes the draws' frequencies, mixed
    with a smooth law of the same mean that weighs as one more draw, and at most 1%. The others run through
    the sorted draws, with the tails of `Quantiles`. Either way there are no holes, and values a little past
    the draws can occur. Draws that are all equal give a point mass. Dependence between rows is not kept.

    >>> float(Samples([0, 1, 1, 6], support="count").mean().round(9))
    2.0
    """

    def __init__(
        self, draws: ArrayLike, support: Support | str, *, names: Iterable[Any] | None = None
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
