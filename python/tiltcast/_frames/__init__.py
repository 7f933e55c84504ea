"""Long tables in, long tables out."""

from tiltcast._frames.aggregate import aggregate_frame
from tiltcast._frames.backtest import backtest_frame
from tiltcast._frames.forecast import forecast_frame
from tiltcast._frames.reconcile import reconcile_frame

__all__ = ["aggregate_frame", "backtest_frame", "forecast_frame", "reconcile_frame"]
