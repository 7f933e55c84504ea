"""From long tables to labelled forecasts, and back to tables."""

from tiltcast._frames.aggregate import aggregate_frame
from tiltcast._frames.backtest import backtest_frame
from tiltcast._frames.forecast import forecast, forecast_frame
from tiltcast._frames.labelled import LabelledForecast
from tiltcast._frames.reconcile import reconcile_forecasts, reconcile_frame

__all__ = [
    "LabelledForecast",
    "aggregate_frame",
    "backtest_frame",
    "forecast",
    "forecast_frame",
    "reconcile_forecasts",
    "reconcile_frame",
]
