"""A reconciliation in the form that the core takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats

Indices = NDArray[np.int64]
Bases = tuple[_core.Batch, Indices]


STATUSES = ("unused", "ok", "edge", "unreachable")
UNREACHABLE = STATUSES.index("unreachable")


class Problem(NamedTuple):
    """All that a reconciliation depends on. Its arrays are its own, and never change."""

    edges: tuple[Indices, Indices, Floats]
    nodes: int
    steps: int
    leaves: _core.Batch
    means: Floats
    """The aggregates' base means, NaN where there is no forecast; shaped as the results are."""
    bases: Bases | None
    """The aggregates' base distributions, and for each mean the place of its own, or -1."""
    method: str
    tolerance: float
    leaf_tilts: Floats | None = None
    """Each leaf's tilt at each step, once `projection` has found them."""
