"""On any structure, the leaves are tilted towards all the base means at once."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError, UnreachableError, listing
from tiltcast._base.locations import place
from tiltcast._base.problem import STATUSES, Problem
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.methods.method import Method, Options
from tiltcast._reconcile.solutions import Aggregates, Solution
from tiltcast._reconcile.solutions.projection import ProjectionSolution

# The rounding of a float32 covariance, on the scale of its correlations.
_SLACK = 1e-6


def _solve(hierarchy: Hierarchy, problem: Problem, options: Options, threads: int) -> Solution:
    fixed, covariance = options.get("fixed", ()), options.get("covariance")
    aggregates, shape = len(hierarchy.upper), problem.means.shape
    absent = np.isnan(problem.means).reshape(aggregates, -1)
    pins = _pins(hierarchy, fixed, absent.all(axis=1))
    matrices = None if covariance is None else _matrices(hierarchy, covariance, problem.steps)
    tilts, missed, contradiction = _core.project(problem, pins, matrices, threads)
    if contradiction is not None:
        step, nodes = contradiction
        raise InputError(
            f"The pinned means of {listing(hierarchy.nodes[node] for node in nodes)} contradict each other"
            f"{f' at step {step}' if len(shape) > 1 else ''}: no means of the leaves meet them all. "
            "A node is pinned if it is in fixed, or if its base variance is 0"
        )
    missed = missed.reshape(problem.steps, aggregates).T
    broken = missed & np.isin(np.arange(aggregates), pins)[:, None] if pins else missed[:0]
    if broken.any():
        index = int(broken.argmax())
        raise UnreachableError(
            f"The fixed mean {problem.means.flat[index]:g} of {place(index, shape, hierarchy.upper)} is "
            "unreachable, lying outside the values that can occur"
        )
    gamma, theta = np.split(tilts.reshape(problem.steps, problem.nodes).T.copy(), [aggregates])
    statuses = np.full(gamma.shape, STATUSES.index("ok"), np.uint8)
    for status, where in (("unused", absent), ("edge", np.isinf(gamma)), ("unreachable", missed)):
        statuses[where] = STATUSES.index(status)
    problem = problem._replace(leaf_tilts=theta.ravel())
    marginals = _core.reconcile(problem, threads)[0]
    return ProjectionSolution(problem, Aggregates(marginals, gamma.ravel(), statuses.tobytes()))


PROJECTION = Method(
    name="projection", needs_tree=False, takes=frozenset({"fixed", "covariance"}), solve=_solve
)


def _pins(hierarchy: Hierarchy, fixed: Iterable[Any], absent: Any) -> list[int]:
    names = [str(name) for name in fixed]
    if unknown := [name for name in names if name not in hierarchy._positions]:
        raise InputError(f"fixed has unknown names, which are no nodes of the hierarchy: {listing(unknown)}")
    pins = [hierarchy._positions[name] for name in names]
    if bare := [hierarchy.upper[pin] for pin in pins if pin < len(absent) and absent[pin]]:
        raise InputError(f"fixed names {listing(bare)}, for which upper has no forecast to keep")
    return pins


def _matrices(hierarchy: Hierarchy, covariance: Any, steps: int) -> Floats:
    """Symmetric matrices, shaped (1 or steps, aggregates, aggregates)."""
    upper, count = hierarchy.upper, len(hierarchy.upper)
    if hasattr(covariance, "set_axis") and covariance.ndim == 2 and covariance.index.dtype.kind not in "iu":
        covariance = covariance.rename(index=str, columns=str)
        if missing := [name for name in upper if name not in covariance.index or name not in covariance]:
            raise InputError(f"covariance has no row and column for {listing(missing)}")
        covariance = covariance.loc[list(upper), list(upper)]
    given = numbers(covariance.toarray() if hasattr(covariance, "toarray") else covariance, "covariance")
    if given.shape not in ((count, count), (count, count, steps)):
        raise InputError(
            f"covariance has shape {given.shape}, but needs a row and a column for each aggregate: "
            f"shape {(count, count)} or {(count, count, steps)}"
        )
    refuse(~np.isfinite(given), given, "covariance", "it must be finite")
    matrices = np.moveaxis(given.reshape(count, count, -1), 2, 0)
    sds = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    sds = np.where(sds > 0, sds, 1.0)
    with np.errstate(over="ignore"):
        correlations = np.clip(matrices / sds[:, :, None] / sds[:, None, :], -2, 2)
    lopsided = np.abs(correlations - correlations.swapaxes(1, 2)) > _SLACK
    if lopsided.any():
        _, row, column = np.argwhere(lopsided)[0]
        raise InputError(f"covariance is not symmetric between {upper[row]!r} and {upper[column]!r}")
    try:
        np.linalg.cholesky(correlations + _SLACK * np.eye(count))
    except np.linalg.LinAlgError:
        raise InputError("covariance is not positive semi-definite") from None
    return np.ascontiguousarray(0.5 * matrices + 0.5 * matrices.swapaxes(1, 2))
