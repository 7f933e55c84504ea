"""The main entry point."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._distributions.base import Distribution
from tiltcast._errors import InputError
from tiltcast._forecast import Forecast
from tiltcast._hierarchy import Hierarchy
from tiltcast._limits import DEFAULT_TOLERANCE, check_distributions, checked_tolerance
from tiltcast._places import OnUnreachable, check_policy, explained, report_unreachable
from tiltcast._problem import UNREACHABLE, Problem, aligned_bottom, aligned_upper
from tiltcast._projection import project
from tiltcast._threads import thread_count

Method = Literal[
    "blend",
    "projection",
    "conditioning",
    "top_down",
    "coherent_tilt",
    "convolution",
    "independent",
    "sequential",
]
METHODS: tuple[str, ...] = get_args(Method)
_FOR_ANY_STRUCTURE = ("projection", "convolution", "independent")


def reconcile(
    hierarchy: Hierarchy,
    bottom: Distribution | Mapping[Any, Distribution],
    upper: Distribution | Mapping[Any, Any] | ArrayLike | None = None,
    *,
    method: Method | str | None = None,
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
    method = _checked_method(method, hierarchy)
    check_policy(on_unreachable)
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    if method != "projection" and covariance is not None:
        raise InputError(f"Only method='projection' takes a covariance, and the method is {method!r}")
    if method != "projection" and fixed:
        raise InputError(f"Only method='projection' can keep nodes fixed, and the method is {method!r}")
    leaves = aligned_bottom(hierarchy, bottom)
    step_shape, nodes = leaves.shape[1:], len(hierarchy.nodes)
    steps = step_shape[0] if step_shape else 1
    check_distributions(nodes * steps)
    means, bases = aligned_upper(hierarchy, upper, step_shape)
    problem = Problem(
        hierarchy._edges, nodes, steps, leaves._batch, means, bases, method, checked_tolerance(tolerance)
    )
    try:
        if method == "projection":
            problem, solution = project(hierarchy, problem, fixed, covariance, thread_count(threads))
        else:
            solution = _core.reconcile(problem, thread_count(threads))
    except _core.Failure as failure:
        raise explained(failure, (nodes, *step_shape), hierarchy.nodes) from None
    if UNREACHABLE in solution[2]:
        missed = np.frombuffer(solution[2], np.uint8).reshape(means.shape) == UNREACHABLE
        report_unreachable(missed, means, hierarchy.upper, on_unreachable)
    return Forecast._solved(hierarchy, problem, solution, threads)


def _checked_method(method: str | None, hierarchy: Hierarchy) -> str:
    if method is None:
        return "blend" if hierarchy.is_tree else "projection"
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}; choose from {', '.join(METHODS)}")
    if method not in _FOR_ANY_STRUCTURE and not hierarchy.is_tree:
        raise InputError(
            f"The method {method!r} needs a tree, and in this hierarchy some aggregates overlap; "
            "use method='projection'"
        )
    return method
