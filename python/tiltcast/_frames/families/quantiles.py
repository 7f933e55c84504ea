"""Cells that give quantiles, and perhaps the mean beside them."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from tiltcast._base.columns import Floats, Indices, group
from tiltcast._base.limits import DEFAULT_TOLERANCE
from tiltcast._base.threads import thread_count
from tiltcast._distributions import Distribution, Poisson, Quantiles, concat
from tiltcast._distributions.moments import SUPPORTS, Mask, Recipe, plausible_moments
from tiltcast._frames.families.support import onto_support, warn_of_fractions
from tiltcast._frames.keys import some_places
from tiltcast._frames.sources import Place, Values

# A tilt moves every quantile by about the gap to the mean. Past this many sds, a long tail is the cause.
_WIDEST_TILT = 0.25
# Bounds count as mirrored within this share of their width, which allows for rounding to four digits.
_MIRROR_ERROR = 2e-3


def sort_crossed(quantiles: Floats, place: Place) -> None:
    """`Quantiles` would do this too, but its warning could name only a row number."""
    crossed = np.flatnonzero((quantiles < np.fmax.accumulate(quantiles, axis=1)).any(axis=1))
    if len(crossed):
        rows = quantiles[crossed]
        ordered = np.sort(rows, axis=1)
        rows[~np.isnan(rows)] = ordered[~np.isnan(ordered)]
        quantiles[crossed] = rows
        warnings.warn(f"Quantiles cross for {some_places(crossed, place)}, and were sorted", stacklevel=2)


def from_quantile_columns(values: Values, support: str) -> Iterator[Recipe]:
    """A point forecast is the mean unless it repeats the median, as those of quantile models do."""
    (levels, quantiles), centres, median = values.quantiles, values.centres, values.medians
    has_more = ~(np.isnan(centres) & np.isnan(values.intervals[1]).all(axis=1))
    if (only_median := has_more & ~np.isnan(median) & ((~np.isnan(quantiles)).sum(axis=1) == 1)).any():
        quantiles = np.where(only_median[:, None], np.nan, quantiles)
    cut = onto_support(quantiles, support)
    is_mean = (centres != median) & ("mean" in values.parameters or ~np.isnan(median))
    mean = np.where(is_mean, centres, np.nan)
    # The median of a symmetric forecast is its mean too, which cutting it to the support would raise.
    rows = np.flatnonzero(np.isnan(mean) & ((cut != quantiles) & ~np.isnan(cut)).any(axis=1))
    mean[rows] = np.where(is_mirrored(levels, quantiles[rows], median[rows]), median[rows], np.nan)
    warn_of_fractions(quantiles, support)
    yield from from_quantiles(levels, cut, kept_mean(mean, levels, quantiles, support), support)


def kept_mean(mean: Floats, levels: Floats, quantiles: Floats, support: str) -> Floats:
    """The mean to keep, or NaN. A point at 0 moves in as a Normal's does, if its quantiles demand that."""
    if support == "real" or np.isnan(mean).all():
        return mean
    low, high = SUPPORTS[support]
    least = np.nan_to_num(quantiles.clip(low, high)) @ np.diff(levels, append=1)
    mean = np.maximum(
        mean, np.minimum(plausible_moments(mean, normal_sds(levels, quantiles), support)[0], least)
    )
    return np.where((mean > low) & (mean < high), mean, np.nan)


def is_mirrored(levels: Floats, quantiles: Floats, centres: Floats, error: float = _MIRROR_ERROR) -> Mask:
    """Whether the quantiles lie symmetrically about the centres."""
    if not np.allclose(levels + levels[::-1], 1):
        return np.zeros(len(centres), bool)
    with np.errstate(invalid="ignore"):
        gaps = np.abs(quantiles + quantiles[:, ::-1] - 2 * centres[:, None]).max(axis=1)
        return np.asarray(gaps <= error * (quantiles[:, -1] - quantiles[:, 0]))


def normal_sds(levels: Floats, quantiles: Floats) -> Floats:
    """The sd of the Normal through each row's outermost quantiles."""
    from scipy.special import ndtri

    present, rows = ~np.isnan(quantiles), np.arange(len(quantiles))
    first, last = present.argmax(axis=1), len(levels) - 1 - present[:, ::-1].argmax(axis=1)
    scores = ndtri(levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((quantiles[rows, last] - quantiles[rows, first]) / (scores[last] - scores[first]))


def from_quantiles(levels: Floats, quantiles: Floats, mean: Floats, support: str) -> Iterator[Recipe]:
    """One recipe for each set of levels that some cell has. A `mean` of NaN is not known."""
    present = ~np.isnan(quantiles)
    patterns, examples = group(list(np.packbits(present, axis=1).T.astype(np.intp)))
    for pattern, kept in enumerate(present[examples]):
        if kept.any():
            own = quantiles if kept.all() else quantiles[:, kept]
            yield patterns == pattern, partial(_with_mean, levels[kept], support), (own, mean)


def _with_mean(levels: Floats, support: str, quantiles: Floats, mean: Floats) -> Distribution:
    curve: Distribution = Quantiles(levels, quantiles, support)
    top, mean = quantiles[:, -1], mean.copy()
    # Fractions of a count, all under a half, tell of a slow mover. Rounding them would leave nothing.
    if support == "count" and (rounded_away := np.isnan(mean) & (top > 0) & (top < 0.5)).any():
        mean[rounded_away] = Quantiles(levels, quantiles[rounded_away], "nonnegative").mean()
    rows = np.flatnonzero(~np.isnan(mean))
    if not len(rows):
        return curve
    known, mean = curve[rows], mean[rows]
    gaps = mean - known.mean()
    if len(far := np.flatnonzero(gaps > _WIDEST_TILT * np.sqrt(known.var()))):
        known = _replaced(known, far, _long_tailed(levels, quantiles[rows[far]], gaps[far], support))
    # Quantiles that are all 0 give no shape. A Poisson is the plainest count that agrees with them.
    if support == "count" and len(rare := np.flatnonzero((top[rows] < 0.5) & (np.exp(-mean) >= levels[-1]))):
        known = _replaced(known, rare, Poisson(mean[rare]))
    tilted, missed = known._tilted(mean, DEFAULT_TOLERANCE, thread_count())
    if (missed & (np.abs(gaps) > DEFAULT_TOLERANCE * np.abs(mean))).any():
        warnings.warn("Some means lie too far outside their quantiles, and were not used", stacklevel=2)
    return _replaced(curve, rows, tilted)


def _long_tailed(levels: Floats, quantiles: Floats, gaps: Floats, support: str) -> Distribution:
    """Adds a quantile halfway along the upper tail, far enough out to raise the mean by about `gaps`."""
    tail = 1 - levels[-1]
    start = np.maximum(quantiles[:, -1], 0.5) if support == "count" else quantiles[:, -1]
    further = np.minimum(start + gaps / tail, SUPPORTS[support][1])
    return Quantiles(np.append(levels, 1 - tail / 2), np.column_stack([quantiles, further]), support)


def _replaced(old: Distribution, rows: Indices, new: Distribution) -> Distribution:
    places = np.arange(len(old))
    places[rows] = len(old) + np.arange(len(rows))
    return concat([old, new])[places]
