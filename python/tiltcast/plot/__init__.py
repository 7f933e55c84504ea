"""Plots, which need the `plot` extra. Each draws on `ax` or a new figure, and returns the axes."""

from tiltcast._views.fan import fan
from tiltcast.plot._calibration import calibration
from tiltcast.plot._densities import densities
from tiltcast.plot._tree import tree

__all__ = ["calibration", "densities", "fan", "tree"]
