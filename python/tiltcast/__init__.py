"""Exact reconciliation of count and proportion forecasts."""

from tiltcast import models, scores
from tiltcast._errors import InputError, LimitError, UnreachableError, UnreachableWarning

__all__ = [
    "InputError",
    "LimitError",
    "UnreachableError",
    "UnreachableWarning",
    "models",
    "scores",
]
