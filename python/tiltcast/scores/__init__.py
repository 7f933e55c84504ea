"""Proper scores and calibration. Outcomes come first, lower is better, and a missing outcome scores NaN."""

from tiltcast.scores._crps import crps
from tiltcast.scores._diebold_mariano import DieboldMariano, diebold_mariano
from tiltcast.scores._joint import energy, variogram

__all__ = [
    "DieboldMariano",
    "crps",
    "diebold_mariano",
    "energy",
    "variogram",
]
