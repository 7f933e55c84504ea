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

    `actual` marks the outcome. A leaf has no convolved curve, and a bare base mean is a line.
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"forecast must be a Forecast from reconcile, not a {type(forecast).__name__}")
    drawn: Axes = forecast.plot(node, step=step, actual=actual, ax=ax)
    return drawn
