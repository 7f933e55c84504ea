"""Sparse rows of weighted parts, and the graph algorithms on them. Nothing here recurses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.errors import LimitError

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]

MOST_WEIGHTS = 200_000_000


class Edges(NamedTuple):
    """One compressed row for each aggregate. Nodes are numbered aggregates first, then leaves."""

    offsets: Indices  # (aggregates + 1,)
    parts: Indices  # (edges,)
    weights: Floats  # (edges, 1), or (edges, steps)


def check_size(weights: int) -> None:
    if weights > MOST_WEIGHTS:
        raise LimitError(f"The hierarchy needs {weights:,} weights, and the limit is {MOST_WEIGHTS:,}")


def compress(aggregates: int, parents: Indices, parts: Indices, weights: Floats) -> Edges:
    """Rows from edges in any order. The edges of one row keep their order."""
    order = np.argsort(parents, kind="stable")
    offsets = np.zeros(aggregates + 1, np.int64)
    np.cumsum(np.bincount(parents, minlength=aggregates), out=offsets[1:])
    return Edges(offsets, parts[order].astype(np.int64, copy=False), np.ascontiguousarray(weights[order]))


def parents_of(edges: Edges) -> Indices:
    """The row of each edge."""
    return np.repeat(np.arange(len(edges.offsets) - 1, dtype=np.int64), np.diff(edges.offsets))


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """`range(start, start + length)` for each pair, end to end."""
    shifts: Indices = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return shifts + np.arange(len(shifts))


def depths(edges: Edges) -> Indices:
    """Each aggregate's longest distance from a root, or -1 on and below a cycle."""
    aggregates = len(edges.offsets) - 1
    inner = np.flatnonzero(edges.parts < aggregates)
    bounds, parts = np.searchsorted(inner, edges.offsets).tolist(), edges.parts[inner].tolist()
    waiting = np.bincount(edges.parts[inner], minlength=aggregates).tolist()
    depth = [-1 if count else 0 for count in waiting]
    queue = [node for node, count in enumerate(waiting) if not count]
    for node in queue:
        for part in parts[bounds[node] : bounds[node + 1]]:
            waiting[part] -= 1
            if not waiting[part]:
                # The queue is in order of depth, so the last parent is the deepest.
                depth[part] = depth[node] + 1
                queue.append(part)
    return np.array(depth, np.int64)


def find_cycle(edges: Edges, depth: Indices) -> list[int]:
    """The nodes of one cycle, each followed by its child and the first repeated last."""
    parents = parents_of(edges)
    stuck = depth[parents] < 0
    parent = dict(zip(edges.parts[stuck].tolist(), parents[stuck].tolist(), strict=True))
    seen: dict[int, int] = {}
    node = int(depth.argmin())
    while node not in seen:
        seen[node] = len(seen)
        node = parent[node]
    return [node, *reversed(list(seen)[seen[node] :])]


def merged(aggregates: int, parents: Indices, parts: Indices, weights: Floats) -> Edges:
    """Rows sorted by part, with the weights of repeated edges added up."""
    keys = parents * (parts.max() + 1) + parts
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    kept = order[firsts]
    return compress(aggregates, parents[kept], parts[kept], np.add.reduceat(weights[order], firsts))


def flattened(edges: Edges) -> Edges:
    """Each aggregate's leaves, in order, with their total weights.

    Every round puts each part's own row in its place, which halves the depth.
    """
    aggregates = len(edges.offsets) - 1
    while True:
        parents, inner = parents_of(edges), edges.parts < aggregates
        rows = edges.parts[inner]
        lengths = np.diff(edges.offsets)[rows]
        check_size(int(lengths.sum() + (~inner).sum()) * edges.weights.shape[1])
        below = ranges(edges.offsets[rows], lengths)
        with np.errstate(over="ignore", invalid="ignore"):
            products = np.repeat(edges.weights[inner], lengths, axis=0) * edges.weights[below]
            edges = merged(
                aggregates,
                np.concatenate([parents[~inner], np.repeat(parents[inner], lengths)]),
                np.concatenate([edges.parts[~inner], edges.parts[below]]),
                np.concatenate([edges.weights[~inner], products]),
            )
        if edges.parts.min() >= aggregates:
            return edges


def nested(rows: Edges, tolerance: float) -> Edges | None:
    """The tree whose leaf rows these are, or None if there is none.

    List the rows that hold a leaf, longest first. In a tree each is the parent of the next, and all the
    leaves of a row agree on its parent and on its weight there.
    """
    aggregates = len(rows.offsets) - 1
    owners = parents_of(rows)
    # Of two rows with the same leaves the earlier is the parent, unless the other way keeps weights whole.
    whole = np.array_equal(rows.weights, np.rint(rows.weights))
    size = np.maximum.reduceat(np.abs(rows.weights[:, 0]), rows.offsets[:-1]) * whole
    rank = np.argsort(np.lexsort((-size, -np.diff(rows.offsets))))
    order = np.argsort(rows.parts * aggregates + rank[owners], kind="stable")
    same_leaf = np.diff(rows.parts[order]) == 0
    above = np.full(len(order), -1)
    above[order[1:][same_leaf]] = order[:-1][same_leaf]

    parent = np.where(above < 0, -1, owners[above])
    first = rows.offsets[:-1]
    if not np.array_equal(parent, parent[first][owners]):
        return None
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        ratio = np.where(above[:, None] < 0, 1.0, rows.weights[above] / rows.weights)
        if not (np.abs(ratio / ratio[first][owners] - 1) <= tolerance).all():
            return None
    inner = np.flatnonzero(parent[first] >= 0)
    lowest = order[np.append(~same_leaf, True)]
    return compress(
        aggregates,
        np.concatenate([parent[first[inner]], owners[lowest]]),
        np.concatenate([inner, rows.parts[lowest]]),
        np.concatenate([ratio[first[inner]], rows.weights[lowest]]),
    )
