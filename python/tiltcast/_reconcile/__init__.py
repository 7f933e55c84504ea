"""From base forecasts and a hierarchy to a `Forecast`."""

from tiltcast._reconcile.forecast import Diagnostics, Forecast
from tiltcast._reconcile.methods import METHODS
from tiltcast._reconcile.run import reconcile

__all__ = ["METHODS", "Diagnostics", "Forecast", "reconcile"]
