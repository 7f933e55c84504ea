"""The public class."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.arguments import by_label
from tiltcast._base.cached import cached_property
from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy.children import children_layout
from tiltcast._hierarchy.crossing import Factor, crossed_layout
from tiltcast._hierarchy.edges import Edges, compress, depths, flattened, merged, nested, parents_of
from tiltcast._hierarchy.layout import Layout, check_acyclic, check_distinct, check_weights, checked_edges
from tiltcast._hierarchy.matrix import matrix_layout
from tiltcast._hierarchy.summation import Summation
from tiltcast._hierarchy.temporal import temporal_layout

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from tiltcast._hierarchy.paths import Levels

_LEVELS_SHOWN = 12


class Hierarchy:
    """Leaves `b`, and aggregates `u = A b` that are weighted sums of them.

    Build one with `from_children`, `from_matrix`, `from_frame` or `temporal`. It never changes afterwards.
    Two are equal when they have the same nodes in the same order, joined by the same weights.

    Examples:
        >>> h = Hierarchy.from_children({"US": ["West", "NY"], "West": ["CA", "OR"]})
        >>> h.nodes
        ('US', 'West', 'NY', 'CA', 'OR')
        >>> h.aggregate([1, 2, 3])
        array([6, 5, 1, 2, 3])
    """

    def __init__(self, layout: Layout) -> None:
        if not isinstance(layout, Layout):
            raise TypeError("Build a Hierarchy with from_children, from_matrix, from_frame or temporal")
        self._upper, self._bottom = tuple(layout.upper), tuple(layout.bottom)
        self._nodes = self._upper + self._bottom
        check_distinct(self._nodes)
        self._labels = None if layout.levels is None else tuple(layout.levels)
        # Sums use the weights as given. A tree found in them has ratios for weights, and those are rounded.
        self._given = checked_edges(layout, self._nodes)
        tree = None if layout.nest_within is None else nested(self._given, layout.nest_within)
        self._links = self._given if tree is None else tree
        self._depths = depths(self._links)
        check_acyclic(self._links, self._depths, self._nodes)
        self._is_tree = bool(np.bincount(self._links.parts).max() == 1)
        if not self._is_tree and self._given.weights.min() < 0:
            _ = self._leaf_rows  # weights can cancel, and that is refused now rather than on first use

    @classmethod
    def from_children(
        cls, children: Mapping[Any, Iterable[Any]], weights: Mapping[Any, ArrayLike] | None = None
    ) -> Hierarchy:
        """From a mapping of each parent to its children.

        `upper` follows the keys, and `bottom` the order in which the leaves first appear. Names become
        strings. There may be several roots. A child with several parents makes a structure that is no tree.

        Args:
            children: Each parent's children.
            weights: Maps a child to its weight in its parent: a number other than 0, or an array with one for
                each step. A child left out has weight 1.

        Returns:
            The hierarchy.

        Raises:
            InputError: For a cycle, a parent without children, or a bad weight, naming the node.
        """
        return cls(children_layout(children, weights))

    @classmethod
    def from_matrix(
        cls, A: Any, upper: Iterable[Any] | None = None, bottom: Iterable[Any] | None = None
    ) -> Hierarchy:
        """From a dense or SciPy-sparse matrix of real weights, aggregates by leaves.

        The rows may come in any order, which `upper` keeps. Without names, a pandas frame gives its labels
        and other matrices get `u0, u1, ...` and `b0, b1, ...`. The result is a tree if any two rows either
        share no leaf, or one is a multiple of the other on all of that other's leaves.

        Args:
            A: The weights.
            upper: The rows' names.
            bottom: The columns' names.

        Returns:
            The hierarchy.

        Raises:
            InputError: If a row is empty or not finite, or the names do not fit.
        """
        return cls(matrix_layout(A, upper, bottom))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        levels: Levels | None = None,
        weight: str | None = None,
        *,
        time: str | None = None,
        total: str | None = None,
    ) -> Hierarchy:
        """From the label columns of a pandas, Polars or PyArrow frame, with a total on top.

        Only combinations that occur become nodes, and a null label skips that level. Names are paths, such as
        `West/CA`, with a backslash before a label's own `/`. Nodes that would share a name are written
        `column=label`.

        Args:
            frame: The table. Without `levels`, it is hierarchicalforecast's `S_df`, or has the columns
                `parent`, `child` and optionally `weight`.
            levels: Nested columns from the top down, such as `["region", "state"]`. A list of such lists
                crosses them.
            weight: A column of exposures, summed for each leaf. It makes parents weighted averages.
            time: Makes the weights vary: one step for each value of this column, in order.
            total: The root's name, by default `Total`. That label counts as null.

        Returns:
            The hierarchy.

        Raises:
            InputError: If a column is absent or a weight is bad, naming it.
        """
        from tiltcast._hierarchy.frame import frame_layout

        return cls(frame_layout(frame, levels, weight, time, total))

    @classmethod
    def temporal(cls, period: int, orders: Iterable[int] | Mapping[str, int] | None = None) -> Hierarchy:
        """`period` consecutive leaves, summed in blocks of each length in `orders` (default: every divisor).

        Nodes run from the longest blocks to the leaves, each level in time order. The second block of three
        is named `k3-2`, or `quarter-2` if `orders` is a mapping such as `{"quarter": 3, "month": 1}`. The
        result is a tree if each order divides the next larger one.

        Args:
            period: How many steps.
            orders: The blocks' lengths, or a mapping of names to them.

        Returns:
            The hierarchy.

        Raises:
            InputError: If an order does not divide the period.
        """
        return cls(temporal_layout(period, orders))

    def cross(self, other: Hierarchy, *, separator: str = "/") -> Hierarchy:
        """A node for every pair of a node here and a node of `other`, such as a temporal hierarchy.

        Names and levels are joined by `separator`, and weights multiply. In `upper` and in `bottom`, `other`
        varies fastest, so leaf values shaped (leaves here, leaves of `other`) only need `ravel()`.

        Args:
            other: The other hierarchy.
            separator: What joins two names.

        Returns:
            The hierarchy.
        """
        if not isinstance(other, Hierarchy):
            raise InputError(f"A hierarchy can only be crossed with another, not a {type(other).__name__}")
        first, second = (Factor(h.nodes, h.levels, h._given) for h in (self, other))
        return type(self)(crossed_layout(first, second, separator))

    @property
    def upper(self) -> tuple[str, ...]:
        """The aggregates' names."""
        return self._upper

    @property
    def bottom(self) -> tuple[str, ...]:
        """The leaves' names."""
        return self._bottom

    @property
    def nodes(self) -> tuple[str, ...]:
        """`upper`, then `bottom`."""
        return self._nodes

    @property
    def is_tree(self) -> bool:
        """Whether every node has at most one parent. Several separate trees count as one."""
        return self._is_tree

    @property
    def levels(self) -> tuple[str, ...]:
        """A label for each of `nodes`: its columns or its temporal order where it has those.

        Otherwise roots are `level 0`, the aggregates under them `level 1` and so on, and leaves `bottom`.
        """
        if self._labels is None:
            names = [f"level {depth}" for depth in range(self._depths.max() + 1)]
            self._labels = tuple(names[d] for d in self._depths.tolist()) + ("bottom",) * len(self._bottom)
        return self._labels

    def children(self, node: str) -> tuple[str, ...]:
        """The nodes that this one is the weighted sum of. A leaf has none."""
        index = self._positions.get(str(node))
        if index is None:
            raise InputError(f"Unknown node {node!r}; the nodes are {listing(self._nodes, len(self._nodes))}")
        if index >= len(self._upper):
            return ()
        offsets, parts, _ = self._links
        return tuple(self._nodes[part] for part in parts[offsets[index] : offsets[index + 1]].tolist())

    def summing_matrix(self, step: int | None = None) -> csr_array:
        """The sparse matrix, nodes by leaves, that takes the leaves' values to every node's.

        Weights that vary by step need `step`.
        """
        from scipy import sparse

        offsets, parts, weights = self._leaf_rows
        steps, aggregates, leaves = weights.shape[1], len(self._upper), len(self._bottom)
        if steps > 1 and not (isinstance(step, Integral) and -steps <= step < steps):
            raise InputError(f"The weights vary by step, so step must be 0 to {steps - 1}, not {step!r}")
        data = np.concatenate([weights[:, step if steps > 1 else 0], np.ones(leaves)])
        columns = np.concatenate([parts - aggregates, np.arange(leaves)])
        bounds = np.concatenate([offsets, offsets[-1] + np.arange(1, leaves + 1)])
        return sparse.csr_array((data, columns, bounds), (aggregates + leaves, leaves))

    def aggregate(self, values: ArrayLike) -> NDArray[Any]:
        """Every node's value, from the leaves': shape (leaves, ...) to (nodes, ...).

        Where weights vary by step, the second axis is the step. Integers with whole weights stay integers. A
        NaN, as for a missing observation, makes the sums that hold it NaN.

        Args:
            values: A row for each leaf: in the order of `bottom`, or a pandas object that has their names.

        Returns:
            A row for each of `nodes`.

        Raises:
            InputError: If the rows do not fit the leaves.
        """
        return self._summation(by_label(values, self.bottom))

    @cached_property
    def _edges(self) -> Edges:
        """Each aggregate's children on a tree, and otherwise its leaves with their total weights."""
        return self._links if self._is_tree else self._leaf_rows

    @cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(self._nodes, range(len(self._nodes)), strict=True))

    @cached_property
    def _leaf_rows(self) -> Edges:
        rows = flattened(self._given)
        kept = rows.weights.any(axis=1)
        if not kept.all():
            rows = compress(len(self._upper), parents_of(rows)[kept], rows.parts[kept], rows.weights[kept])
        if not self._is_tree:
            check_weights(rows, self._nodes)
        return rows

    @cached_property
    def _summation(self) -> Summation:
        return Summation(self._given, len(self._bottom))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Hierarchy):
            return NotImplemented
        if (self._upper, self._bottom) != (other._upper, other._bottom):
            return False
        pair = self._edges, other._edges
        ours, theirs = (merged(len(self._upper), parents_of(e), e.parts, e.weights) for e in pair)
        return all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(self._nodes)

    def __getstate__(self) -> dict[str, Any]:
        return {
            k: v
            for k, v in vars(self).items()
            if not isinstance(getattr(type(self), k, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays that travelled out of band, as Dask's do, may be misaligned, and the core refuses those.
        for name, value in state.items():
            setattr(self, name, Edges._make(map(np.array, value)) if isinstance(value, Edges) else value)

    def __repr__(self) -> str:
        weights = self._given.weights
        facts = [
            "a tree" if self._is_tree else "grouped",
            f"{len(self._upper):,} aggregate{'s' * (len(self._upper) > 1)}",
            f"{len(self._bottom):,} {'leaves' if len(self._bottom) > 1 else 'leaf'}",
        ]
        if (weights != 1).any():
            facts.append("weighted" if weights.shape[1] == 1 else f"weighted over {weights.shape[1]:,} steps")
        counts = Counter(self.levels)
        shown = list(counts)[:_LEVELS_SHOWN]
        width, digits = max(map(len, shown)), len(f"{max(counts.values()):,}")
        lines = [f"Hierarchy: {', '.join(facts)}"]
        for level in shown:
            names = (node for node, label in zip(self._nodes, self.levels, strict=True) if label == level)
            lines.append(
                f"  {level:<{width}}  {counts[level]:>{digits},}  {listing(names, counts[level], 3)}"
            )
        if len(counts) > len(shown):
            lines.append(f"  and {len(counts) - len(shown):,} more levels")
        return "\n".join(lines)
