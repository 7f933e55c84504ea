"""Log-linear autoregression for counts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers, refuse, seed_number, whole_number
from tiltcast._base.errors import InputError, LimitError
from tiltcast._base.threads import thread_count
from tiltcast._distributions import NegativeBinomial
from tiltcast.models._history import read_history, read_horizon
from tiltcast.models._regressors import closed_positions, join_columns, read_regressors, seasonal_waves

_LONGEST_LAG = 10_000
_MOST_TERMS = 500
_MOST_PATH_VALUES = 2**26
_ESTIMATES = np.array(["plain", "shrunk", "damped", "all_zero"])  # in the order of Rust's `Estimate`


class CountAutoregression:
    """Log-linear autoregression for counts (Fokianos and Tjøstheim 2011), one fit a series.

    ``log μ[t] = c + Σ β log(1 + y[t − k]) + Σ α log μ[t − l] + seasonal waves + regressors``

    The coefficients maximise the Poisson likelihood, and the negative binomial's size makes Pearson's
    statistic equal its degrees of freedom, as in R's tscount.

    Parameters
    ----------
    lags, mean_lags
        The lags `k` of the counts and `l` of the mean. A number `p` means 1 to `p`; a list gives them.
    period
        The length of the season in steps, such as 7 or 52.18, or a list of several.
    harmonics
        How many sine and cosine pairs describe each season; never more than half its period.
    family
        "negative_binomial" falls to Poisson for each series that shows no overdispersion.
    threads
        The most threads to use.

    Examples
    --------
    >>> fitted = CountAutoregression(lags=2).fit([[3, 0, 4, 6, 2, 5], [0, 0, 1, 0, float("nan"), 0]])
    >>> fitted.forecast(4).shape
    (2, 4)
    """

    def __init__(
        self,
        lags: int | Sequence[int] = 1,
        *,
        mean_lags: int | Sequence[int] = 0,
        period: float | Sequence[float] | None = None,
        harmonics: int = 3,
        family: Literal["negative_binomial", "poisson"] = "negative_binomial",
        threads: int | None = None,
    ) -> None:
        if family not in ("negative_binomial", "poisson"):
            raise InputError(f"family must be 'negative_binomial' or 'poisson', not {family!r}")
        periods = numbers(() if period is None else period, "period")
        refuse(~(np.isfinite(periods) & (periods >= 2)), periods, "period", "a season takes 2 steps or more")
        self.lags = _read_lags(lags, "lags")
        self.mean_lags = _read_lags(mean_lags, "mean_lags")
        self.period = tuple(periods.ravel().tolist())
        self.harmonics = whole_number(harmonics, "harmonics", most=_MOST_TERMS)
        self.family = family
        self.threads = threads

    def fit(self, y: ArrayLike, *, regressors: ArrayLike | None = None) -> FittedCountAutoregression:
        """Fits every row of `y`, shaped (series, time) or (time,), with NaN where a count is missing.

        `regressors` is (series, time, columns), or (time, columns) or (time,) if all series share it.
        """
        history = read_history(y)
        is_bad = (history < 0) | (history > 2**53) | (history > np.floor(history))
        refuse(is_bad, history, "y", "counts are whole numbers from 0 to 2^53, or NaN where missing")
        return FittedCountAutoregression(self, history, regressors)

    def __repr__(self) -> str:
        season = f", period={self.period}, harmonics={self.harmonics}" if self.period else ""
        lags = f"lags={self.lags}, mean_lags={self.mean_lags}"
        return f"CountAutoregression({lags}{season}, family={self.family!r})"


class FittedCountAutoregression:
    """What `CountAutoregression.fit` returns.

    Attributes
    ----------
    terms
        The name of each coefficient.
    coefficients
        Shaped (series, terms).
    size
        Each series' negative binomial size: infinite for a Poisson, and never below 0.05.
    status
        For each series: "plain" (maximum likelihood), "shrunk" (too little information, so a prior pulled
        the slopes towards 0), "damped" (explosive, so pulled back to stationarity) or "all_zero".
    """

    def __init__(self, model: CountAutoregression, history: Floats, regressors: ArrayLike | None) -> None:
        self._closed = closed_positions(np.atleast_2d(history), model.period)
        self._counts = np.where(self._is_closed(0, history.shape[-1]), np.nan, np.atleast_2d(history))
        self._regressors = read_regressors(regressors, *self._counts.shape)
        self._waves = seasonal_waves(model.period, model.harmonics)
        self._lags = (model.lags, model.mean_lags)
        self._threads = model.threads
        self.terms = (
            "intercept",
            *(f"lag {lag}" for lag in model.lags),
            *(f"mean lag {lag}" for lag in model.mean_lags),
            *self._waves,
            *(f"regressor {index}" for index in range(self._regressors.shape[1])),
        )
        if len(self.terms) > _MOST_TERMS:
            raise LimitError(f"The model may have at most {_MOST_TERMS} terms, not {len(self.terms):,}")
        data = (self._counts, join_columns(self._waves, self._regressors))
        threads = thread_count(self._threads)
        coefficients, size, estimates = _core.fit_autoregression(data, self._lags, len(self._waves), threads)
        batch = history.shape[:-1]
        self.coefficients = coefficients.reshape(*batch, -1)
        self.size = np.full(batch, np.inf) if model.family == "poisson" else size.reshape(batch)
        self.status = _ESTIMATES[estimates].reshape(batch)

    def forecast(
        self,
        horizon: int = 1,
        *,
        regressors: ArrayLike | None = None,
        paths: int = 2000,
        seed: int | None = 0,
    ) -> NegativeBinomial:
        """The next `horizon` steps, shaped (series, horizon); a size of infinity is a Poisson.

        A step that depends on no unseen count is exact. Any other is the negative binomial with the mean and
        variance found on `paths` simulated futures. No mean exceeds 5 × (1 + the series' largest count).
        `regressors` holds their values over the horizon, shaped as in `fit`.
        """
        series = len(self._counts)
        horizon = read_horizon(horizon, series)
        longest = max((1, *self._lags[0], *self._lags[1]))
        paths = whole_number(paths, "paths", 2, _MOST_PATH_VALUES // longest)
        future = read_regressors(regressors, series, horizon)
        if future.shape[1] != self._regressors.shape[1]:
            raise InputError(
                f"The model was fitted with {self._regressors.shape[1]} regressors, "
                f"but the forecast was given {future.shape[1]}"
            )
        # Unpickled arrays may be misaligned, which `numbers` mends.
        mean, size = _core.forecast_autoregression(
            (numbers(self._counts, "y"), join_columns(self._waves, self._regressors, future)),
            self._lags,
            numbers(self.coefficients, "coefficients").reshape(series, -1),
            numbers(self.size, "size").reshape(series),
            (horizon, paths, seed_number(seed)),
            thread_count(self._threads),
        )
        mean = np.where(self._is_closed(self._counts.shape[1], horizon), 0, mean.reshape(series, horizon))
        shape = (*self.size.shape, horizon)
        return NegativeBinomial(mean.reshape(shape), size.reshape(shape))

    def _is_closed(self, first: int, steps: int) -> NDArray[np.bool_]:
        is_closed = np.zeros((1, steps), bool)
        # A model that was pickled by the first release has no such attribute.
        for closed in getattr(self, "_closed", ()):
            is_closed = is_closed | closed[:, np.arange(first, first + steps) % closed.shape[1]]
        return is_closed

    def __repr__(self) -> str:
        return f"<FittedCountAutoregression of {len(self._counts):,} series: {', '.join(self.terms)}>"


def _read_lags(lags: int | Sequence[int], name: str) -> tuple[int, ...]:
    if not isinstance(lags, Iterable):
        return tuple(range(1, whole_number(lags, name, 0, _MOST_TERMS) + 1))
    return tuple(sorted({whole_number(lag, f"each of {name}", 1, _LONGEST_LAG) for lag in lags}))
