"""The solution in which the leaves stay independent, each under a tilt of its own."""

import numpy as np

from tiltcast._base.problem import Problem
from tiltcast._reconcile.solutions.solution import Aggregates, Solution
from tiltcast._reconcile.solutions.tree import TreeSolution
from tiltcast._reconcile.storage.container import Arrays, corrupt
from tiltcast._reconcile.storage.fields import Fields


class ProjectionSolution(TreeSolution):
    """The passes, with no rule at any aggregate, over the leaves as `problem.leaf_tilts` tilts them."""

    kind = "projection"

    def arrays(self) -> Arrays:
        return {"leaf_tilts": np.asarray(self.problem.leaf_tilts)}

    @classmethod
    def restored(cls, problem: Problem, aggregates: Aggregates, fields: Fields) -> Solution:
        tilts = fields.array("leaf_tilts", np.float64, len(problem.leaves))
        if np.isnan(tilts).any():
            raise corrupt("a leaf's tilt is out of range")
        return super().restored(problem._replace(leaf_tilts=tilts), aggregates, fields)
