"""On any structure, the leaves are tilted towards all the base means at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError, UnreachableError, listing
from tiltcast._base.locations import place
from tiltcast._base.problem import STATUSES, Problem
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.methods.method import Method, Options
from tiltcast._reconcile.options import aligned_carryover, aligned_residuals, covariance_matrices, pins_of
from tiltcast._reconcile.solutions import Aggregates, Solution
from tiltcast._reconcile.solutions.copula import Copula, CopulaSolution
from tiltcast._reconcile.solutions.projection import ProjectionSolution
from tiltcast._reconcile.spread import joint_inflation, residual_inflation


def _solve(hierarchy: Hierarchy, problem: Problem, options: Options, threads: int) -> Solution:
    pins, covariance = pins_of(hierarchy, options.get("fixed", ()), problem.means), options.get("covariance")
    matrices = None if covariance is None else covariance_matrices(hierarchy, covariance, problem.steps)
    if options.get("dependence") == "fitted":
        return _fitted(hierarchy, problem, pins, matrices, options, threads)
    problem, gamma, missed = _tilts(hierarchy, problem, pins, matrices, threads)
    statuses = _statuses(hierarchy, problem, pins, gamma, missed)
    marginals = _core.reconcile(problem, threads)[0]
    return ProjectionSolution(problem, Aggregates(marginals, gamma.ravel(), statuses))


PROJECTION = Method(
    name="projection",
    needs_tree=False,
    takes=frozenset({"fixed", "covariance", "residuals", "carryover", "dependence"}),
    solve=_solve,
)


def _tilts(
    hierarchy: Hierarchy, problem: Problem, pins: Sequence[int], matrices: Floats | None, threads: int
) -> tuple[Problem, Floats, NDArray[np.bool_]]:
    """The problem with its independent leaves' tilts, the aggregates' tilts, and which were out of reach."""
    tilts, missed, contradiction = _core.project(problem, pins, matrices, threads)
    if contradiction is not None:
        step, nodes = contradiction
        raise InputError(
            f"The pinned means of {listing(hierarchy.nodes[node] for node in nodes)} contradict each other"
            f"{f' at step {step}' if problem.means.ndim > 1 else ''}: no means of the leaves meet them all. "
            "A node is pinned if it is in fixed, or if its base variance is 0"
        )
    gamma, theta = np.split(tilts.reshape(problem.steps, -1).T.copy(), [len(hierarchy.upper)])
    return problem._replace(leaf_tilts=theta.ravel()), gamma, missed.reshape(problem.steps, -1).T


def _fitted(
    hierarchy: Hierarchy,
    problem: Problem,
    pins: Sequence[int],
    matrices: Floats | None,
    options: Options,
    threads: int,
) -> Solution:
    """Means by least squares, each leaf tilted to its own, and a copula that ties the leaves."""
    steps, residuals, carryover = problem.steps, options.get("residuals"), options.get("carryover")
    residuals = None if residuals is None else aligned_residuals(hierarchy, residuals)
    carryover = None if carryover is None else aligned_carryover(hierarchy, carryover, steps)
    numbers = {level: number for number, level in enumerate(dict.fromkeys(hierarchy.levels))}
    levels = [numbers[level] for level in hierarchy.levels]
    found, missed, pins_hold = _core.least_squares(problem, levels, pins, matrices, residuals, threads)
    gamma, means = np.split(found.reshape(steps, -1).T.copy(), [len(hierarchy.upper)])
    missed = missed.reshape(steps, -1).T
    if not pins_hold.all():
        # The tilts' own solver can name the pins that contradict each other, or else meet them.
        tilted, _, also_missed = _tilts(hierarchy, problem, pins, matrices, threads)
        leaves = _core.leaves(tilted, None, _core.reconcile(tilted, threads)[0], threads)
        means = np.where(pins_hold, means, leaves.moments(threads)[0].reshape(means.shape))
        missed = missed | (also_missed & ~pins_hold)
    variances = inflation = ranks = joint = None
    if matrices is not None:
        variances = np.broadcast_to(matrices.diagonal(axis1=1, axis2=2).T, gamma.shape).copy()
    if (draws := options["joint_draws"]) is not None:
        draws = draws.reshape(*means.shape, -1)
        ranks = _core.rank_draws(draws, threads).reshape(draws.shape)
        joint = ranks, joint_inflation(hierarchy, draws)
    elif residuals is not None:
        inflation = residual_inflation(hierarchy, problem, residuals, threads)
    leaves, loadings, marginals = _core.fit_copula(
        problem, means, levels, variances, inflation, joint, threads
    )
    statuses = _statuses(hierarchy, problem, pins, gamma, missed)
    copula = Copula(leaves, loadings, ranks, carryover)
    return CopulaSolution(problem, Aggregates(marginals, gamma.ravel(), statuses), copula)


def _statuses(
    hierarchy: Hierarchy,
    problem: Problem,
    pins: Sequence[int],
    gamma: Floats,
    missed: NDArray[np.bool_],
) -> bytes:
    """Raises if a fixed mean is among those missed."""
    broken = missed & np.isin(np.arange(len(missed)), pins)[:, None] if pins else missed[:0]
    if broken.any():
        index = int(broken.argmax())
        where = place(index, problem.means.shape, hierarchy.upper)
        raise UnreachableError(
            f"The fixed mean {problem.means.flat[index]:g} of {where} is unreachable, lying outside the "
            "values that can occur"
        )
    statuses = np.full(missed.shape, STATUSES.index("ok"), np.uint8)
    absent = np.isnan(problem.means).reshape(missed.shape)
    for status, cells in (("unused", absent), ("edge", np.isinf(gamma)), ("unreachable", missed)):
        statuses[cells] = STATUSES.index(status)
    return statuses.tobytes()
