"""The layout of the product of two hierarchies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiltcast._base.errors import InputError
from tiltcast._hierarchy.edges import Edges, check_size, parents_of
from tiltcast._hierarchy.layout import Layout


class Factor(NamedTuple):
    nodes: Sequence[str]
    levels: Sequence[str]
    edges: Edges


def crossed_layout(first: Factor, second: Factor, separator: str) -> Layout:
    """A node for each pair. A pair splits along `first` until that side is a leaf, then along `second`."""
    one, two = first.edges, second.edges
    counts = one.weights.shape[1], two.weights.shape[1]
    steps = max(counts)
    if min(counts) not in (1, steps):
        raise InputError(f"The weights of one hierarchy cover {counts[0]} steps, and the other's {counts[1]}")
    one_upper, two_upper, width = len(one.offsets) - 1, len(two.offsets) - 1, len(second.nodes)
    one_leaves = len(first.nodes) - one_upper
    check_size((len(one.parts) * width + one_leaves * len(two.parts)) * steps + len(first.nodes) * width)

    is_leaf = np.zeros((len(first.nodes), width), bool)
    is_leaf[one_upper:, two_upper:] = True
    pairs = np.argsort(is_leaf.ravel(), kind="stable")
    position = np.argsort(pairs).reshape(is_leaf.shape)
    aggregates = int(is_leaf.size - is_leaf.sum())

    def joined(left: Sequence[str], right: Sequence[str]) -> list[str]:
        labels = [f"{a}{separator}{b}" for a in left for b in right]
        return [labels[pair] for pair in pairs.tolist()]

    names = joined(first.nodes, second.nodes)
    weights = np.repeat(one.weights, width, axis=0), np.tile(two.weights, (one_leaves, 1))
    return Layout(
        names[:aggregates],
        names[aggregates:],
        np.concatenate([position[parents_of(one)], position[one_upper:, parents_of(two)]], axis=None),
        np.concatenate([position[one.parts], position[one_upper:, two.parts]], axis=None),
        np.concatenate([np.broadcast_to(part, (len(part), steps)) for part in weights]),
        joined(first.levels, second.levels),
    )
