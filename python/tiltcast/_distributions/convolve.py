"""Sums of independent distributions."""

from __future__ import annotations

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError
from tiltcast._base.limits import DEFAULT_TOLERANCE
from tiltcast._base.locations import explained
from tiltcast._base.problem import UNREACHABLE, Problem
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution, require_distribution


def convolve(
    distribution: Distribution,
    weights: ArrayLike | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> Distribution:
    """The distribution of the weighted sum over the first axis, with the rows taken as independent.

    Counts with whole weights give a count; anything else gives a continuous distribution, whose CDF is within
    `tolerance`. The result remembers its summands, so `tilt` can take it to any mean with no loss of
    accuracy.

    Args:
        distribution: The summands.
        weights: One for each row, or shaped like `distribution`. All 1 by default.
        tolerance: The error allowed in a continuous CDF.
        threads: The most threads to use.

    Returns:
        The distribution of `Σ w X`, shaped like one row.

    Raises:
        InputError: If there are no rows, or the weights do not fit them.

    Examples:
        >>> import tiltcast as tc
        >>> tc.convolve(tc.Pmf([[0.5, 0.5], [0.5, 0.5]])).pmf([0, 1, 2])
        array([0.25, 0.5 , 0.25])
    """
    shape = require_distribution(distribution, "distribution").shape
    if not shape or not prod(shape):
        raise InputError(f"distribution has shape {shape}, but needs rows to sum and no empty axis")
    rows, steps = shape[0], prod(shape[1:])
    factors = numbers(1.0 if weights is None else weights, "weights")
    if factors.shape not in ((), (rows,), shape):
        raise InputError(f"weights has shape {factors.shape}, but needs shape ({rows},) or {shape}")
    refuse(~np.isfinite(factors), factors, "weights", "a weight must be a finite number")
    factors = np.broadcast_to(factors.reshape(rows if factors.ndim else 1, -1), (rows, steps))
    # A summand of weight 0 is a point mass at 0.
    places = np.where(factors == 0, rows * steps, distribution._places().reshape(rows, steps))
    laws = _core.join([distribution._batch, _core.parametric("binomial", np.zeros(1), np.zeros(1))])
    summands = _Summands(
        Distribution._of(laws.take(places.ravel()), (rows, steps)), np.where(factors, factors, 1.0)
    )
    try:
        total = summands.summed(np.full(steps, np.nan), tolerance, thread_count(threads))[0]
    except _core.Failure as failure:
        names = ("the sum", *(distribution.names or map(str, range(rows))))
        raise explained(failure, (rows + 1, steps) if shape[1:] else (rows + 1,), names) from None
    return Sum._with(Distribution._of(total, shape[1:], None, threads), summands)


class _Summands(NamedTuple):
    """Distributions and their weights, with a column for each sum."""

    parts: Distribution
    weights: Floats

    def columns(self, places: NDArray[np.int64]) -> _Summands:
        return _Summands(self.parts[:, places.ravel()], np.ascontiguousarray(self.weights[:, places.ravel()]))

    def summed(self, means: Floats, tolerance: float, threads: int) -> tuple[_core.Batch, NDArray[np.bool_]]:
        """The sums, tilted to those `means` that are not NaN, and which were out of reach."""
        rows, steps = self.parts.shape
        edges = (np.array([0, rows], dtype=np.int64), np.arange(1, rows + 1, dtype=np.int64), self.weights)
        problem = Problem(edges, rows + 1, steps, self.parts._batch, means, None, "independent", tolerance)
        sums, _, statuses, _ = _core.reconcile(problem, threads)
        return sums, np.frombuffer(statuses, np.uint8) == UNREACHABLE


class Sum(Distribution):
    """What `convolve` returns. Its own tails are cut, so a tilt starts again from its summands."""

    _summands: _Summands

    @classmethod
    def _with(cls, total: Distribution, summands: _Summands) -> Sum:
        made = cls._of(total._batch, total.shape, total.names, total._threads)
        made._summands = summands
        return made

    def _subset(self, places: NDArray[np.int64], names: tuple[str, ...] | None) -> Distribution:
        total = super()._subset(places, names)
        return self._with(total, self._summands.columns(places)) if places.size else self._plain(total)

    def _tilted(
        self, means: Floats, tolerance: float, threads: int
    ) -> tuple[Distribution, NDArray[np.bool_]]:
        if not means.size:
            return super()._tilted(means, tolerance, threads)
        places = np.broadcast_to(self._places(), means.shape).ravel()
        summands = self._summands.columns(places)
        try:
            sums, missed = summands.summed(means.ravel(), tolerance, threads)
        except _core.Failure as failure:
            is_limit, cause, _, step = failure.args
            raise _core.Failure(is_limit, cause, step, None) from None
        kept = np.where(missed, len(sums) + places, np.arange(len(sums)))
        total = Distribution._of(_core.join([sums, self._batch]).take(kept), means.shape)
        return self._with(total, summands), missed

    @staticmethod
    def _plain(total: Distribution) -> Distribution:
        return Distribution._of(total._batch, total.shape, total.names, total._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._with, (self._plain(self), self._summands)
