"""Whether the outcomes fall where the forecasts say that they should."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import numbers, refuse
from tiltcast._base.errors import InputError
from tiltcast._hierarchy import Hierarchy
from tiltcast._views.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 500


def calibration(
    pit: ArrayLike, levels: Hierarchy | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The empirical CDF of the PIT values, for each level. A calibrated forecast follows the diagonal.

    A curve that starts above the diagonal and ends below it shows too narrow a forecast.

    Args:
        pit: A row for each node, as from `scores.pit` or `Backtest.pit`.
        levels: The hierarchy, or a label for each row.
        ax: Matplotlib axes; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the levels do not fit the rows, or there are no values.
    """
    values = np.atleast_1d(numbers(pit, "pit"))
    refuse((values < 0) | (values > 1), values, "pit", "PIT values lie from 0 to 1")
    given = levels.levels if isinstance(levels, Hierarchy) else levels
    labels = np.array(["all nodes"] * len(values) if given is None else list(map(str, given)))
    if len(labels) != len(values):
        raise InputError(f"pit has {len(values):,} rows, but there are levels for {len(labels):,} nodes")
    if np.isnan(values).all():
        raise InputError("pit holds no values")

    ax = axes(ax, (4.8, 4.8))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--")
    for level, colour in zip(dict.fromkeys(labels), cycle([BLUE, ORANGE, GREEN, RED, PINK, SKY, INK])):
        own = values[labels == level]
        own = np.sort(own[~np.isnan(own)])
        if own.size:
            x = np.concatenate([[0], own[:: -(-own.size // _MOST_POINTS)], [1]])
            below = np.searchsorted(own, x, side="right") / own.size
            ax.step(
                x,
                below,
                where="post",
                color=colour,
                linewidth=1.7,
                label=f"{plain(level)} (n = {own.size:,})",
            )
    ax.set(
        xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="quantile level", ylabel="share of outcomes below"
    )
    ax.set_title("Calibration", loc="left")
    ax.legend(frameon=False, loc="best")
    return ax
