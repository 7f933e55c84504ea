"""New values for a hub's samples, so that each id is still one trajectory and the locations' add up.

A leaf's draws are replaced by its reconciled quantiles, in the same order of size. That keeps how its steps
move together. An aggregate's are the sums of its leaves'.
"""

import numpy as np

from tiltcast._base.columns import Floats, Indices
from tiltcast._frames.sources import draw_slots
from tiltcast._frames.trajectories import normal_scores, ranks_of
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import Forecast

# Ids that the locations share are trusted unless their sums have under this share of the total's variance.
_LEAST_VARIANCE = 0.5
# Halving the weight of the shared score this often finds it to 0.002, far within the noise of 100 draws.
_HALVINGS = 9


def reconciled_samples(
    forecast: Forecast, cells: Indices, ids: Indices, given: Floats, is_joint: bool, seed: int
) -> Floats:
    """One value for each of `given`, which belong to these cells and ids. Ids are matched in order."""
    hierarchy, generator = forecast.hierarchy, np.random.default_rng(seed)
    slots, uppers = draw_slots(cells, ids), len(hierarchy.upper)
    count = int(slots.max()) + 1
    shape = (len(hierarchy.nodes), int(np.prod(forecast.shape[1:])), count)
    template, named = np.full(shape, np.nan), np.full(shape, -1)
    template.reshape(-1, count)[cells, slots], named.reshape(-1, count)[cells, slots] = given, ids
    drawn = forecast.sample(count, seed=seed).reshape(shape)
    lacking = np.isnan(template).any(axis=2, keepdims=True)
    # A leaf without samples of its own, such as a remainder, rises and falls with the total.
    template = np.where(lacking, np.where(lacking[:1], drawn, template[:1]), template)
    ranks = ranks_of(template, generator)
    values = np.take_along_axis(forecast.quantile((np.arange(count) + 0.5) / count).reshape(shape), ranks, 2)
    if forecast.is_coherent:
        leaves, wanted = values[uppers:], float(np.ravel(forecast.var()[0]).sum())
        named = named[uppers:][~lacking[uppers:].any(axis=(1, 2))]
        is_shared = is_joint and bool((named == named[:1]).all())
        if not is_shared or _total_variance(hierarchy, leaves) < _LEAST_VARIANCE * wanted:
            scores = normal_scores(ranks_of(drawn[uppers:], generator)).sum(axis=1)
            leaves = _matched(hierarchy, leaves, normal_scores(ranks[uppers:]).sum(axis=1), scores, wanted)
        values = hierarchy.aggregate(leaves)
    return np.asarray(values.reshape(-1, count)[cells, slots])


def _total_variance(hierarchy: Hierarchy, leaves: Floats) -> float:
    return float(hierarchy.aggregate(leaves)[0].var(axis=1).sum())


def _matched(hierarchy: Hierarchy, leaves: Floats, sizes: Floats, scores: Floats, wanted: float) -> Floats:
    """Reorders each leaf's whole trajectories, so that their `sizes` rank as the joint draws' `scores` do.

    A trajectory's size tells only so much about any one step, which leaves the total too narrow. A score that
    all leaves share makes up for it, with the weight that gives the total the `wanted` variance.
    """
    by_size, shared = np.argsort(sizes, axis=1), scores.mean(axis=0)

    def reordered(weight: float) -> Floats:
        places = np.argsort(np.argsort((1 - weight) * scores + weight * shared, axis=1), axis=1)
        return np.take_along_axis(leaves, np.take_along_axis(by_size, places, axis=1)[:, None], axis=2)

    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _total_variance(hierarchy, reordered(middle)) < wanted else (low, middle)
        )
    return reordered(high if low else 0)
