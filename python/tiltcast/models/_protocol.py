"""What a base model must offer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, runtime_checkable

from tiltcast._options import Floats

if TYPE_CHECKING:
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
