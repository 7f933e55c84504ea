"""The modules that older pickles name, and where their contents are now."""

import sys
from types import ModuleType
from typing import Any

from tiltcast._base import errors, problem
from tiltcast._base.arguments import Floats, aligned
from tiltcast._distributions import convolve, tilt
from tiltcast._distributions.base import Distribution, decoded
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import Diagnostics, Forecast
from tiltcast._reconcile.saving import first_solution_of
from tiltcast._reconcile.solutions import SOLUTIONS, Aggregates


def _forecast(
    hierarchy: Hierarchy, encoded: Any, upper: Distribution, gamma: Floats, statuses: bytes
) -> Forecast:
    given = encoded._replace(
        edges=tuple(map(aligned, encoded.edges)),
        leaves=decoded(encoded.leaves),
        means=aligned(encoded.means),
        bases=encoded.bases and (decoded(encoded.bases[0]), aligned(encoded.bases[1])),
        leaf_tilts=None if encoded.leaf_tilts is None else aligned(encoded.leaf_tilts),
    )
    solution = SOLUTIONS[first_solution_of(given.method)](given, Aggregates(upper._batch, gamma, statuses))
    return Forecast._solved(hierarchy, solution, None)


def register_old_names() -> None:
    forecast = ModuleType("tiltcast._forecast")
    vars(forecast).update(_unpickled=_forecast, Diagnostics=Diagnostics, Forecast=Forecast)
    moved = {"errors": errors, "problem": problem, "convolve": convolve, "tilt": tilt, "forecast": forecast}
    sys.modules.update({f"tiltcast._{name}": module for name, module in moved.items()})
