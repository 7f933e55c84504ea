"""The test of whether two forecasts are equally accurate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import numbers, refuse, whole_number
from tiltcast._base.errors import InputError


class DieboldMariano(NamedTuple):
    """A negative `statistic` favours the first forecast. `pvalue` is two-sided."""

    statistic: float
    pvalue: float


def diebold_mariano(loss_a: ArrayLike, loss_b: ArrayLike, horizon: int = 1) -> DieboldMariano:
    """Tests whether two series of losses, one value a step, have the same mean.

    The variance of the mean difference uses autocovariances to lag `horizon − 1`. The statistic has the
    correction of Harvey, Leybourne and Newbold (1997) and is referred to Student's t, as in R's `dm.test`.
    Where that variance is not positive, the autocovariances get Bartlett's weights. Steps where either loss
    is NaN are left out. Equal losses give a p-value of 1, and a constant difference gives 0.

    Args:
        loss_a: The first forecast's losses.
        loss_b: The second's.
        horizon: How many steps ahead they were made.

    Returns:
        The statistic and its p-value.

    Raises:
        InputError: If the lengths differ, or there are too few pairs.

    References:
        Diebold and Mariano (1995); Harvey, Leybourne and Newbold (1997).

    Examples:
        >>> round(diebold_mariano([1, 2, 1, 3, 1], [2, 4, 2, 3, 4]).pvalue, 3)
        0.052
    """
    from scipy.special import stdtr

    a, b = numbers(loss_a, "loss_a"), numbers(loss_b, "loss_b")
    if a.ndim != 1 or a.shape != b.shape:
        raise InputError(f"The losses must be two series of one length, not shaped {a.shape} and {b.shape}")
    for name, loss in (("loss_a", a), ("loss_b", b)):
        refuse(np.isinf(loss), loss, name, "losses are finite, or NaN where missing")
    horizon = whole_number(horizon, "horizon")
    difference = a / 2 - b / 2  # halved, so that it cannot overflow
    n = int((~np.isnan(difference)).sum())
    if n <= horizon:
        raise InputError(f"A test at horizon {horizon} needs more than {horizon} pairs of losses, not {n}")
    largest = np.nanmax(np.abs(difference))
    if largest == 0:
        return DieboldMariano(0.0, 1.0)
    mean = np.nanmean(difference / largest)
    centred = np.nan_to_num(difference / largest - mean)
    covariances = np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in range(horizon)]) / n
    covariances[1:] *= 2
    variance = covariances.sum()
    if variance <= 0:
        variance = covariances @ (1 - np.arange(horizon) / horizon)
    if variance <= 0:
        return DieboldMariano(float(np.copysign(np.inf, mean)), 0.0)
    statistic = mean * np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / variance)
    return DieboldMariano(float(statistic), float(2 * stdtr(n - 1, -abs(statistic))))
