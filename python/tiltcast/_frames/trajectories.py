"""What a table's draws say of how nodes and steps move together."""

import numpy as np

from tiltcast._base.columns import Floats, Indices


def ranks_of(draws: Floats, generator: np.random.Generator) -> Indices:
    """Along the last axis, from 0. Ties fall at random, or tied counts would seem to move together."""
    order = np.lexsort((generator.random(draws.shape), draws))
    return np.argsort(order)


def normal_scores(ranks: Indices) -> Floats:
    from scipy.special import ndtri

    count = ranks.shape[-1]
    return np.asarray(ndtri((np.arange(count) + 0.5) / count)[ranks])
