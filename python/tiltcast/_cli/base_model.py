"""The options that choose the base model, and the model that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import click
from click import Choice, FloatRange, IntRange, option

from tiltcast._base.errors import InputError
from tiltcast._cli.options import CommaList, together
from tiltcast.models import CountAutoregression, LogitARIMA, Model, Smoothing


class _Periods(CommaList):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        return [] if value == "none" else super().convert(value, param, ctx)


model_options = together(
    option(
        "--regressors",
        type=CommaList(),
        default="",
        metavar="COLUMNS",
        help="Columns that help to explain the values, such as a price or a holiday.",
    ),
    option(
        "--model",
        type=Choice(["smoothing", "autoregression", "arima"]),
        metavar="NAME",
        help="smoothing; autoregression, for counts; or arima, for rates.  [default: smoothing]",
    ),
    option(
        "--period",
        type=_Periods(FloatRange(2)),
        metavar="STEPS",
        help="The seasons' lengths, such as 7 or 24,168, or none.  [default: found]",
    ),
    option("--trend/--no-trend", default=None, help="Demand or forbid a slope.  [default: found]"),
    option(
        "--gain",
        type=FloatRange(0, 1, min_open=True),
        metavar="SHARE",
        help="How much of an error goes to the level.  [default: found]",
    ),
    option("--no-robust", is_flag=True, help="Let outliers move the level in full."),
    option(
        "--no-trim-zeros", is_flag=True, help="Never take a run of zeros to mean not yet open, or closed."
    ),
    option(
        "--support",
        type=Choice(["count", "proportion", "nonnegative", "real"]),
        metavar="NAME",
        help="count, proportion, nonnegative or real.  [default: the narrowest that holds the values]",
    ),
    option("--lags", type=IntRange(0), metavar="N", help="Use the autoregression, with this many lags."),
)


@dataclass(frozen=True)
class ModelChoice:
    model: str | None
    period: list[float] | None
    trend: bool | None
    gain: float | None
    no_robust: bool
    no_trim_zeros: bool
    support: Any
    lags: int | None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "ModelChoice":
        return cls(**{field.name: options.pop(field.name) for field in fields(cls)})

    def by_order(self, orders: Sequence[int], *, is_rates: bool) -> dict[int, Model] | Model | None:
        """A model for each temporal order, or None where every choice is left to the default."""
        if not (self.model or self.period is not None or self.lags is not None or self._overrides):
            return None
        models = {order: self._model(order, is_rates) for order in [1, *orders] if order > 0}
        return models if orders else models[1]

    @property
    def _overrides(self) -> dict[str, Any]:
        given = {"trend": self.trend, "gain": self.gain, "support": self.support}
        given |= {"robust": False} if self.no_robust else {}
        given |= {"trim_zeros": False} if self.no_trim_zeros else {}
        return {name: value for name, value in given.items() if value is not None}

    def _model(self, order: int, is_rates: bool) -> Model:
        periods = [period / order for period in self.period or () if period >= 2 * order]
        name = self.model or ("smoothing" if self.lags is None else "autoregression")
        if self.lags is not None and (is_rates or name != "autoregression"):
            raise InputError("--lags is for the autoregression, which forecasts counts.")
        if name == "smoothing":
            return Smoothing("auto" if self.period is None else periods or None, **self._overrides)
        if self._overrides:
            raise InputError(
                f"The {name} model has no choice of {' or '.join(self._overrides)}; smoothing does."
            )
        if len(self.period or ()) > 1:
            raise InputError(f"The {name} model takes one --period.")
        period = periods[0] if periods else None
        if name == "autoregression":
            if is_rates:
                raise InputError("The autoregression forecasts counts. For rates, use smoothing or arima.")
            return CountAutoregression(1 if self.lags is None else self.lags, period=period)
        if period and period % 1:
            raise InputError(f"For ARIMA, --period must be a whole number of steps, not {period:g}.")
        return LogitARIMA(period=int(period) if period else None)
