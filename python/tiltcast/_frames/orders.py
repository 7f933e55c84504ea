"""Sums over time: their base forecasts, and the structure that ties them to the steps."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tiltcast._base.columns import Floats, Indices
from tiltcast._distributions import Distribution, concat
from tiltcast._distributions.support import Support
from tiltcast._hierarchy import Hierarchy
from tiltcast.models._smoothing.families import on_support


def past_sums(series: Floats, order: int) -> Floats:
    """Blocks end where the history ends, so none is unfinished; the oldest steps are left over."""
    nodes, length = series.shape
    return np.asarray(series[:, length % order :].reshape(nodes, length // order, order).sum(axis=2))


def future_sums(steps: Distribution, carryover: Floats, order: int, support: Support) -> Distribution:
    """The sums of each `order` steps of the paths that have these marginals and this carryover."""
    nodes, horizon = steps.shape
    # `reach[node, h, j]` is how much of the surprise at step j is left at step h.
    reach = sliding_window_view(np.pad(carryover, ((0, 0), (horizon - 1, 0))), horizon, axis=1)[..., ::-1]
    scales = np.sqrt(steps.var() / np.cumsum(carryover**2, axis=1))
    blocks = (nodes, horizon // order, order)
    loadings = np.einsum("nbk,nbkj->nbj", scales.reshape(blocks), reach.reshape(*blocks, horizon))
    return on_support(steps.mean().reshape(blocks).sum(axis=2), (loadings**2).sum(axis=2), support)


def across_time(
    hierarchy: Hierarchy | None, orders: Sequence[int], bases: Sequence[Distribution]
) -> tuple[Hierarchy, Distribution, Distribution, Indices]:
    """The structure, its bottom and upper forecasts, and the position in it of each node's every block.

    `bases` are shaped (nodes, blocks), for each of `orders` and then for single steps.
    """
    nodes, horizon = bases[-1].shape
    parts, index, count = [], [], 0
    for base in bases:
        parts.append(base[tuple(np.indices(base.shape).reshape(2, -1))])
        index.append(count + np.arange(nodes * base.shape[1]).reshape(base.shape))
        count += index[-1].size
    structure = Hierarchy.temporal(horizon, orders)
    is_leaf = np.zeros((nodes, len(structure.nodes)), bool)
    is_leaf[0 if hierarchy is None else len(hierarchy.upper) :, -horizon:] = True
    if hierarchy is not None:
        structure = hierarchy.cross(structure, separator=" @ ")
    joined, cells = concat(parts), np.hstack(index)
    positions = np.argsort(np.argsort(is_leaf.ravel(), kind="stable"))
    return structure, joined[cells[is_leaf]], joined[cells[~is_leaf]], positions
