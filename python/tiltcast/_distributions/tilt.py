"""Exponential tilting on its own."""

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import numbers, refuse
from tiltcast._base.errors import InputError
from tiltcast._base.limits import DEFAULT_TOLERANCE, checked_tolerance
from tiltcast._base.locations import OnUnreachable, check_policy, explained, report_unreachable
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution, broadcast_shape, require_distribution
from tiltcast._distributions.conditions import Probabilities, tilt_to_conditions


def tilt(
    distribution: Distribution,
    mean: ArrayLike | None = None,
    var: ArrayLike | None = None,
    *,
    probabilities: Probabilities | None = None,
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> Distribution:
    """The distribution proportional to `exp(γx) f(x)` that has this mean.

    Of all with that mean, it is the nearest to `f` in Kullback–Leibler divergence.

    Args:
        distribution: The distributions `f`.
        mean: The targets, which broadcast against them. One on an end of the support gives a point mass
            there.
        var: Adds a term in `x²` to the exponent. Without `mean`, the mean stays where it is.
        probabilities: Maps closed intervals `(low, high)` to their probabilities, and adds an indicator for
            each.
        on_unreachable: `warn`, `raise` or `ignore`, for a mean beyond the support. Unless it raises, that
            distribution stays as it is.
        tolerance: The error allowed in a continuous CDF.
        threads: The most threads to use.

    Returns:
        The tilted distributions.

    Raises:
        UnreachableError: With `var` or `probabilities`, if the conditions cannot be met, or only by piling
            mass far out in a tail.

    References:
        H. Comiskey, "Coherent Hierarchical Forecasting for Proportion and Discrete Time Series".

    Examples:
        >>> import tiltcast as tc
        >>> float(tc.tilt(tc.Binomial(10, 0.5), mean=2).var().round(9))
        1.6
    """
    check_policy(on_unreachable)
    given = require_distribution(distribution, "distribution")
    if var is not None or probabilities:
        moments = {"mean": mean, "var": var}
        return tilt_to_conditions(given, moments, probabilities or {}, checked_tolerance(tolerance), threads)
    if mean is None:
        raise InputError("tilt needs a condition: mean, var or probabilities")
    means = numbers(mean, "mean")
    refuse(~np.isfinite(means), means, "mean", "a target must be a finite number")
    shape = broadcast_shape(distribution=given.shape, mean=means.shape)
    names, means = given.names if shape == given.shape else None, np.broadcast_to(means, shape)
    try:
        tilted, missed = given._tilted(means, checked_tolerance(tolerance), thread_count(threads))
    except _core.Failure as failure:
        raise explained(failure, shape, names) from None
    tilted._names, tilted._threads = names, threads
    report_unreachable(missed.reshape(shape), means, names, on_unreachable)
    return tilted
