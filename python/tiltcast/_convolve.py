"""Sums of independent distributions."""

from math import prod

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._distributions.base import Distribution, require_distribution
from tiltcast._errors import InputError
from tiltcast._limits import DEFAULT_TOLERANCE, checked_tolerance
from tiltcast._options import numbers, refuse
from tiltcast._places import explained
from tiltcast._problem import Problem
from tiltcast._threads import thread_count


def convolve(
    distribution: Distribution,
    weights: ArrayLike | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> Distribution:
    """The distribution of the weighted sum over the first axis, with the rows taken as independent.

    `weights` has one entry a row, or the shape of `distribution`. Counts with whole weights give a count;
    anything else gives a continuous distribution, whose CDF is within `tolerance`.

    >>> import tiltcast as tc
    >>> tc.convolve(tc.Pmf([[0.5, 0.5], [0.5, 0.5]])).pmf([0, 1, 2])
    array([0.25, 0.5 , 0.25])
    """
    shape = require_distribution(distribution, "distribution").shape
    if not shape or not prod(shape):
        raise InputError(f"distribution has shape {shape}, but needs rows to sum and no empty axis")
    rows, steps = shape[0], prod(shape[1:])
    factors = np.ones(rows) if weights is None else numbers(weights, "weights")
    if factors.shape not in ((), (rows,), shape):
        raise InputError(f"weights has shape {factors.shape}, but needs shape ({rows},) or {shape}")
    refuse(~np.isfinite(factors), factors, "weights", "a weight must be a finite number")
    factors = (factors if factors.ndim else np.full(rows, factors)).reshape(rows, -1)
    leaves = distribution._batch
    if not factors.all():
        # A summand of weight 0 is a point mass at 0.
        places = np.where(factors == 0, rows * steps, distribution._places().reshape(rows, steps))
        leaves = _core.join([leaves, _core.parametric("binomial", np.zeros(1), np.zeros(1))]).take(
            places.ravel()
        )
        factors = np.where(factors == 0, 1.0, factors)
    edges = (np.array([0, rows], dtype=np.int64), np.arange(1, rows + 1, dtype=np.int64), factors)
    problem = Problem(
        edges,
        rows + 1,
        steps,
        leaves,
        np.full(steps, np.nan),
        None,
        "convolution",
        checked_tolerance(tolerance),
    )
    try:
        total = _core.reconcile(problem, thread_count(threads))[0]
    except _core.Failure as failure:
        names = ("the sum", *(distribution.names or map(str, range(rows))))
        raise explained(failure, (rows + 1, steps) if shape[1:] else (rows + 1,), names) from None
    return Distribution._of(total, shape[1:], None, threads)
