"""The continuous ranked probability score."""

from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats
from tiltcast._distributions.base import Distribution, require_distribution


def crps(actual: ArrayLike, forecast: Distribution) -> Floats:
    """The continuous ranked probability score, `∫ (F(x) − 1{actual ≤ x})² dx`.

    It is exact: from a closed form or the whole grid, never from draws. On counts it is the discrete ranked
    probability score.

    Args:
        actual: The outcomes, which broadcast against the forecast. NaN is missing.
        forecast: Any distribution.

    Returns:
        A score for each distribution and outcome.

    Raises:
        InputError: If the shapes do not broadcast.

    References:
        Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".

    Examples:
        >>> import tiltcast as tc
        >>> float(tc.scores.crps(0, tc.Pmf([0.5, 0.5])))
        0.25
    """
    return require_distribution(forecast, "forecast")._evaluate("crps", actual, "actual")
