"""Forecasts of counts and rates that add up."""

from typing import TYPE_CHECKING, Any

from tiltcast import baselines, models, plot, scores, simulate
from tiltcast._backtest import Backtest, backtest
from tiltcast._base.errors import InputError, LimitError, UnreachableError, UnreachableWarning
from tiltcast._distributions import (
    Beta,
    Binomial,
    Distribution,
    Gamma,
    Inflated,
    NegativeBinomial,
    Normal,
    Pmf,
    Poisson,
    Quantiles,
    Samples,
    concat,
    from_scipy,
)
from tiltcast._distributions.convolve import convolve
from tiltcast._distributions.tilt import tilt
from tiltcast._examples import example
from tiltcast._hierarchy import Hierarchy
from tiltcast._moved import register_old_names
from tiltcast._reconcile import Diagnostics, Forecast, reconcile

if TYPE_CHECKING:
    from tiltcast._frames.aggregate import aggregate_frame
    from tiltcast._frames.backtest import backtest_frame
    from tiltcast._frames.forecast import forecast, forecast_frame
    from tiltcast._frames.labelled import LabelledForecast
    from tiltcast._frames.reconcile import reconcile_forecasts, reconcile_frame

__all__ = [
    "Backtest",
    "Beta",
    "Binomial",
    "Diagnostics",
    "Distribution",
    "Forecast",
    "Gamma",
    "Hierarchy",
    "Inflated",
    "InputError",
    "LabelledForecast",
    "LimitError",
    "NegativeBinomial",
    "Normal",
    "Pmf",
    "Poisson",
    "Quantiles",
    "Samples",
    "UnreachableError",
    "UnreachableWarning",
    "aggregate_frame",
    "backtest",
    "backtest_frame",
    "baselines",
    "concat",
    "convolve",
    "example",
    "forecast",
    "forecast_frame",
    "from_scipy",
    "models",
    "plot",
    "reconcile",
    "reconcile_forecasts",
    "reconcile_frame",
    "scores",
    "simulate",
    "tilt",
]

register_old_names()
del register_old_names

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """The frame functions load on first use, so that the array API does not wait for narwhals."""
        if name not in __all__:
            raise AttributeError(f"module 'tiltcast' has no attribute {name!r}")
        from tiltcast import _frames

        return getattr(_frames, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
