"""Exact reconciliation of count and proportion forecasts."""

from tiltcast import models, scores, simulate
from tiltcast._errors import InputError, LimitError, UnreachableError, UnreachableWarning
from tiltcast._hierarchy import Hierarchy

__all__ = [
    "Hierarchy",
    "InputError",
    "LimitError",
    "UnreachableError",
    "UnreachableWarning",
    "models",
    "scores",
    "simulate",
]
