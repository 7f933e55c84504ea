"""Finding seasons in the data: periods whose harmonics stand out of the spectrum."""

import numpy as np

from tiltcast._base.arguments import Floats

_YEAR = 365.25
# A season is clearest in the largest series, so only this many are searched, over their latest steps.
_SERIES = 8
_STEPS = 4096
_LONGEST = 400
_CUSTOMARY = (4.0, 7.0, 12.0, 24.0, _YEAR / 7, 168.0, _YEAR)
_HARMONICS = 26
# Noise has power 1 at each harmonic. One that joins a season's score must pay this much,
_HARMONIC_COST = 2.5
# and a season must score this much beyond the log of the number of periods tried, unless customary.
_THRESHOLD = 4.0
# A further season must score this many times as much, since the first one leaves echoes.
_FURTHER = 3.0
_MOST_FOUND = 2
# A change of more standard deviations than this is cut down: one spike has power at every frequency.
_OUTLIER = 3.0
# The background is checked in bands of this many independent frequencies.
_BAND = 16
# The spectrum is read at the nearest of this many points to each independent frequency.
_PADDING = 8
# A season that goes with another, and is tried whether or not it shows: the fit drops what is not there.
_COMPANIONS = {7.0: _YEAR, 24.0: 168.0, 48.0: 336.0, 168.0: 24.0}
# The fit needs about this many cycles of a season.
FEWEST_CYCLES = 1.45


def find_periods(values: Floats, known: tuple[float, ...] = ()) -> tuple[float, ...]:
    """The `known` periods that the history is long enough for, and others that the data show."""
    steps = values.shape[1]
    periods = [period for period in known if 2 <= period <= steps / FEWEST_CYCLES]
    candidates = np.array([*_CUSTOMARY, *range(2, _LONGEST + 1)])
    candidates = candidates[candidates <= steps / 2]
    if steps < 12:
        return tuple(periods)
    power = _whitened_power(_largest(values[:, -_STEPS:]))
    width = _PADDING * min(steps, _STEPS)
    needed = _THRESHOLD + np.log(np.where(np.isin(candidates, _CUSTOMARY), 2, len(candidates)))
    for _ in range(_MOST_FOUND):
        harmonics = np.arange(1, _HARMONICS + 1) / candidates[:, None]
        is_new = harmonics <= 0.5
        for period in periods:
            # A long season's many harmonics lie everywhere; only the slower ones carry much.
            nearest = np.round(harmonics * period).clip(1, _HARMONICS) / period
            is_new &= np.abs(harmonics - nearest) > 2 * _PADDING / width
        gains = (power[:, np.rint(np.minimum(harmonics, 0.5) * width).astype(int)] - _HARMONIC_COST) * is_new
        # A season's own frequency or its double must show, or any long period would collect stray peaks.
        scores = gains.cumsum(axis=2).max(axis=2).mean(axis=0) * (gains[..., :2].mean(axis=0) > 0).any(axis=1)
        # Related series repeat each other's evidence, but not wholly.
        margins = scores * len(power) ** 0.25 - needed * (_FURTHER if periods else 1)
        if margins.max() < 0:
            break
        periods.append(float(candidates[margins.argmax()]))
    if not known:
        periods += [_COMPANIONS[p] for p in periods if _COMPANIONS.get(p, np.inf) <= steps / FEWEST_CYCLES]
    return tuple(sorted(set(periods)))


def _largest(values: Floats) -> Floats:
    sizes = np.nan_to_num(np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
    return values[np.argsort(-sizes, kind="stable")[:_SERIES]]


def _whitened_power(values: Floats) -> Floats:
    """Each row's periodogram over its own background, so that noise of any colour has mean 1."""
    changes = np.diff(np.sqrt(values - np.fmin.reduce(values, axis=1, keepdims=True)), axis=1)
    changes = np.nan_to_num(changes)
    for _ in range(2):
        changes -= changes.mean(axis=1, keepdims=True)
        reach = _OUTLIER * changes.std(axis=1, keepdims=True)
        changes = changes.clip(-reach, reach)
    steps = values.shape[1]
    power = np.abs(np.fft.rfft(changes, _PADDING * steps)) ** 2
    frequencies = np.arange(power.shape[1]) / (_PADDING * steps)
    # Differencing suits a random walk and overdoes it for plain noise. The background is the mix of the
    # two that fits best, by the median, which a season's few peaks do not move.
    shapes = np.geomspace(1e-4, 30, 12)[:, None] + np.sin(np.pi * frequencies) ** 2
    coarse = slice(_PADDING, None, _PADDING)
    ratios = np.log(power[:, None, coarse] + 1e-300) - np.log(shapes[:, coarse])
    middles = np.median(ratios, axis=2)
    best = np.abs(ratios - middles[..., None]).mean(axis=2).argmin(axis=1)
    scales = np.exp(middles[np.arange(len(best)), best]) / np.log(2)
    background = np.maximum(scales, 1e-3 * power.mean(axis=1) + 1e-300)[:, None] * shapes[best]
    power /= background
    # A broad hump, as from a business cycle or a drifting season, is no period either.
    bands = max(power.shape[1] // (_PADDING * _BAND), 1)
    edges = np.linspace(0, power.shape[1], bands + 1).astype(int)
    humps = np.median(power[:, edges[:-1, None] + np.arange(0, edges[1], _PADDING // 2)], axis=2) / np.log(2)
    return np.asarray(power / np.repeat(humps.clip(1), np.diff(edges), axis=1))
