"""The hierarchy as a radial tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.arguments import Floats, numbers, row_labels
from tiltcast._base.errors import InputError, listing
from tiltcast._base.extras import require
from tiltcast._hierarchy import Hierarchy
from tiltcast._hierarchy.edges import parents_of
from tiltcast._views.style import BLUE, INK, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEAF_LABELS, _MOST_UPPER_LABELS = 130, 30


def tree(
    hierarchy: Hierarchy, values: ArrayLike | Mapping[str, float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The root in the middle and the leaves around it.

    Leaves are labelled if there are at most 130, and aggregates from the top down for as long as they fit.

    Args:
        hierarchy: A tree.
        values: A number for each node, which colours it: in the order of `hierarchy.nodes`, or as a mapping
            or a pandas Series with the nodes' names.
        ax: Matplotlib axes; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the hierarchy is no tree, or `values` does not match its nodes.
    """
    if not isinstance(hierarchy, Hierarchy) or not hierarchy.is_tree:
        raise InputError(
            "Only a Hierarchy that is a tree can be drawn; draw crossed columns one chain at a time"
        )
    nodes, uppers = hierarchy.nodes, len(hierarchy.upper)
    colours = None if values is None else numbers(_in_order(values, nodes), "values")
    if colours is not None and colours.shape != (len(nodes),):
        raise InputError(f"values must have one number for each of {len(nodes):,} nodes, not {colours.shape}")
    parent = np.full(len(nodes), -1)
    parent[hierarchy._edges.parts] = parents_of(hierarchy._edges)
    angle, depth = _places(hierarchy, parent)
    radius = (depth / depth.max()) ** 0.7
    x, y = radius * np.cos(angle), radius * np.sin(angle)

    ax = axes(ax, (7.0, 7.0))
    crowding = min(1.0, 60 / len(hierarchy.bottom))
    branches = _branches(angle, radius, parent)
    widths = np.where(np.flatnonzero(parent >= 0) < uppers, 1.0, max(0.2, crowding**0.5))
    lines = require("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(branches, colors="#B4BCC4", linewidths=widths, zorder=1))
    sizes = np.where(np.arange(len(nodes)) < uppers, 45 * crowding**0.2, max(1.0, 22 * crowding))
    dots = ax.scatter(x, y, sizes, BLUE if colours is None else colours, linewidths=0, zorder=2)
    if colours is not None:
        ax.figure.colorbar(dots, ax=ax, shrink=0.5)

    labels = [
        name.removeprefix(nodes[above] + "/") if above >= 0 else name
        for name, above in zip(nodes, parent.tolist(), strict=True)
    ]
    fits = np.cumsum(np.bincount(depth[:uppers])) <= _MOST_UPPER_LABELS
    for node in np.flatnonzero(fits[depth[:uppers]]).tolist():
        _label(ax, labels[node], angle[node], radius[node], is_leaf=False)
    reach = 1.05
    if len(hierarchy.bottom) <= _MOST_LEAF_LABELS:
        for node in range(uppers, len(nodes)):
            _label(ax, labels[node], angle[node], radius[node], is_leaf=True)
        reach += 0.027 * min(max(map(len, labels[uppers:])), 30)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    return ax


def _in_order(values: Any, nodes: Sequence[str]) -> Any:
    names = list(values) if isinstance(values, Mapping) else row_labels(values)
    if names is None:
        return values
    if unknown := sorted(set(names).difference(nodes)):
        raise InputError(f"values has labels that are no nodes: {listing(unknown)}")
    if absent := set(nodes).difference(names):
        raise InputError(f"values has no number for {listing(sorted(absent))}")
    return [values[node] for node in nodes]


def _places(hierarchy: Hierarchy, parent: NDArray[np.int64]) -> tuple[Floats, NDArray[np.int64]]:
    """Each node's angle and ring. Leaves go clockwise from the top, with a gap between families."""
    offsets, parts, _ = hierarchy._edges
    roots = np.flatnonzero(parent < 0).tolist()
    slot, depth = np.zeros(len(parent)), np.full(len(parent), int(len(roots) > 1))
    visited, waiting, used, family = [], roots[::-1], 0.0, -1
    while waiting:
        node = waiting.pop()
        if node < len(hierarchy.upper):
            children = parts[offsets[node] : offsets[node + 1]]
            depth[children] = depth[node] + 1
            waiting += children[::-1].tolist()
            visited.append((node, children))
        else:
            used += 1.0 if parent[node] == family else 1.7
            slot[node], family = used, parent[node]
    for node, children in reversed(visited):
        slot[node] = (slot[children].min() + slot[children].max()) / 2
    return np.pi / 2 - 2 * np.pi * (slot - 0.85) / used, depth


def _branches(angle: Floats, radius: Floats, parent: NDArray[np.int64]) -> Floats:
    """A curve from each parent to its child that leaves and arrives along a radius."""
    child = np.flatnonzero(parent >= 0)
    above, along = parent[child], np.linspace(0, 1, 24)
    start = np.where(radius[above] > 0, angle[above], angle[child])[:, None]
    turned = start + (angle[child][:, None] - start) * along**2 * (3 - 2 * along)
    out = radius[above][:, None] + (radius[child] - radius[above])[:, None] * along
    return np.stack([out * np.cos(turned), out * np.sin(turned)], axis=-1)


def _label(ax: Axes, label: str, angle: float, radius: float, *, is_leaf: bool) -> None:
    """A leaf's label points outwards. An aggregate's lies on the branch that leads to it."""
    text = plain(label if len(label) <= 30 else label[:29] + "…")
    backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
    style: dict[str, Any] = {"va": "center", "size": 8, "color": INK}
    if not is_leaf:
        style |= {"bbox": backing, "color": BLUE}
    if radius == 0:
        ax.text(0, 0.07, text, ha="center", weight="bold", **style)
        return
    radius += 0.035 if is_leaf else -0.05
    is_left = np.cos(angle) < 0
    style |= {"rotation": np.degrees(angle) + 180 * is_left, "rotation_mode": "anchor"}
    ax.text(
        radius * np.cos(angle),
        radius * np.sin(angle),
        text,
        ha="right" if is_left == is_leaf else "left",
        **style,
    )
