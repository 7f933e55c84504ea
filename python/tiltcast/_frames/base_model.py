"""Fitting a base model to every node of a table's history."""

from __future__ import annotations

import inspect
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._base.errors import InputError, listing
from tiltcast._distributions import Distribution
from tiltcast._distributions.support import Support
from tiltcast._frames.history import History
from tiltcast._frames.keys import named
from tiltcast.models import CountAutoregression, LogitARIMA, Model, Smoothing
from tiltcast.models._protocol import checked_model
from tiltcast.models._smoothing.context import InContext
from tiltcast.models._smoothing.inputs import RULES, outside, support_of


@dataclass(frozen=True)
class Prepared:
    """A model and its regressors, shaped (nodes or 1, past and future steps, columns)."""

    model: Model
    regressors: Floats | None

    @classmethod
    def of(
        cls,
        model: Model | None,
        history: History,
        horizon: int,
        regressors: Floats | None = None,
        threads: int | None = None,
        *,
        is_lone: bool = False,
        order: int = 1,
    ) -> Prepared:
        """`Smoothing` is told the calendar and the hierarchy. Its steps are sums of `order`."""
        model = Smoothing() if model is None else checked_model(model)
        if type(model) is not Smoothing:
            _check_for(model, history, regressors is not None)
            return cls(model, regressors)
        model = copy(model)
        model.threads = threads if model.threads is None else model.threads
        if model.support is None:
            kinds: tuple[Support, ...] = ("proportion" if history.is_rates else "count", "nonnegative")
            model.support = support_of(history.values, kinds)
        _refuse_outside(history, model.support, RULES[model.support])
        lengths = (
            None
            if history.is_rates or model.support == "proportion" or order > 1
            else history.step_lengths(horizon)
        )
        if lengths is not None:
            first = np.broadcast_to(
                lengths[:, None], (1 if regressors is None else len(regressors), len(lengths), 1)
            )
            regressors = first if regressors is None else np.concatenate([first, regressors], axis=2)
        hierarchy = None if is_lone else history.hierarchy(slice(-1, None))
        calendar = tuple(season / order for season in history.seasons)
        return cls(
            InContext(
                model, hierarchy, calendar, _first_day(history), lengths is not None, history.is_summed
            ),
            regressors,
        )

    def base(self, series: Floats, names: tuple[str, ...], horizon: int, order: int = 1) -> Base:
        """Fits `series`, which are sums of `order` steps, and forecasts `horizon` such sums."""
        if unseen := [names[node] for node in np.flatnonzero(np.isnan(series).all(axis=1))]:
            length = f" over {order} whole steps" if order > 1 else ""
            raise InputError(f"There is no known value{length} to fit a model to for {listing(unseen)}")
        before: dict[str, Floats] = {}
        after: dict[str, Floats] = {}
        if self.regressors is not None:
            # The last rows, since a lone series' root is left out.
            known = self.regressors[-len(series) :, -(series.shape[1] + horizon) * order :]
            if order > 1:
                known = known.reshape(len(known), -1, order, known.shape[2]).mean(axis=2)
            before, after = {"regressors": known[:, :-horizon]}, {"regressors": known[:, -horizon:]}
        with named(series=lambda node: repr(names[node])):
            # Another's model might change what it is given.
            fitted = self.model.fit(series if isinstance(self.model, InContext) else series.copy(), **before)
            forecast = fitted.forecast(horizon, **after)
        if not isinstance(forecast, Distribution) or forecast.shape != (len(series), horizon):
            raise InputError(f"The model's forecast must be a distribution shaped {(len(series), horizon)}")
        return Base(forecast, fitted)


@dataclass(frozen=True)
class Base:
    """Every node's base forecast, and what else its model can tell the reconciler."""

    forecast: Distribution
    fitted: Any

    @property
    def residuals(self) -> Floats | None:
        return getattr(self.fitted, "residuals", None)

    @property
    def carryover(self) -> Floats | None:
        return self.fitted.carryover(self.forecast.shape[1]) if hasattr(self.fitted, "carryover") else None


def _first_day(history: History) -> int | None:
    dates = history.calendar.local(np.zeros(1, np.intp))
    return None if dates is None else int((dates[0] - np.datetime64("2000-03-01")) // np.timedelta64(1, "D"))


def _check_for(model: Model, history: History, has_regressors: bool) -> None:
    """Models check their input too, but know no names or times."""
    if isinstance(model, CountAutoregression):
        cause = "counts are whole numbers from 0 up"
        if not (history.values < 0).any():
            cause += ". For rates, set `weight` to the column of their exposures"
        _refuse_outside(history, "count", cause)
    elif isinstance(model, LogitARIMA):
        _refuse_outside(
            history,
            "proportion",
            "rates lie between 0 and 1. Give them as plain fractions, "
            "or give the counts and set `per` to the column of their exposures",
        )
    if has_regressors:
        try:
            inspect.signature(model.fit).bind(None, regressors=None)
        except TypeError:
            raise InputError(f"{type(model).__name__} takes no regressors") from None


def _refuse_outside(history: History, support: Support, cause: str) -> None:
    values = history.values
    if (is_bad := outside(values, support)).any():
        node, step = np.argwhere(is_bad)[-1]  # the last is a leaf, if any leaf is to blame
        raise InputError(f"{history.place(node, step)} is {values[node, step]:g}, but {cause}")
