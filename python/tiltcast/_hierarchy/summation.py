"""Values at the leaves, carried up to every node."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.errors import InputError, LimitError
from tiltcast._hierarchy.edges import Edges, depths, ranges


class Summation:
    """Adds up one depth at a time, so the cost follows the edges and not the summing matrix."""

    def __init__(self, edges: Edges, leaves: int) -> None:
        self.edges, self.leaves, self.aggregates = edges, leaves, len(edges.offsets) - 1
        self.steps = edges.weights.shape[1]
        self.whole = np.array_equal(edges.weights, np.rint(edges.weights))
        depth, lengths = depths(edges), np.diff(edges.offsets)
        layers = np.split(np.argsort(-depth, kind="stable"), np.cumsum(np.bincount(depth)[:0:-1]))
        self.layers = [
            (rows, ranges(edges.offsets[rows], lengths[rows]), np.append(0, np.cumsum(lengths[rows])))
            for rows in layers
        ]

    def __call__(self, values: ArrayLike) -> NDArray[Any]:
        array = self._checked(values)
        if array.dtype.kind == "f" or not self.whole:
            return self._sum(array, self.edges.weights)
        sizes = np.abs(array.reshape(self.leaves, -1), dtype=float).max(axis=1, initial=1.0)
        bound = self._sum(sizes, np.abs(self.edges.weights).max(axis=1, keepdims=True)).max()
        if bound >= 2.0**63:
            raise LimitError("The sums may overflow 64-bit integers; pass the values as floats")
        return self._sum(array, self.edges.weights.astype(np.int64))

    def _checked(self, values: ArrayLike) -> NDArray[Any]:
        try:
            array = np.asarray(values)
            array = array.astype(np.float64) if array.dtype == object else array
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"values must be a rectangular array of numbers: {error}") from None
        if array.dtype.kind not in "biuf":
            raise InputError(f"values must be real numbers, not {array.dtype}")
        if array.shape[:1] != (self.leaves,):
            raise InputError(f"values has shape {array.shape}, but there are {self.leaves:,} leaves")
        if self.steps > 1 and array.ndim == 1:
            return np.broadcast_to(array[:, None], (self.leaves, self.steps))
        if self.steps > 1 and array.shape[1] != self.steps:
            raise InputError(f"values has shape {array.shape}, but the weights cover {self.steps} steps")
        return array

    def _sum(self, values: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
        from scipy.sparse import csr_array

        nodes, steps = self.aggregates + self.leaves, weights.shape[1]
        totals = np.zeros((nodes, *values.shape[1:]), weights.dtype)
        totals[self.aggregates :] = values
        flat = totals.reshape(nodes, -1)
        for rows, edges, offsets in self.layers if flat.size else ():
            parts, count = self.edges.parts[edges], len(edges)
            if steps == 1:
                flat[rows] = csr_array((weights[edges, 0], parts, offsets), (len(rows), nodes)) @ flat
            else:
                terms = flat[parts].reshape(count, steps, -1) * weights[edges, :, None]
                flat[rows] = np.add.reduceat(terms.reshape(count, -1), offsets[:-1])
        return totals
