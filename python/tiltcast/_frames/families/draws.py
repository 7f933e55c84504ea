"""Cells that give draws."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._distributions import Samples
from tiltcast._distributions.moments import Recipe, plausible_moments
from tiltcast._frames.families.support import onto_support, warn_of_fractions


def from_draws(draws: Floats, support: str, is_joint: bool) -> Iterator[Recipe]:
    """Joint draws keep their order, as the same place in each row is the same outcome."""
    warn_of_fractions(draws, support)
    absent = np.isnan(draws)
    if absent.any():
        draws = np.take_along_axis(draws, np.argsort(absent, axis=1, kind="stable"), axis=1)
    counts = (~absent).sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        yield counts == count, partial(_samples, support, is_joint), (draws[:, :count],)


def _samples(support: str, is_joint: bool, draws: Floats) -> Samples:
    return Samples(_within(draws, support) if np.isfinite(draws).all() else draws, support, joint=is_joint)


def _within(draws: Floats, support: str) -> Floats:
    """A model's draws, cut to the support and made whole, with each row's mean kept."""
    cut = onto_support(draws, support)
    if len(rows := np.flatnonzero((cut > draws).any(axis=1) & (cut > 0).any(axis=1))):
        mean, _ = plausible_moments(draws[rows].mean(axis=1), draws[rows].std(axis=1), support)
        cut[rows] *= np.minimum(mean / cut[rows].mean(axis=1), 1)[:, None]
    if support == "count" and (cut % 1).any():
        # Carrying each remainder on to the next draw keeps a mean of 0.05, which plain rounding would lose.
        return np.floor(cut) + np.diff(np.round(np.cumsum(cut % 1, axis=1)), axis=1, prepend=0)
    return cut
