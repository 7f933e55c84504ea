"""Cells that give a model's intervals or standard error. Such models know nothing of the support."""

from collections.abc import Iterator

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._distributions.moments import SUPPORTS, Recipe, from_normal_intervals
from tiltcast._frames.families.quantiles import from_quantiles, is_mirrored, kept_mean, normal_sds
from tiltcast._frames.families.support import onto_support
from tiltcast._frames.sources import Values

# Prophet's bounds are quantiles of 1,000 draws, which puts them about 3% of the width off centre.
_SIMULATION_ERROR = 0.2


def from_standard_errors(mean: Floats, sd: Floats, support: str, additive: bool) -> Iterator[Recipe]:
    from scipy.special import ndtr

    return from_normal_intervals(mean, np.array([ndtr(1.0)], float), (mean + sd)[:, None], support, additive)


def from_intervals(values: Values, support: str, additive: bool) -> Iterator[Recipe]:
    """A Normal's intervals give its moments. Others are quantiles, cut to the support."""
    (levels, bounds), median, point = values.intervals, values.medians, values.centres
    is_mean, has_median = "mean" in values.parameters, ~np.isnan(median)
    middle = int(np.searchsorted(levels, 0.5))
    below = np.fmax.reduce(bounds[:, :middle], axis=1, initial=-np.inf)
    above = np.fmin.reduce(bounds[:, middle:], axis=1, initial=np.inf)
    if not (is_mean or "point" in values.parameters):
        with np.errstate(invalid="ignore"):
            point = np.where(has_median, np.nan, (below + above) / 2)
    yield from from_normal_intervals(point, levels, bounds, support, additive)
    if is_mean and len(levels) == 2:
        is_close = is_mirrored(levels, bounds, point, _SIMULATION_ERROR) & ~has_median
        yield from from_standard_errors(
            point, np.where(is_close, normal_sds(levels, bounds), np.nan), support, additive
        )

    # A point is the median unless something shows it to be the mean. No count's median is 0.2, say.
    is_small = (support == "count") & (point > 0) & (point < 0.5)
    shown = np.where(has_median, point != median, is_mean | is_small) | is_mirrored(levels, bounds, point)
    median = np.clip(np.where(has_median, median, point), below, above)
    median[np.isnan(bounds).all(axis=1)] = np.nan
    levels, quantiles = np.insert(levels, middle, 0.5), np.insert(bounds, middle, median, axis=1)
    cut = quantiles.clip(*SUPPORTS[support]) if values.parameters else onto_support(quantiles, support)
    mean = kept_mean(np.where(shown, point, np.nan), levels, quantiles, support)
    yield from from_quantiles(levels, cut, mean, support)
