"""A mean and a variance as a distribution on the model's support."""

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.arguments import Floats
from tiltcast._distributions import (
    Beta,
    Binomial,
    Distribution,
    Gamma,
    Inflated,
    NegativeBinomial,
    Normal,
    concat,
)
from tiltcast._distributions.support import Support

# A smaller shape gives a spike at 0 and an absurdly long tail.
_LEAST_SHAPE = 0.05
# An amount that varies less than a gamma of this shape does is taken as certain.
_LARGEST_SHAPE = 1e14
# Rare counts may come in lumps all the same: a variance of this many means is always allowed.
_LUMP = 20.0
# A count whose variance is under this share of its mean is a binomial; up to 1, a Poisson is near enough.
_STEADY = 0.9
# A series has an atom at zero once this share of its recent values are there.
_FEWEST_ZEROS = 0.005
# What is left beside the atom varies by at least this share of its mean.
_LEAST_VARIATION = 0.05
# A proportion's mean keeps this far inside its range.
_MARGIN = 1e-9


def on_support(mean: Floats, variance: Floats, support: Support) -> Distribution:
    if support == "real":
        return Normal(mean, np.sqrt(variance))
    if support == "count":
        return _counts(mean, variance)
    if support == "proportion":
        mean = np.where((mean == 0) | (mean == 1), mean, mean.clip(_MARGIN, 1 - _MARGIN))
        widest = mean * (1 - mean) / (1 + _LEAST_SHAPE)
        return Beta.from_moments(
            mean, np.sqrt(np.minimum(variance, widest) * (variance > widest / _LARGEST_SHAPE))
        )
    varies = variance > mean**2 / _LARGEST_SHAPE
    shape = np.maximum(mean[varies] ** 2 / variance[varies], _LEAST_SHAPE)
    return _merged(varies, Gamma(shape, mean[varies] / shape), Normal(mean[~varies], 0.0))


def with_atom(
    mean: Floats, variance: Floats, support: Support, occurrence: Floats, usual: Floats, is_flipped: Floats
) -> Distribution:
    """Amounts and rates that are sometimes exactly 0, or for a flipped rate 1. The last three are columns.

    A series is above zero with chance `occurrence` at its `usual` level. At other levels it is so as often
    as a Poisson number of parts, whose mean follows the level, would make it.
    """
    has_atom = (occurrence > 0) & (occurrence < 1 - _FEWEST_ZEROS)
    if support in ("count", "real") or not has_atom.any():
        return on_support(mean, variance, support)
    size = np.abs(is_flipped - mean)
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = np.where(has_atom, -np.expm1(size / usual * np.log1p(-occurrence)), 1.0)
    chance = chance.clip(np.minimum(size * 1.001, 1) if support == "proportion" else 1e-12, 1).clip(1e-12)
    rest = size / chance
    spread = np.maximum((variance + size**2) / chance - rest**2, (_LEAST_VARIATION * rest) ** 2)
    others = on_support(np.abs(is_flipped - rest), np.where(has_atom, spread, variance), support)
    return Inflated(others, zero=(1 - chance) * (1 - is_flipped), one=(1 - chance) * is_flipped)


def _counts(mean: Floats, variance: Floats) -> Distribution:
    is_steady = variance < _STEADY * mean
    excess = np.minimum(variance - mean, np.maximum(mean**2 / _LEAST_SHAPE, _LUMP * mean))
    size = np.divide(mean**2, excess, out=np.full_like(mean, np.inf), where=excess > 1e-6 * mean)
    if not is_steady.any():
        return NegativeBinomial(mean, size)
    steady, ratio = mean[is_steady], variance[is_steady] / mean[is_steady]
    # A mean just over a whole number would need one more try, which adds far more variance than is wanted.
    tries = np.maximum(np.round(steady / (1 - ratio)), 1)
    binomial = Binomial(tries, np.minimum(steady / tries, 1))
    return _merged(is_steady, binomial, NegativeBinomial(mean[~is_steady], size[~is_steady]))


def _merged(is_first: NDArray[np.bool_], first: Distribution, second: Distribution) -> Distribution:
    places = np.where(is_first.ravel(), np.cumsum(is_first), is_first.sum() + np.cumsum(~is_first)) - 1
    return concat([first, second])._subset(places.reshape(is_first.shape).astype(np.int64), None)
