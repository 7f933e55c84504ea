"""The solution in which the leaves rise and fall together."""

from typing import NamedTuple

import numpy as np

from tiltcast import _core
from tiltcast._base.arguments import Floats
from tiltcast._base.problem import Indices, Problem
from tiltcast._reconcile.solutions.solution import Aggregates, Solution
from tiltcast._reconcile.storage.container import Arrays, corrupt
from tiltcast._reconcile.storage.fields import Fields, batch_arrays


class Copula(NamedTuple):
    """All that the joint distribution depends on, beside the hierarchy."""

    leaves: _core.Batch
    """The reconciled leaves."""
    loadings: Floats
    """By aggregate and step, flat: the share of its leaves' scores' variance that its factor carries."""
    ranks: Indices | None
    """The order of the leaves' joint draws, shaped (leaves, steps, draws)."""
    carryover: Floats | None
    """Shaped (nodes, steps): the share of a surprise that is left so many steps later."""


class CopulaSolution(Solution):
    """Tilted leaves under a Gaussian copula with a factor for each aggregate."""

    kind = "copula"
    dependence = "fitted"
    draws_nodes_apart = True

    def __init__(self, problem: Problem, aggregates: Aggregates, copula: Copula) -> None:
        super().__init__(problem, aggregates)
        self.copula = copula

    def leaves(self, threads: int) -> _core.Batch:
        return self.copula.leaves

    def draw(self, seed: int, out: Floats, threads: int) -> None:
        self._sample(None, seed, out, threads)

    def draw_nodes(self, seed: int, nodes: Indices, out: Floats, threads: int) -> None:
        self._sample(nodes.tolist(), seed, out, threads)

    def _sample(self, nodes: list[int] | None, seed: int, out: Floats, threads: int) -> None:
        problem = self.problem._replace(leaves=self.copula.leaves)
        _core.sample_copula(problem, self.copula[1:], nodes, seed, out, threads)

    def arrays(self) -> Arrays:
        leaves, loadings, ranks, carryover = self.copula
        given = {"loadings": loadings, "ranks": ranks, "carryover": carryover}
        return batch_arrays("bottom", leaves) | {
            name: array for name, array in given.items() if array is not None
        }

    @classmethod
    def restored(cls, problem: Problem, aggregates: Aggregates, fields: Fields) -> Solution:
        nodes, steps, cells = problem.nodes, problem.steps, len(problem.leaves)
        copula = Copula(
            fields.batch("bottom", cells),
            fields.array("loadings", np.float64, problem.means.size),
            fields.array("ranks", np.int64, cells // steps, steps, None) if "ranks" in fields else None,
            fields.array("carryover", np.float64, nodes, steps) if "carryover" in fields else None,
        )
        if (copula.leaves.is_whole() != problem.leaves.is_whole()).any():
            raise corrupt("bottom and base_bottom differ in which leaves are counts")
        solution = cls(problem, aggregates, copula)
        try:
            solution.draw(0, np.empty(0), 1)  # for no draws, the core only checks its inputs
        except _core.Failure as failure:
            raise corrupt(failure.args[1]) from None
        return solution
