"""What the plots share."""

from __future__ import annotations

from math import prod
from numbers import Integral
from typing import TYPE_CHECKING, Any

from tiltcast._base.arguments import whole_number
from tiltcast._base.errors import InputError, listing
from tiltcast._base.extras import require
from tiltcast._distributions.base import Distribution, require_distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#8A8A8A", "#222222"


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 3.8)) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: Any) -> str:
    """Matplotlib would read the text between two dollar signs as a formula."""
    return str(label).replace("$", r"\$")


def node_of(forecast: Distribution, node: str | int | None) -> tuple[int, str]:
    """A node's row and title. None is the first row, which is the root of most hierarchies."""
    require_distribution(forecast, "forecast")
    names = forecast.names or [f"row {row}" for row in range(len(forecast) if forecast.shape else 0)]
    if isinstance(node, str) and node in names:
        return names.index(node), plain(node)
    if (node is None or isinstance(node, Integral)) and 0 <= (row := int(node or 0)) < len(names):
        return row, plain(names[row])
    raise InputError(f"There is no node {node!r}; the nodes are {listing(names)}")


def step_of(forecast: Distribution, step: int) -> int:
    steps = prod(forecast.shape[1:])
    if whole_number(step, "step", 0) >= steps:
        raise InputError(f"step must be below {steps:,}, not {step}")
    return step
