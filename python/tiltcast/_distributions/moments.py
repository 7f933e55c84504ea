"""A mean and a standard deviation as a distribution on a support."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.arguments import Floats
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.parametric import Beta, Binomial, Gamma, NegativeBinomial, Normal

Mask = NDArray[np.bool_]
Recipe = tuple[
    Mask, Callable[..., Distribution], tuple[Floats, ...]
]  # cells, family, arguments for all cells

SUPPORTS = {"count": (0, np.inf), "proportion": (0, 1), "nonnegative": (0, np.inf), "real": (-np.inf, np.inf)}
# A mean near 0 with a wide interval would otherwise give a spike at 0 and an absurdly long tail.
_LEAST_SHAPE = 0.05


def from_normal_intervals(point: Floats, levels: Floats, bounds: Floats, support: str) -> Iterator[Recipe]:
    """Such models know nothing of the support. Cutting a Normal at 0 would raise every small mean."""
    from scipy.special import ndtri

    low, high = SUPPORTS[support]
    sds = (bounds - point[:, None]) / ndtri(levels)
    sd, mean = sds.mean(axis=1), point.clip(low, high)
    is_normal = (np.ptp(sds, axis=1) <= 1e-3 * sd + 1e-5 * np.abs(point)) & (sd >= 0)
    widest = {
        "count": mean + mean**2 / _LEAST_SHAPE,
        "nonnegative": mean**2 / _LEAST_SHAPE,
        "proportion": mean * (1 - mean) / (1 + _LEAST_SHAPE),
    }
    yield from from_moments(
        mean, np.where(is_normal, np.minimum(sd, np.sqrt(widest.get(support, np.inf))), np.nan), support
    )


def from_moments(mean: Floats, sd: Floats, support: str) -> Iterator[Recipe]:
    known = ~(np.isnan(mean) | np.isnan(sd))
    if support == "proportion":
        yield known, Beta.from_moments, (mean, sd)
        return
    # Normal refuses a negative or infinite sd, and takes an sd of 0 as a point mass.
    is_odd = (sd < 0) | np.isinf(sd) | ((sd == 0) & (mean >= 0) & (support != "count"))
    yield known & (is_odd | (support == "real")), Normal, (mean, sd)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = sd**2 / mean
        size = np.where(ratio > 1, mean / (ratio - 1), np.inf)
        tries = np.maximum(np.round(mean / (1 - ratio)), np.ceil(mean))
        shape, chance = mean / ratio, mean / tries
    if support == "count":
        yield known & (mean > 0) & (ratio < 1 - 1e-6), Binomial, (tries, chance)
        yield known, NegativeBinomial, (mean, np.where(mean > 0, size, np.inf))
    else:
        yield known, Gamma, (shape, ratio)
