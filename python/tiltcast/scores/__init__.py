"""Proper scores and calibration. Outcomes come first, lower is better, and a missing outcome scores NaN."""

from tiltcast.scores._crps import crps
from tiltcast.scores._diebold_mariano import DieboldMariano, diebold_mariano
from tiltcast.scores._joint import energy, variogram
from tiltcast.scores._marginal import brier, coverage, interval, log_score, pinball, pit

__all__ = [
    "DieboldMariano",
    "brier",
    "coverage",
    "crps",
    "diebold_mariano",
    "energy",
    "interval",
    "log_score",
    "pinball",
    "pit",
    "variogram",
]
