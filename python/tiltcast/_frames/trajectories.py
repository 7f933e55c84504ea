"""What a table's draws say of how nodes and steps move together."""

import numpy as np

from tiltcast._base.columns import Floats, Indices
from tiltcast._frames.sources import Values

# Independent steps show a correlation past this many standard errors about once in 700 tables.
_LEAST_EVIDENCE = 3.0
# Draws in perfect step would need an infinite weight, and a run of large ones would overflow.
_MOST_CORRELATION, _MOST_WEIGHT = 0.99, 100.0


def leaves_share_ids(values: Values, shape: tuple[int, int], uppers: int) -> bool:
    """Whether all leaves have the same draws at each step. Hubs often give each location ids of its own."""
    ids = values.draw_ids.reshape(*shape, values.draw_ids.shape[1])[uppers:]
    return bool((ids == ids[:1]).all())


def carryover(values: Values, shape: tuple[int, int]) -> Floats | None:
    """The weights, for `reconcile`, that tie each node's later steps to its first as its own draws do.

    None if no node has the same ids at every step, or if the steps are independent anyway.
    """
    count = values.draws.shape[1]
    ids = values.draw_ids.reshape(*shape, count)
    has_paths = (ids == ids[:, :1]).all(axis=(1, 2)) & (ids >= 0).all(axis=(1, 2))
    if shape[1] < 2 or count < 2 or not has_paths.any():
        return None
    scores = normal_scores(ranks_of(values.draws.reshape(ids.shape)[has_paths], np.random.default_rng(0)))
    found = np.einsum("nd,nsd->ns", scores[:, 0], scores) / np.square(scores[0, 0]).sum()
    if abs(found[:, 1].mean()) * np.sqrt(count * len(found)) < _LEAST_EVIDENCE:
        return None
    correlations = np.tile(found.mean(axis=0), (shape[0], 1))
    correlations[has_paths] = found
    # Step h has the correlation psi[h] / |psi[: h + 1]| with the first, which is solved for psi.
    later = correlations[:, 1:].clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    log_norms = np.cumsum(-np.log1p(-(later**2)) / 2, axis=1)
    weights = later * np.exp(np.minimum(log_norms, np.log(_MOST_WEIGHT)))
    return np.column_stack([np.ones(shape[0]), weights])


def ranks_of(draws: Floats, generator: np.random.Generator) -> Indices:
    """Along the last axis, from 0. Ties fall at random, or tied counts would seem to move together."""
    order = np.lexsort((generator.random(draws.shape), draws))
    return np.argsort(order)


def normal_scores(ranks: Indices) -> Floats:
    from scipy.special import ndtri

    count = ranks.shape[-1]
    return np.asarray(ndtri((np.arange(count) + 0.5) / count)[ranks])
