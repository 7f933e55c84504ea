"""What a base model must offer."""

from typing import Protocol, runtime_checkable

from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution


@runtime_checkable
class FittedModel(Protocol):
    """A model that has seen the history."""

    def forecast(self, horizon: int, /) -> Distribution:
        """The next `horizon` steps, shaped (series, horizon)."""


@runtime_checkable
class Model(Protocol):
    """Any object with this `fit` is a base model; it need not inherit from anything."""

    def fit(self, y: Floats, /) -> FittedModel:
        """Fits each row of `y`, shaped (series, time) with NaN for missing values. Leaves `self` as it is."""


def checked_model(model: object) -> Model:
    if isinstance(model, type) or not isinstance(model, Model):
        raise InputError(f"model must be an object with a fit method, like Smoothing(), not {model!r}")
    return model
