"""The solution of the upward and downward passes."""

import numpy as np

from tiltcast import _core
from tiltcast._base.arguments import Floats
from tiltcast._base.problem import Problem
from tiltcast._reconcile.solutions.solution import Aggregates, Solution
from tiltcast._reconcile.storage.container import corrupt
from tiltcast._reconcile.storage.fields import Fields


class TreeSolution(Solution):
    """The leaves and the draws come from the downward pass, so only the problem need be saved."""

    kind = "tree"

    def leaves(self, threads: int) -> _core.Batch:
        return _core.leaves(self.problem, self.aggregates.decisions, self.aggregates.marginals, threads)

    def draw(self, seed: int, out: Floats, threads: int) -> None:
        _core.sample(self.problem, self.aggregates.decisions, seed, out, threads)

    @classmethod
    def restored(cls, problem: Problem, aggregates: Aggregates, fields: Fields) -> Solution:
        solution = cls(problem, aggregates)
        try:
            solution.draw(0, np.empty(0), 1)  # for no draws, the core only checks the edges
        except _core.Failure as failure:
            raise corrupt(failure.args[1]) from None
        return solution
