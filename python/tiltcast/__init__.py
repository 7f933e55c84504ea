"""Exact reconciliation of count and proportion forecasts."""

from tiltcast import baselines, models, scores, simulate
from tiltcast._backtest import Backtest, backtest
from tiltcast._convolve import convolve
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
from tiltcast._errors import InputError, LimitError, UnreachableError, UnreachableWarning
from tiltcast._forecast import Diagnostics, Forecast
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import reconcile
from tiltcast._tilt import tilt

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
    "LimitError",
    "NegativeBinomial",
    "Normal",
    "Pmf",
    "Poisson",
    "Quantiles",
    "Samples",
    "UnreachableError",
    "UnreachableWarning",
    "backtest",
    "baselines",
    "concat",
    "convolve",
    "from_scipy",
    "models",
    "reconcile",
    "scores",
    "simulate",
    "tilt",
]
