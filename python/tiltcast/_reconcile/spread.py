"""How much wider an aggregate is than a sum of independent leaves, as draws or past errors show it."""

import numpy as np

from tiltcast._base.arguments import Floats
from tiltcast._base.problem import Problem
from tiltcast._hierarchy import Hierarchy
from tiltcast._hierarchy.summation import Summation

# Fewer residuals than this say nothing of a variance.
_FEWEST = 3


def joint_inflation(hierarchy: Hierarchy, draws: Floats) -> Floats:
    """Shaped (aggregates, steps), from the leaves' draws, shaped (leaves, steps, draws)."""
    aggregates = len(hierarchy.upper)
    independent = _squared_sums(hierarchy)(draws.var(axis=2))[:aggregates]
    joint = hierarchy.aggregate(draws)[:aggregates].var(axis=2)
    return np.asarray(np.divide(joint, independent, out=np.ones_like(joint), where=independent > 0))


def residual_inflation(
    hierarchy: Hierarchy, problem: Problem, residuals: Floats, threads: int
) -> Floats | None:
    """One ratio an aggregate, or NaN; None if every aggregate has a distribution to say it better.

    An aggregate with no residuals of its own takes the sums of its leaves'.
    """
    if problem.bases is not None and problem.bases[1].min() >= 0:
        return None
    aggregates = len(hierarchy.upper)
    weights, errors = hierarchy.summing_matrix(0)[:aggregates], np.nan_to_num(residuals)
    counts = np.count_nonzero(~np.isnan(residuals), axis=1)
    errors /= np.sqrt(np.where(counts >= _FEWEST, counts, np.inf))[:, None]
    variances = np.einsum("ij,ij->i", errors, errors)
    own, of_leaves = np.split(variances, [aggregates])
    is_unknown = counts < _FEWEST
    base = problem.leaves.moments(threads)[1][:: problem.steps]
    unseen = weights.power(2) @ np.where(is_unknown[aggregates:], base, 0)
    summed = np.square(weights @ errors[aggregates:]).sum(axis=1) + unseen
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(is_unknown[:aggregates], summed, own) / (weights.power(2) @ of_leaves + unseen)
    return np.where(np.isfinite(ratios), ratios, np.nan)


def _squared_sums(hierarchy: Hierarchy) -> Summation:
    edges = hierarchy._edges
    return Summation(edges._replace(weights=edges.weights**2), len(hierarchy.bottom))
