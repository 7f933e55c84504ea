"""Scores and calibration of each distribution on its own. All are exact; none uses draws."""

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, by_label, numbers, refuse, seed_number, share
from tiltcast._base.locations import explained
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution, broadcast_shape, require_distribution


def brier(actual: ArrayLike, forecast: Distribution) -> Floats:
    """The Brier score of a count, `Σ_z (p(z) − 1{actual = z})²`, from 0 to 2.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Distributions of counts.

    Returns:
        A score for each distribution and outcome.

    Raises:
        InputError: If a distribution is no count, or the shapes do not broadcast.

    Examples:
        >>> import tiltcast as tc
        >>> float(brier(0, tc.Pmf([0.5, 0.5])))
        0.5
    """
    outcomes = _read(actual, forecast)
    try:
        squares = _core.squared_masses(forecast._batch, thread_count(forecast._threads))
    except _core.Failure as failure:
        raise explained(failure, forecast.shape, forecast.names) from None
    return np.maximum(squares.reshape(forecast.shape) - 2 * forecast.pmf(outcomes) + 1, 0)


def log_score(actual: ArrayLike, forecast: Distribution) -> Floats:
    """`−log p(actual)`: of the mass for a count or at an atom, and of the density elsewhere.

    It is infinite where the forecast holds no mass, which for a reconciled node includes all beyond its grid.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Any distribution.

    Returns:
        A score for each distribution and outcome.

    Raises:
        InputError: If the shapes do not broadcast.

    Examples:
        >>> import tiltcast as tc
        >>> float(log_score(0, tc.Poisson(2.0)))
        2.0
    """
    return 0.0 - require_distribution(forecast, "forecast")._evaluate("ln_likelihood", actual, "actual")


def pinball(actual: ArrayLike, forecast: Distribution, q: ArrayLike) -> Floats:
    """The quantile score, `(1{actual < x} − q)(x − actual)` with `x` the forecast's quantile at `q`.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Any distribution.
        q: Levels strictly between 0 and 1.

    Returns:
        The scores, with the axes of `q` last.

    Raises:
        InputError: If a level is out of range, or the shapes do not broadcast.

    Examples:
        >>> import tiltcast as tc
        >>> pinball(4, tc.Pmf([0.5, 0.5]), [0.25, 0.75])
        array([1.  , 2.25])
    """
    outcomes, levels = _read(actual, forecast), numbers(q, "q")
    refuse(~((levels > 0) & (levels < 1)), levels, "q", "a level must lie strictly between 0 and 1")
    excess = forecast.quantile(levels) - outcomes.reshape(outcomes.shape + (1,) * levels.ndim)
    return np.asarray(((excess > 0) - levels) * excess)[()]


def interval(actual: ArrayLike, forecast: Distribution, coverage: float = 0.9) -> Floats:
    """The interval score of the central interval of probability `coverage`.

    It is the interval's width, plus `2 / (1 − coverage)` times the distance by which it misses the outcome.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Any distribution.
        coverage: The interval's probability.

    Returns:
        A score for each distribution and outcome.

    Raises:
        InputError: If the shapes do not broadcast.

    References:
        Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".

    Examples:
        >>> import tiltcast as tc
        >>> float(interval(3, tc.Pmf([0.5, 0.5]), coverage=0.5))
        9.0
    """
    width, miss = _central_interval(actual, forecast, coverage)
    return width + 2 / (1 - coverage) * miss


def coverage(actual: ArrayLike, forecast: Distribution, coverage: float = 0.9) -> Floats:
    """1 where the central interval of probability `coverage` holds the outcome, ends included; else 0.

    Its mean is the interval's coverage. For small counts, a calibrated forecast covers more than that.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Any distribution.
        coverage: The interval's probability.

    Returns:
        1, 0 or NaN for each distribution and outcome.

    Raises:
        InputError: If the shapes do not broadcast.

    Examples:
        >>> import tiltcast as tc
        >>> coverage([4, 12], tc.Poisson(4.0))
        array([1., 0.])
    """
    return 1 - np.sign(_central_interval(actual, forecast, coverage)[1])


def pit(actual: ArrayLike, forecast: Distribution, *, seed: int | None = None) -> Floats:
    """The probability integral transform, which is uniform on [0, 1] for a calibrated forecast.

    It is `F(actual)`. Where the CDF jumps there, as it does for counts, it is a uniform draw within the jump.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Any distribution.
        seed: Fixes the draws within jumps.

    Returns:
        A value from 0 to 1 for each distribution and outcome.

    Raises:
        InputError: If the shapes do not broadcast.

    References:
        Czado, Gneiting and Held (2009).

    Examples:
        >>> import tiltcast as tc
        >>> float(pit(0, tc.Normal(0, 1)))
        0.5
    """
    outcomes = _read(actual, forecast)
    below = forecast.cdf(outcomes)
    uniform = np.random.default_rng(seed_number(seed)).random(np.shape(below))
    return np.maximum(below - uniform * forecast.pmf(outcomes), 0)


def _read(actual: ArrayLike, forecast: Distribution) -> Floats:
    outcomes = numbers(by_label(actual, require_distribution(forecast, "forecast").names), "actual")
    broadcast_shape(actual=outcomes.shape, forecast=forecast.shape)
    return outcomes


def _central_interval(actual: ArrayLike, forecast: Distribution, coverage: float) -> tuple[Floats, Floats]:
    """The interval's width, and the outcome's distance from it."""
    outcomes, tail = _read(actual, forecast), (1 - share(coverage, "coverage")) / 2
    lower, upper = np.moveaxis(forecast.quantile([tail, 1 - tail]), -1, 0)
    return upper - lower, np.maximum(np.maximum(lower - outcomes, outcomes - upper), 0)
