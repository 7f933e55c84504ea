"""The main entry point."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.errors import InputError
from tiltcast._base.limits import DEFAULT_TOLERANCE, FEW_DISTRIBUTIONS, check_distributions, checked_tolerance
from tiltcast._base.locations import OnUnreachable, check_policy, explained, report_unreachable
from tiltcast._base.problem import UNREACHABLE, Problem
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.samples import joint_draws
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.forecast import Forecast
from tiltcast._reconcile.inputs import aligned_bottom, aligned_upper, require_distributions
from tiltcast._reconcile.methods import choose_dependence, choose_method
from tiltcast._reconcile.units import warn_of_units


def reconcile(
    hierarchy: Hierarchy,
    bottom: Distribution | Mapping[Any, Distribution],
    upper: Distribution | Mapping[Any, Any] | ArrayLike | None = None,
    *,
    method: str | None = None,
    residuals: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    dependence: str | None = None,
    carryover: ArrayLike | None = None,
    fixed: Iterable[str] = (),
    covariance: ArrayLike | None = None,
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> Forecast:
    """Makes base forecasts at every level of a hierarchy agree.

    With no `method`, a tree runs `blend`. Crossed groups, residuals or joint draws run `projection` with
    fitted dependence, in which the leaves rise and fall together.

    Args:
        hierarchy: How the leaves add up.
        bottom: The leaves' forecasts, shaped (leaves,) or (leaves, steps). Rows follow `hierarchy.bottom`,
            or are matched by name if they have names.
        upper: The aggregates' forecasts: distributions, plain means, or a mapping of names to either.
            A NaN mean or an absent name means no forecast. `conditioning` and `top_down` need distributions.
        method: `blend`, `projection`, `conditioning`, `top_down`, `coherent_tilt` or `convolution`; or
            `independent` or `sequential`, whose marginals do not add up.
        residuals: Past one-step errors, outcome less forecast, shaped (nodes, times) with rows as in
            `hierarchy.nodes`. Or a mapping or a frame that names the nodes. NaN is missing.
        dependence: `fitted` or `independent`, the two forms of `projection`. With `method="projection"` it is
            `independent` unless there are `residuals` or a `carryover`.
        carryover: Makes the draws paths. Column `k` is the share of one step's surprise that is left `k`
            steps later, so column 0 is 1. Shaped (nodes, steps), or (steps,) for all nodes alike.
        fixed: Nodes whose base means `projection` must keep, aggregates or leaves.
        covariance: For `projection`, the covariance of the aggregates' base errors, in place of their own
            variances: shape (aggregates, aggregates), or with the steps as a third axis.
        on_unreachable: `warn`, `raise` or `ignore`, for a forecast that the node's children cannot meet.
            Unless it raises, that forecast is left out.
        tolerance: The error allowed in the CDF of a continuous node. Under fitted dependence it holds for the
            leaves, and an aggregate's CDF is good to 0.005.
        threads: The most threads to use, here and in the result. It never changes the numbers.

    Returns:
        Every node's distribution, with rows as in `hierarchy.nodes`.

    Raises:
        InputError: A shape, name or option does not fit the hierarchy or the method, or pins contradict.
        UnreachableError: A fixed mean is out of reach, or any forecast is and `on_unreachable` is `raise`.
        LimitError: The problem is past a documented limit.

    Examples:
        >>> import tiltcast as tc
        >>> h = tc.Hierarchy.from_children({"total": ["a", "b"]})
        >>> tc.reconcile(h, tc.Poisson([1.0, 3.0]), {"total": 6.0}, method="coherent_tilt").mean()
        array([6. , 1.5, 4.5])
        >>> errors = [[3, -4, 1, 2], [1, -1, 0, 1], [2, -2, 1, 0]]
        >>> tc.reconcile(h, tc.Poisson([1.0, 3.0]), {"total": 6.0}, residuals=errors).dependence
        'fitted'
    """
    if not isinstance(hierarchy, Hierarchy):
        raise InputError(f"hierarchy must be a Hierarchy, not a {type(hierarchy).__name__}")
    options: dict[str, Any] = {}
    if fixed := [fixed] if isinstance(fixed, str) else list(fixed):
        options["fixed"] = fixed
    if covariance is not None:
        options["covariance"] = covariance
    if residuals is not None:
        options["residuals"] = residuals
    if carryover is not None:
        options["carryover"] = carryover
    leaves = aligned_bottom(hierarchy, bottom)
    draws = joint_draws(leaves)
    if dependence := choose_dependence(dependence, method, hierarchy, options, draws is not None):
        options["dependence"] = dependence
    chosen = choose_method(method, hierarchy, options)
    options["joint_draws"] = draws
    check_policy(on_unreachable)
    step_shape, nodes = leaves._shape[1:], len(hierarchy._nodes)
    steps = step_shape[0] if step_shape else 1
    if nodes * steps > FEW_DISTRIBUTIONS:
        check_distributions(nodes * steps)
    means, bases = aligned_upper(hierarchy, upper, step_shape)
    if chosen.needs_distributions:
        require_distributions(hierarchy, means, bases)
    tolerance = tolerance if tolerance is DEFAULT_TOLERANCE else checked_tolerance(tolerance)
    problem = Problem(hierarchy._edges, nodes, steps, leaves._batch, means, bases, chosen.name, tolerance)
    try:
        if upper is not None and chosen.name != "convolution":
            warn_of_units(hierarchy, problem)
        solution = chosen.solve(hierarchy, problem, options, thread_count(threads))
    except _core.Failure as failure:
        raise explained(failure, (nodes, *step_shape), hierarchy.nodes) from None
    if UNREACHABLE in (statuses := solution.aggregates.statuses):
        missed = np.frombuffer(statuses, np.uint8).reshape(means.shape) == UNREACHABLE
        report_unreachable(missed, means, hierarchy.upper, on_unreachable)
    return Forecast._solved(hierarchy, solution, threads)
