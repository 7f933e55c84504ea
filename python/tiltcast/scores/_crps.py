"""The continuous ranked probability score."""

from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats
from tiltcast._distributions.base import Distribution, require_distribution


def crps(actual: ArrayLike, forecast: Distribution) -> Floats:
    """`∫ (F(x) − 1{actual ≤ x})² dx`, exactly: from a closed form or the whole grid, never from draws.

    On counts it is the discrete ranked probability score. `actual` broadcasts against the forecast.
    See Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".

    >>> import tiltcast as tc
    >>> float(tc.scores.crps(0, tc.Pmf([0.5, 0.5])))
    0.25
    """
    return require_distribution(forecast, "forecast")._evaluate("crps", actual, "actual")
