"""The engines' results, a file each, behind `Solution`."""

from tiltcast._reconcile.solutions.copula import CopulaSolution
from tiltcast._reconcile.solutions.projection import ProjectionSolution
from tiltcast._reconcile.solutions.solution import Aggregates, Solution
from tiltcast._reconcile.solutions.tree import TreeSolution

SOLUTIONS: dict[str, type[Solution]] = {
    each.kind: each for each in (TreeSolution, ProjectionSolution, CopulaSolution)
}

__all__ = ["SOLUTIONS", "Aggregates", "Solution"]
