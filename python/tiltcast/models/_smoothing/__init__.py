"""The default base model."""

from tiltcast.models._smoothing.fitted import FittedSmoothing
from tiltcast.models._smoothing.model import Smoothing

__all__ = ["FittedSmoothing", "Smoothing"]
