"""Forecasts that know their labels and times."""

from tiltcast._frames.labelled.contents import Piece, assembled
from tiltcast._frames.labelled.forecast import LabelledForecast

__all__ = ["LabelledForecast", "Piece", "assembled"]
