"""One node's forecast over its steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats, numbers, share
from tiltcast._base.errors import InputError
from tiltcast._base.extras import require
from tiltcast._distributions import Distribution
from tiltcast._views.style import BLUE, INK, axes, node_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan(
    forecast: Distribution,
    node: str | int | None = None,
    *,
    history: ArrayLike | None = None,
    actual: ArrayLike | None = None,
    times: ArrayLike | None = None,
    coverage: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Axes | None = None,
) -> Axes:
    """A node's median and central intervals at each step.

    Args:
        forecast: Any distribution shaped (nodes,) or (nodes, steps).
        node: A name or a row number; by default the first row.
        history: The node's own past, or a row for every node.
        actual: The outcomes, likewise.
        times: The history's times, then the steps'.
        coverage: The probabilities of the intervals.
        ax: Matplotlib axes; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If there is no such node, or the lengths do not fit.
    """
    row, title = node_of(forecast, node)
    if len(forecast.shape) > 2:
        raise InputError(f"forecast must be shaped (nodes,) or (nodes, steps), not {forecast.shape}")
    shares = np.array(sorted((share(each, "coverage") for each in np.ravel(coverage)), reverse=True))
    levels = np.concatenate([[0.5], 0.5 - shares / 2, 0.5 + shares / 2])
    quantiles = forecast[row].quantile(levels).reshape(-1, len(levels)).T
    steps = quantiles.shape[1]
    past = np.empty(0) if history is None else _series(history, "history", row, len(forecast))
    x = np.arange(-len(past), steps) if times is None else np.asarray(times)
    if x.shape != (len(past) + steps,):
        raise InputError(
            f"times must cover {len(past):,} steps of history and {steps:,} of forecast, not {x.size:,}"
        )
    outcomes = None if actual is None else _series(actual, "actual", row, len(forecast))
    if outcomes is not None and len(outcomes) != steps:
        raise InputError(f"actual has {len(outcomes):,} values for {steps:,} steps")

    ax = axes(ax)
    ahead = x[len(past) :]
    if len(past):
        ax.plot(x[: len(past)], past, color=INK, linewidth=1.1, label="history")
    blue = np.array(require("matplotlib.colors", "plot").to_rgb(BLUE))
    bands = zip(shares, *np.split(quantiles[1:], 2), np.linspace(0.16, 0.5, len(shares)), strict=True)
    for covered, low, high, depth in bands:
        style: dict[str, Any] = {"color": tuple(1 - depth * (1 - blue)), "label": f"{100 * covered:g}%"}
        if steps > 1:
            ax.fill_between(ahead, low, high, linewidth=0, **style)
        else:
            ax.vlines(ahead, low, high, linewidth=8, **style)
    ax.plot(ahead, quantiles[0], color=BLUE, linewidth=1.8, marker="_" * (steps == 1), label="median")
    if outcomes is not None:
        ax.plot(ahead, outcomes, "o", color=INK, markersize=3, label="outcome")
    if x.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
    elif (dates := require("matplotlib.dates", "plot")) and isinstance(
        ax.xaxis.get_major_locator(), dates.DateLocator
    ):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel("step" if times is None else "")
    ax.set_title(title, loc="left")
    # Beside a lone chart there is room; in a grid the legend would cover a neighbour.
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1) if len(ax.figure.axes) == 1 else None)
    return ax


def _series(values: ArrayLike, name: str, row: int, nodes: int) -> Floats:
    array = np.atleast_1d(numbers(values, name))
    if array.ndim > 2 or (array.ndim == 2 and len(array) != nodes):
        raise InputError(f"{name} must be one series, or have {nodes:,} rows, not shape {array.shape}")
    return array if array.ndim == 1 else array[row]
