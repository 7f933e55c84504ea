"""What reconciliation did to one node."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tiltcast._base.errors import InputError
from tiltcast._reconcile.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def densities(
    forecast: Forecast,
    node: str | int | None = None,
    *,
    step: int = 0,
    actual: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A node's base forecast, the sum of its leaves' base forecasts, and the reconciled one, at one step.

    A leaf has no convolved curve, and a bare base mean is a line.

    Args:
        forecast: What `reconcile` returned.
        node: A name or a row number; by default the first row.
        step: The step, from 0.
        actual: The outcome, to mark.
        ax: Matplotlib axes; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If there is no such node or step.
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"forecast must be a Forecast from reconcile, not a {type(forecast).__name__}")
    drawn: Axes = forecast.plot(node, step=step, actual=actual, ax=ax)
    return drawn
