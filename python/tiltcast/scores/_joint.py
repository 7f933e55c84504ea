"""Scores of joint draws."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError, LimitError
from tiltcast._base.threads import thread_count

# Pairs times their length, for one step. This much takes the better part of an hour.
_MOST_WORK = 10**13


def energy(actual: ArrayLike, draws: ArrayLike, *, fair: bool = False, threads: int | None = None) -> Floats:
    """The energy score, `E‖X − y‖ − ½ E‖X − X′‖`.

    Every pair of draws is used, in memory linear in their number.

    Args:
        actual: Shaped (nodes,) or (nodes, steps).
        draws: The same with one more axis, last, as `sample` returns it.
        fair: The second mean is over all n² pairs, which scores the draws themselves. With `fair` it is over
            the n(n − 1) distinct pairs, which is unbiased for the distribution that they came from.
        threads: The most threads to use.

    Returns:
        One value a step, NaN where any outcome is missing.

    Raises:
        InputError: If the shapes do not fit, or a draw is not finite.
        LimitError: If one step has too many pairs.

    References:
        Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".

    Examples:
        >>> float(energy([0, 0], [[3, -3], [4, -4]]))
        2.5
    """
    outcomes, members, shape = _read(actual, draws)
    nodes, _, count = members.shape
    if fair and count < 2:
        raise InputError("The fair energy score needs at least 2 draws")
    _limit_work(count, "draws", nodes)
    return _core.energy_score(outcomes, members, bool(fair), thread_count(threads)).reshape(shape)[()]


def variogram(
    actual: ArrayLike,
    draws: ArrayLike,
    *,
    p: float = 0.5,
    weights: ArrayLike | None = None,
    threads: int | None = None,
) -> Floats:
    """The variogram score, `Σ_ij w_ij (|y_i − y_j|^p − E|X_i − X_j|^p)²`.

    It is more sensitive than `energy` to wrong dependence between nodes.

    Args:
        actual: Shaped (nodes,) or (nodes, steps).
        draws: The same with one more axis, last, as `sample` returns it.
        p: The power, above 0.
        weights: Shaped (nodes, nodes), and all 1 by default.
        threads: The most threads to use.

    Returns:
        One value a step, NaN where any outcome is missing.

    Raises:
        InputError: If the shapes do not fit, or a draw is not finite.
        LimitError: If one step has too many pairs.

    References:
        Scheuerer and Hamill (2015).

    Examples:
        >>> float(variogram([0, 4], [[0, 0], [1, 1]]))
        2.0
    """
    outcomes, members, shape = _read(actual, draws)
    nodes, _, count = members.shape
    if not isinstance(p, Real) or not 0 < p < np.inf:
        raise InputError(f"p must be a positive number, not {p!r}")
    _limit_work(nodes, "nodes", count)
    pairs = None if weights is None else numbers(weights, "weights")
    if pairs is not None:
        if pairs.shape != (nodes, nodes):
            raise InputError(f"weights must be shaped {(nodes, nodes)}, not {pairs.shape}")
        refuse(~(np.isfinite(pairs) & (pairs >= 0)), pairs, "weights", "weights are finite and 0 or more")
    return _core.variogram_score(outcomes, members, p, pairs, thread_count(threads)).reshape(shape)[()]


def _read(actual: ArrayLike, draws: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    """The outcomes as (nodes, steps), the draws as (nodes, steps, draws), and the result's shape."""
    if hasattr(draws, "cdf"):
        raise InputError("This score takes draws, not a distribution: pass forecast.sample(1000, seed=1)")
    outcomes, members = numbers(actual, "actual"), numbers(draws, "draws")
    if outcomes.ndim == 0 or members.shape[:-1] != outcomes.shape or members.size == 0:
        raise InputError(
            "actual must be shaped (nodes,) or (nodes, steps), and draws the same with one more axis, last, "
            f"none of them empty; they are shaped {outcomes.shape} and {members.shape}"
        )
    refuse(np.abs(outcomes) > 1e307, outcomes, "actual", "outcomes are finite, or NaN where missing")
    if not -1e307 <= members.min() <= members.max() <= 1e307:
        refuse(~(np.abs(members) <= 1e307), members, "draws", "draws must be finite")
    nodes = len(outcomes)
    return outcomes.reshape(nodes, -1), members.reshape(nodes, -1, members.shape[-1]), outcomes.shape[1:]


def _limit_work(paired: int, name: str, length: int) -> None:
    if paired**2 * length > 2 * _MOST_WORK:
        raise LimitError(f"Every pair of {paired:,} {name} is too much work for one step; use fewer {name}")
