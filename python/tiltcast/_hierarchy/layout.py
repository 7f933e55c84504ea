"""A hierarchy as names and index arrays, and the checks that every constructor shares."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy.edges import Edges, Floats, Indices, compress, find_cycle, parents_of

ROUNDING = 1e-12


class Layout(NamedTuple):
    """What `Hierarchy` is built from: one entry for each (parent, part) pair, in any order.

    `parents` indexes `upper`, and `parts` indexes `upper` followed by `bottom`.
    """

    upper: Sequence[str]
    bottom: Sequence[str]
    parents: Indices
    parts: Indices
    weights: Floats | None = None  # (edges,) or (edges, steps); None means ones
    levels: Sequence[str] | None = None  # a label for each node; None means by depth
    # Set this where every part is a leaf: a tree is then looked for, its weights matched to this tolerance.
    nest_within: float | None = None


def check_distinct(nodes: Sequence[str]) -> None:
    if len(set(nodes)) < len(nodes):
        repeated = [name for name, count in Counter(nodes).items() if count > 1]
        raise InputError(f"Node names must be distinct, but there are duplicates: {listing(repeated)}")


def checked_edges(layout: Layout, nodes: Sequence[str]) -> Edges:
    if not len(layout.upper):
        raise InputError("A hierarchy needs at least one aggregate")
    parents, parts = np.asarray(layout.parents, np.int64), np.asarray(layout.parts, np.int64)
    weights = np.ones(len(parts)) if layout.weights is None else np.asarray(layout.weights, np.float64)
    edges = compress(len(layout.upper), parents, parts, weights[:, None] if weights.ndim == 1 else weights)
    check_weights(edges, nodes)
    return edges


def check_weights(edges: Edges, nodes: Sequence[str]) -> None:
    """Every aggregate has parts, and every weight is finite and not zero."""
    empty = np.flatnonzero(np.diff(edges.offsets) == 0).tolist()
    if empty:
        names = listing((nodes[i] for i in empty), len(empty))
        raise InputError(f"These aggregates are empty, with no children or only zero weights: {names}")
    bad = ~np.isfinite(edges.weights) | (edges.weights == 0)
    if bad.any():
        edge, step = divmod(int(bad.argmax()), bad.shape[1])
        part, parent = nodes[edges.parts[edge]], nodes[parents_of(edges)[edge]]
        when = f" at step {step}" if bad.shape[1] > 1 else ""
        value = str(edges.weights[edge, step]).replace("nan", "NaN")
        raise InputError(
            f"The weight of {part!r} in {parent!r}{when} is {value}; a weight must be finite and not zero"
        )


def check_acyclic(edges: Edges, depth: Indices, nodes: Sequence[str]) -> None:
    if depth.min() < 0:
        cycle = [repr(nodes[node]) for node in find_cycle(edges, depth)]
        shown = cycle if len(cycle) <= 10 else [*cycle[:8], "...", cycle[-1]]
        raise InputError(f"The hierarchy has a cycle: {' -> '.join(shown)}")
