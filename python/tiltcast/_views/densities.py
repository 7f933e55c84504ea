"""What reconciliation did to one node."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tiltcast._base.arguments import Floats, numbers
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution
from tiltcast._views.style import BLUE, GREY, INK, ORANGE, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS, _MOST_BARS = 400, 60
_STYLES: dict[str, dict[str, Any]] = {
    "base": {"color": ORANGE, "linewidth": 1.6},
    "convolved": {"color": GREY, "linewidth": 1.4, "linestyle": "--"},
    "reconciled": {"color": BLUE, "linewidth": 2.4, "zorder": 1.5},
}


def draw_densities(
    curves: dict[str, Distribution],
    target: float,
    actual: float | None,
    title: str,
    method: str,
    ax: Axes | None,
) -> Axes:
    """The `reconciled` curve, with any `base` and `convolved` ones. `target` is a bare base mean, or NaN."""
    outcome = numbers(np.nan if actual is None else actual, "actual")
    if outcome.ndim or np.isinf(outcome):
        raise InputError("actual must be one finite number: the outcome for this node and step")
    is_count = bool(curves["reconciled"].is_count)
    edges = _edges(curves, [float(outcome), target], is_count)

    ax = axes(ax)
    for name, distribution in curves.items():
        # Differences of the CDF show atoms and poles as the mass that they hold.
        heights = np.diff(distribution.cdf(edges)) / np.diff(edges)
        if is_count and len(heights) <= _MOST_BARS:
            x, heights = np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)
        else:
            x = (edges[1:] + edges[:-1]) / 2
        ax.plot(
            x,
            heights,
            label=f"reconciled ({method})" if name == "reconciled" else name,
            **_STYLES[name],
        )
        if name == "reconciled":
            ax.fill_between(x, heights, color=BLUE, alpha=0.15, linewidth=0)
    if not np.isnan(target):
        ax.axvline(target, label="base mean", **_STYLES["base"])
    if not np.isnan(outcome):
        ax.axvline(float(outcome), label="outcome", color=INK, linewidth=1.2, linestyle=":")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, None), ylabel="probability" if is_count else "density")
    ax.set_title(title, loc="left")
    ax.locator_params(axis="x", nbins=6, integer=is_count)
    ax.legend(edgecolor="none", framealpha=0.9)
    return ax


def _edges(curves: dict[str, Distribution], marks: list[float], is_count: bool) -> Floats:
    """Bins over the curves' bulk. A base forecast that has blown up does not squeeze the others."""
    spans = {name: curve.quantile([0.002, 0.998]) for name, curve in curves.items()}
    base = spans.pop("base", spans["reconciled"])
    core = np.concatenate(list(spans.values()))
    reach = 2 * np.ptp(core) + is_count * 5
    points = np.concatenate([core, base.clip(core.min() - reach, core.max() + reach), marks])
    low, high = np.nanmin(points), np.nanmax(points)
    margin = 0.03 * (high - low) or 0.01 * abs(high) or 0.01
    if not is_count:
        return np.linspace(low - margin, high + margin, _MOST_BINS + 1)
    low, high = max(np.floor(low - margin), min(np.floor(low), 0)), np.ceil(high + margin)
    width = np.ceil((high - low + 1) / _MOST_BINS)
    return np.asarray(np.arange(low, high + width + 1, width) - 0.5)
