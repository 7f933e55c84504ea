"""The work for one origin. It and its arguments pickle, so that another process can do it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tiltcast import baselines, scores
from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import reconcile
from tiltcast._reconcile.units import in_one_unit
from tiltcast.models import FittedModel, Model

Method = str | Callable[[Hierarchy, Distribution, Distribution], Distribution]
Score = str | Callable[[Floats, Distribution], Any]

DEFAULT = "default"
_MINT = {f"mint_{weights}": weights for weights in ("ols", "structural", "variance", "shrink")}
BASELINES = ("base", "buis", "logit_mint", *_MINT)
SCORES = ("crps", "brier", "log_score", "interval", "energy", "variogram")


@dataclass(frozen=True)
class Settings:
    """What all origins share."""

    model: Model
    methods: Mapping[str, Method]
    scores: Mapping[str, Score]
    coverage: float
    draws: int
    seed: int
    is_default_optional: bool
    """Whether to leave `default` out where it would only repeat `blend`."""


class Split(NamedTuple):
    """The data on either side of one origin."""

    origin: int
    hierarchy: Hierarchy
    past: Floats
    actual: Floats
    regressors: tuple[Floats, Floats] | None


class Outcome(NamedTuple):
    """How one method did at one origin."""

    scores: dict[str, Floats]
    mean: Floats
    covered: Floats
    pit: Floats


def evaluate(settings: Settings, split: Split) -> dict[str, Outcome]:
    """Fits, forecasts, and scores every method. All methods share the origin's seeds."""
    seeds = np.random.SeedSequence([settings.seed, split.origin]).generate_state(3).tolist()
    stage = "the model"
    try:
        fitted, base = _base_forecast(settings.model, split)
        outcomes = {}
        for name, method in settings.methods.items():
            stage = f"method {name!r}"
            if method == DEFAULT and settings.is_default_optional and not _learned(fitted, split):
                continue
            with in_one_unit():
                forecast = _apply(method, split, fitted, base, seeds[0])
            _check_shape(forecast, split)
            outcomes[name] = Outcome(
                _scores(settings, split.actual, forecast, seeds[1]),
                forecast.mean(),
                scores.coverage(split.actual, forecast, settings.coverage),
                scores.pit(split.actual, forecast, seed=seeds[2]),
            )
    except InputError as error:
        raise type(error)(f"At origin {split.origin}, in {stage}: {error}") from error
    return outcomes


def _base_forecast(model: Any, split: Split) -> tuple[FittedModel, Distribution]:
    before, after = ({}, {}) if split.regressors is None else ({"regressors": x} for x in split.regressors)
    # A copy, as a view would let the model reach the future or change the history.
    fitted = model.fit(split.past.copy(), **before)
    base = fitted.forecast(split.actual.shape[1], **after)
    _check_shape(base, split)
    return fitted, base


def _check_shape(forecast: object, split: Split) -> None:
    if not isinstance(forecast, Distribution) or forecast.shape != split.actual.shape:
        found = f"{type(forecast).__name__} shaped {getattr(forecast, 'shape', ())}"
        raise InputError(f"the forecast must be a distribution shaped {split.actual.shape}, not a {found}")


def _learned(fitted: Any, split: Split) -> dict[str, Any]:
    """Whichever of `reconcile`'s residuals and carryover the fitted model offers."""
    found = {"residuals": getattr(fitted, "residuals", None)}
    if hasattr(fitted, "carryover"):
        found["carryover"] = fitted.carryover(split.actual.shape[1])
    return {name: value for name, value in found.items() if value is not None}


def _apply(method: Method, split: Split, fitted: object, base: Distribution, seed: int) -> Distribution:
    hierarchy = split.hierarchy
    upper, bottom = base[: len(hierarchy.upper)], base[len(hierarchy.upper) :]
    if callable(method):
        return method(hierarchy, bottom, upper)
    if method == "base":
        return base
    if method == "buis":
        return baselines.buis(hierarchy, bottom, upper, seed=seed)
    if method == "logit_mint":
        residuals = getattr(fitted, "logit_residuals", None)
        if residuals is None:
            raise InputError("the fitted model must have logit_residuals, as LogitARIMA's has")
        return baselines.logit_mint(hierarchy, bottom, upper, residuals, seed=seed)
    if method in _MINT:
        return baselines.mint(
            hierarchy, bottom, upper, getattr(fitted, "residuals", None), weights=_MINT[method]
        )
    if method == DEFAULT:
        return reconcile(hierarchy, bottom, upper, **_learned(fitted, split))
    return reconcile(hierarchy, bottom, upper, method=method)


def _scores(settings: Settings, actual: Floats, forecast: Distribution, seed: int) -> dict[str, Floats]:
    found, draws = {}, None
    for name, score in settings.scores.items():
        if callable(score):
            value = score(actual, forecast)
        elif score in ("energy", "variogram"):
            draws = forecast.sample(settings.draws, seed=seed) if draws is None else draws
            value = (
                scores.energy(actual, draws, fair=True)
                if score == "energy"
                else scores.variogram(actual, draws)
            )
        elif score == "interval":
            value = scores.interval(actual, forecast, settings.coverage)
        else:
            value = getattr(scores, score)(actual, forecast)
        found[name] = np.asarray(value, dtype=np.float64)
        if found[name].shape not in (actual.shape, actual.shape[1:]):
            shapes = f"{actual.shape} or {actual.shape[1:]}, not {found[name].shape}"
            raise InputError(f"score {name!r} must be shaped {shapes}")
    return found
