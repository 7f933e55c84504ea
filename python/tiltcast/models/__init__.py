"""Base models: from the history of each series to its own forecast distribution."""

from tiltcast.models._count_autoregression import CountAutoregression, FittedCountAutoregression
from tiltcast.models._logit_arima import FittedLogitARIMA, LogitARIMA
from tiltcast.models._protocol import FittedModel, Model
from tiltcast.models._smoothing import FittedSmoothing, Smoothing

__all__ = [
    "CountAutoregression",
    "FittedCountAutoregression",
    "FittedLogitARIMA",
    "FittedModel",
    "FittedSmoothing",
    "LogitARIMA",
    "Model",
    "Smoothing",
]
