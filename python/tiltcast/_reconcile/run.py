"""The main entry point."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.errors import InputError
from tiltcast._base.limits import DEFAULT_TOLERANCE, check_distributions, checked_tolerance
from tiltcast._base.locations import OnUnreachable, check_policy, explained, report_unreachable
from tiltcast._base.problem import UNREACHABLE, Problem
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.forecast import Forecast
from tiltcast._reconcile.inputs import aligned_bottom, aligned_upper, require_distributions
from tiltcast._reconcile.methods import choose_method


def reconcile(
    hierarchy: Hierarchy,
    bottom: Distribution | Mapping[Any, Distribution],
    upper: Distribution | Mapping[Any, Any] | ArrayLike | None = None,
    *,
    method: str | None = None,
    fixed: Iterable[str] = (),
    covariance: ArrayLike | None = None,
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> Forecast:
    """Makes base forecasts at every level of a hierarchy agree.

    Args:
        hierarchy: How the leaves add up.
        bottom: The leaves' forecasts, taken as independent, shaped (leaves,) or (leaves, steps). Rows
            follow `hierarchy.bottom`, or are matched by name if they have names.
        upper: The aggregates' forecasts: distributions, plain means, or a mapping of names to either.
            A NaN mean or an absent name means no forecast. `conditioning` and `top_down` need distributions.
        method: `blend` (the default on a tree), `projection` (the default elsewhere), `conditioning`,
            `top_down`, `coherent_tilt` or `convolution`; or `independent` or `sequential`, whose
            marginals do not add up.
        fixed: Nodes whose base means `projection` must keep, aggregates or leaves.
        covariance: For `projection`, the covariance of the aggregates' base errors, in place of their own
            variances: shape (aggregates, aggregates), or with the steps as a third axis.
        on_unreachable: `warn`, `raise` or `ignore`, for a forecast that the node's children cannot meet.
            Unless it raises, that forecast is left out.
        tolerance: The error allowed in the CDF of a continuous node. Counts are exact regardless.
        threads: The most threads to use, here and in the result. It never changes the numbers.

    >>> import tiltcast as tc
    >>> h = tc.Hierarchy.from_children({"total": ["a", "b"]})
    >>> tc.reconcile(h, tc.Poisson([1.0, 3.0]), {"total": 6.0}, method="coherent_tilt").mean()
    array([6. , 1.5, 4.5])
    """
    if not isinstance(hierarchy, Hierarchy):
        raise InputError(f"hierarchy must be a Hierarchy, not a {type(hierarchy).__name__}")
    options: dict[str, Any] = {} if covariance is None else {"covariance": covariance}
    if fixed := [fixed] if isinstance(fixed, str) else list(fixed):
        options["fixed"] = fixed
    chosen = choose_method(method, hierarchy, options)
    check_policy(on_unreachable)
    leaves = aligned_bottom(hierarchy, bottom)
    step_shape, nodes = leaves.shape[1:], len(hierarchy.nodes)
    steps = step_shape[0] if step_shape else 1
    check_distributions(nodes * steps)
    means, bases = aligned_upper(hierarchy, upper, step_shape)
    if chosen.needs_distributions:
        require_distributions(hierarchy, means, bases)
    problem = Problem(
        hierarchy._edges, nodes, steps, leaves._batch, means, bases, chosen.name, checked_tolerance(tolerance)
    )
    try:
        solution = chosen.solve(hierarchy, problem, options, thread_count(threads))
    except _core.Failure as failure:
        raise explained(failure, (nodes, *step_shape), hierarchy.nodes) from None
    if UNREACHABLE in (statuses := solution.aggregates.statuses):
        missed = np.frombuffer(statuses, np.uint8).reshape(means.shape) == UNREACHABLE
        report_unreachable(missed, means, hierarchy.upper, on_unreachable)
    return Forecast._solved(hierarchy, solution, threads)
