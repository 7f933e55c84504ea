"""Automatic ARIMA on the logit of a proportion."""

from __future__ import annotations

import warnings
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats, refuse, whole_number
from tiltcast._base.errors import InputError
from tiltcast._base.extras import require
from tiltcast._distributions import Beta
from tiltcast.models._history import read_history, read_horizon

# How far from the edge a series is put when it never leaves the edge.
_DEFAULT_MARGIN = 1e-6
# Beyond this, a float cannot tell a proportion from 1.
_LARGEST_LOGIT = 36.0
_Z_80 = NormalDist().inv_cdf(0.9)


class LogitARIMA:
    """statsforecast's AutoARIMA on the logit of each series, then a Beta by the delta method.

    With `m` and `s` the forecast's mean and standard deviation on the logit scale, the Beta has mean
    ``μ = expit(m)`` and standard deviation ``μ (1 − μ) s``. Its variance is held to half of ``μ (1 − μ)``,
    the bound that no Beta reaches.

    A rate of exactly 0 has no logit. It is replaced by half the series' smallest rate strictly between 0 and
    1, which is half an event if that rate was one event; a rate of 1 likewise. A series with no such rate is
    put 1e-6 from the edge. Gaps are interpolated on the logit scale, and missing values at the end are
    forecast through.

    Needs the `models` extra.

    Parameters
    ----------
    period
        The length of the season in steps.
    options
        Passed to `statsforecast.models.AutoARIMA`, such as ``max_p=2``.
    """

    def __init__(self, *, period: int | None = None, **options: Any) -> None:
        self.period = None if period is None else whole_number(period, "period")
        self.options = options

    def fit(self, y: ArrayLike) -> FittedLogitARIMA:
        """Fits every row of `y`: proportions shaped (series, time) or (time,), NaN where missing."""
        history = read_history(y, fewest=3)
        refuse((history < 0) | (history > 1), history, "y", "proportions lie from 0 to 1, or are NaN")
        return FittedLogitARIMA(self, history)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"LogitARIMA(period={self.period}{options})"


class FittedLogitARIMA:
    """What `LogitARIMA.fit` returns.

    Attributes
    ----------
    orders
        Each series' (p, d, q).
    logit_residuals
        The one-step errors on the logit scale, shaped like the history and NaN where it is, as
        `baselines.logit_mint` takes them.
    """

    def __init__(self, model: LogitARIMA, history: Floats) -> None:
        auto_arima = require("statsforecast.models", "models").AutoARIMA
        self._arimas: list[Any] = []
        self._unseen: list[int] = []
        self.logit_residuals = np.full(history.shape, np.nan)
        rows = zip(np.atleast_2d(history), np.atleast_2d(self.logit_residuals), strict=True)
        for index, (rates, residuals) in enumerate(rows):
            seen = np.flatnonzero(~np.isnan(rates))
            logits = np.interp(np.arange(seen[0], seen[-1] + 1), seen, _logits(rates[seen]))
            arima = auto_arima(**{"season_length": model.period or 1, **model.options})
            try:
                # The search tries orders that do not fit, and warns of each.
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    arima.fit(logits)
            except (ArithmeticError, RuntimeError, ValueError) as error:
                raise InputError(f"No ARIMA model fits series {index}: {error}") from error
            residuals[seen] = arima.model_["residuals"][seen - seen[0]]
            self._arimas.append(arima)
            self._unseen.append(len(rates) - 1 - int(seen[-1]))
        self.orders = [tuple(int(arima.model_["arma"][i]) for i in (0, 5, 1)) for arima in self._arimas]

    def forecast(self, horizon: int = 1) -> Beta:
        """The next `horizon` steps, shaped (series, horizon)."""
        horizon = read_horizon(horizon, len(self._arimas))
        centre, spread = np.empty((2, len(self._arimas), horizon))
        for index, (arima, unseen) in enumerate(zip(self._arimas, self._unseen, strict=True)):
            predicted = arima.predict(unseen + horizon, level=[80])
            centre[index] = np.asarray(predicted["mean"])[unseen:]
            spread[index] = (np.asarray(predicted["hi-80"])[unseen:] - centre[index]) / _Z_80
        mean = 1 / (1 + np.exp(-centre.clip(-700, _LARGEST_LOGIT)))
        bound = mean * (1 - mean)
        sd = np.minimum(bound * spread, np.sqrt(bound / 2))
        shape = (*self.logit_residuals.shape[:-1], horizon)
        return Beta.from_moments(mean.reshape(shape), sd.reshape(shape))

    def __repr__(self) -> str:
        return f"<FittedLogitARIMA of {len(self._arimas):,} series>"


def _logits(rates: Floats) -> Floats:
    inside = rates[(rates > 0) & (rates < 1)]
    low, high = (inside.min() / 2, (1 - inside.max()) / 2) if inside.size else (_DEFAULT_MARGIN,) * 2
    odds: Floats = np.where(rates == 0, low, np.where(rates == 1, 1 - high, rates))
    odds /= np.where(rates == 1, high, 1 - odds)
    return np.log(odds)
