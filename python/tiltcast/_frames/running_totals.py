"""From running totals to what each step added."""

import numpy as np

from tiltcast._base.columns import Floats

_LEAST_RISES = 12  # a series that wanders rises this often in a row once in 4,000
_LEAST_STEPS_A_FALL = 20  # published totals are corrected downwards, but seldom
_LEAST_GROWTH = 3.0  # a population or a stock rises steadily too, but seldom this much
_LEAST_UNEVEN = 0.1  # Poisson counts of up to 200 a step change by more than this share of their mean
_MOST_SAMPLED = 200  # series enough to tell, at no cost on a large table


def look_cumulative(leaves: Floats, *, has_seasons: bool) -> bool:
    """Whether the series all but never fall, and grow as only a sum over time does."""
    sample = leaves[:: 1 + len(leaves) // _MOST_SAMPLED]
    changes = np.diff(sample, axis=1)
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    if rises < _LEAST_RISES or _LEAST_STEPS_A_FALL * falls > rises:
        return False
    low, high = np.fmin.reduce(sample, axis=1), np.fmax.reduce(sample, axis=1)
    if np.nansum(high) >= _LEAST_GROWTH * np.nansum(low):
        return True
    # A late stretch of a running total grows little, but its steps are as uneven as counts are.
    # By the year, so are a population's.
    steps = np.nansum(changes, axis=0)
    is_long = has_seasons and len(steps) >= 2 * _LEAST_RISES
    return bool(is_long and not falls and np.diff(steps).std() > _LEAST_UNEVEN * steps.mean())


def increases(totals: Floats, *, carry_forward: bool) -> tuple[Floats, Floats]:
    """What each step after the first added, and how far the totals fell where that is given as 0.

    A series that starts late starts from 0, and so do all where they start afresh together, as a year to
    date does. With `carry_forward`, a total that is missing has not changed.
    """
    known = ~np.isnan(totals)
    if carry_forward:
        totals = np.take_along_axis(totals, np.maximum.accumulate(known * np.arange(known.shape[1]), 1), 1)
    falls = np.fmax(totals[:, :-1] - totals[:, 1:], 0)
    # A dip that is gone by the next step was a slip, and its rebound is no increase.
    is_dip = (falls[:, :-1] > 0) & (totals[:, 2:] >= totals[:, :-2])
    totals = totals.copy()
    totals[:, 1:-1][is_dip] = totals[:, :-2][is_dip]
    before, after = totals[:, :-1], totals[:, 1:]
    # After a fresh start most series have fallen, and what is left is about one step's worth.
    largest_step = np.nansum(np.fmax(after - before, 0), axis=0).max()
    is_afresh = 2 * (after < before).sum(axis=0) > (before > 0).sum(axis=0)
    is_afresh &= np.nansum(after, axis=0) <= np.minimum(2 * largest_step, np.nansum(before, axis=0) / 2)
    has_started = np.logical_or.accumulate(known, axis=1)[:, :-1]
    falls[:, is_afresh] = 0
    return np.maximum(np.where(has_started & ~is_afresh, after - before, after), 0), falls
