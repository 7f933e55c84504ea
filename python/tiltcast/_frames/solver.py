"""Reconciling with a table's words in the messages."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tiltcast._base.arguments import Floats
from tiltcast._base.errors import UnreachableError, UnreachableWarning
from tiltcast._base.locations import OnUnreachable, check_policy, report_unreachable
from tiltcast._distributions import Distribution
from tiltcast._frames.keys import named
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import reconcile
from tiltcast._reconcile.forecast import Forecast


@dataclass(frozen=True)
class Solver:
    method: str | None
    fixed: Sequence[str]
    on_unreachable: OnUnreachable
    tolerance: float
    threads: int | None
    dependence: str | None = None

    def __post_init__(self) -> None:
        check_policy(self.on_unreachable)

    @property
    def takes_residuals(self) -> bool:
        """A named method keeps its numbers, so `projection` takes them only with fitted dependence."""
        return self.dependence == "fitted" or (self.method is None and self.dependence is None)

    def __call__(
        self,
        hierarchy: Hierarchy,
        bottom: Distribution,
        upper: Any,
        title: str,
        when: Callable[[int], str],
        residuals: Floats | None = None,
        carryover: Floats | None = None,
    ) -> Forecast:
        """`title` names the group, and `when` a step. Errors are left for the caller to put in its words."""
        options: dict[str, Any] = {**vars(self), "on_unreachable": "ignore"}
        if self.takes_residuals:
            options |= {"residuals": residuals, "carryover": carryover}
        forecast = reconcile(hierarchy, bottom, upper, **options)
        found = forecast.diagnostics
        missed = found.status == "unreachable", found.target, found.nodes
        if self.on_unreachable != "warn":
            report_unreachable(*missed, self.on_unreachable)
            return forecast
        try:
            with named(title, step=when):
                report_unreachable(*missed, "raise")
        except UnreachableError as error:
            warnings.warn(f"{error}. Such targets were left out.", UnreachableWarning, stacklevel=2)
        return forecast
