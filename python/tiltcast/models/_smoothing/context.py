"""The default model with what a caller knows of the series, behind the plain `fit` that every model has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats
from tiltcast._distributions import Distribution
from tiltcast._hierarchy import Hierarchy
from tiltcast.models._protocol import Model
from tiltcast.models._smoothing.fitted import FittedSmoothing
from tiltcast.models._smoothing.model import Smoothing

# Lengths are used unless the data are this much likelier without them, in log likelihood.
_DOUBT = 1.0
# The question is put to this many of the first series, which are a hierarchy's largest.
_SERIES = 16


def in_hierarchy(model: Model, hierarchy: Hierarchy) -> Model:
    """The model, told that the rows it will be given are this hierarchy's nodes, if it can use that."""
    return InContext(model, hierarchy) if type(model) is Smoothing else model


@dataclass(frozen=True)
class InContext:
    model: Smoothing
    hierarchy: Hierarchy | None
    calendar: tuple[float, ...] = ()
    first_day: int | None = None
    has_lengths: bool = False
    """Whether the first regressor is really the steps' lengths, which so get cut at each origin too."""
    is_summed: bool = False
    """Whether each step is a sum over its length, so that the data need not be asked."""

    def fit(self, y: Floats, /, *, regressors: ArrayLike | None = None) -> FittedInContext:
        lengths, regressors = _parted(regressors) if self.has_lengths else (None, regressors)
        if lengths is not None and not (self.is_summed or _follows(y[:_SERIES], lengths)):
            lengths = None
        fitted = self.model._fit(y, self.hierarchy, regressors, lengths, self.calendar, self.first_day)
        return FittedInContext(fitted, self.has_lengths)


@dataclass(frozen=True)
class FittedInContext:
    fitted: FittedSmoothing
    has_lengths: bool

    @property
    def residuals(self) -> Floats:
        return self.fitted.residuals

    def carryover(self, horizon: int) -> Floats:
        return self.fitted.carryover(horizon)

    def forecast(self, horizon: int, /, *, regressors: ArrayLike | None = None) -> Distribution:
        lengths, regressors = _parted(regressors) if self.has_lengths else (None, regressors)
        lengths = lengths if self.fitted._record.unit_length else None
        return self.fitted.forecast(horizon, regressors=regressors, lengths=lengths)


def _parted(regressors: ArrayLike | None) -> tuple[Floats, Floats | None]:
    """From (series or 1, time, columns), the first column and the others."""
    columns = np.asarray(regressors, np.float64)
    return columns[0, :, 0], columns[..., 1:] if columns.shape[2] > 1 else None


def _follows(values: Floats, lengths: Floats) -> bool:
    """Whether the series are flows, such as sales, and not stocks, which a longer month does not raise."""
    changes = np.diff(np.log(np.where(values > 0, values, np.nan)), axis=1)
    seen = ~np.isnan(changes)
    counts = seen.sum(axis=1)

    def log_spread(steps: Floats) -> Floats:
        steps = np.where(seen, steps, 0)
        squares = (steps**2).sum(axis=1) - steps.sum(axis=1) ** 2 / counts.clip(1)
        return np.asarray(np.log(squares.clip(1e-12)))

    evidence = counts / 2 * (log_spread(changes) - log_spread(changes - np.diff(np.log(lengths))))
    return bool(evidence.mean() > -_DOUBT)
