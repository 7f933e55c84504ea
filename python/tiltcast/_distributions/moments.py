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
# A gamma or negative binomial of a smaller shape is a spike at 0 with an absurdly long tail.
_LEAST_SHAPE = 0.05
# A point this many standard deviations off the support leaves next to none of its interval on it.
_REACH = 3.0
# From a mean of this many standard deviations up, hardly any of a Normal lies below 0.
_CLEAR_OF_ZERO = 3.0


def from_normal_intervals(
    point: Floats, levels: Floats, bounds: Floats, support: str, additive: bool = False
) -> Iterator[Recipe]:
    """Such models know nothing of the support. Cutting a Normal at 0 would raise every small mean.

    `additive` says that the model gives a series the same spread whatever its level.
    """
    from scipy.special import ndtri

    sds = (bounds - point[:, None]) / ndtri(levels)
    sd = sds.mean(axis=1)
    is_normal = (np.ptp(sds, axis=1) <= 1e-3 * sd + 1e-5 * np.abs(point)) & (sd >= 0)
    mean, sd = plausible_moments(point, np.where(is_normal, sd, np.nan), support)
    if additive and support in ("count", "nonnegative"):
        least = np.minimum(sd, np.sqrt(mean)) if support == "count" else 0
        sd = np.maximum(_censored_sd(mean, sd), least)
    yield from from_moments(mean, sd, support)


def plausible_moments(mean: Floats, sd: Floats, support: str) -> tuple[Floats, Floats]:
    """Moments that a distribution on the support can have, from those of a model that ignores it.

    A point at or near an end, with a wide interval, is no certainty of that end. So the spread is kept, and
    the mean moves in just far enough to allow it. Other means stay as they are.
    """
    if support == "real":
        return mean, sd
    low, high = SUPPORTS[support]
    with np.errstate(invalid="ignore", over="ignore"):
        beyond = np.abs(mean - mean.clip(low, high))
        sd = np.where(sd > 0, np.maximum(sd - beyond / _REACH, 0), sd)
        nearest = np.sqrt(_LEAST_SHAPE) * sd
        if support == "count":  # whose variance has its mean as a further part
            nearest = np.hypot(nearest, _LEAST_SHAPE / 2) - _LEAST_SHAPE / 2
        nearest = np.where(np.isfinite(nearest), nearest.clip(0, high / 2), 0)
    mean = mean.clip(low + nearest, high - nearest)
    if support == "proportion":
        sd = np.minimum(sd, np.sqrt(mean * (1 - mean) / (1 + _LEAST_SHAPE)))
    return mean, sd


def _censored_sd(mean: Floats, sd: Floats) -> Floats:
    """The sd of `max(0, X)`, for the Normal `X` of this `sd` that gives it this mean.

    An additive model's interval reaches far below 0 where the level is lower than it has been, and a series
    then varies less than it has done.
    """
    from scipy.special import ndtr

    centres = np.linspace(-_REACH, _CLEAR_OF_ZERO, 241)
    above, density = ndtr(centres), np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
    means = centres * above + density
    sds = np.sqrt(centres * means + above - means**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(sd > 0, sd * np.interp(mean / sd, means, sds / sds[-1]), sd)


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
