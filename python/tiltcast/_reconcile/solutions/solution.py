"""All that a `Forecast` asks of the engine that solved it."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from tiltcast import _core
from tiltcast._base.arguments import Floats
from tiltcast._base.problem import Indices, Problem
from tiltcast._reconcile.storage.container import Arrays
from tiltcast._reconcile.storage.fields import Fields


class Aggregates(NamedTuple):
    """What became of the aggregates: flat, with the steps fastest."""

    marginals: _core.Batch
    gamma: Floats
    statuses: bytes
    """Indices into `STATUSES`."""
    decisions: _core.Decisions | None = None
    """What the upward pass decided. It is not saved: without it, the leaves and draws repeat that pass."""


class Solution(ABC):
    """A solved problem. The aggregates are known at once; the leaves and draws wait until asked for.

    The verbs may raise `_core.Failure`, which `Forecast` puts in the nodes' names.
    """

    kind: ClassVar[str]
    """Its name in saved files, so it never changes."""
    dependence: ClassVar[str] = "independent"
    """How the leaves' base forecasts were taken to move together."""
    draws_nodes_apart: ClassVar[bool] = False
    """Whether it has `draw_nodes`."""

    def __init__(self, problem: Problem, aggregates: Aggregates) -> None:
        self.problem, self.aggregates = problem, aggregates

    @abstractmethod
    def leaves(self, threads: int) -> _core.Batch:
        """The leaves' marginals."""

    @abstractmethod
    def draw(self, seed: int, out: Floats, threads: int) -> None:
        """Fills `out`, shaped (nodes, steps, draws), with joint draws."""

    def draw_nodes(self, seed: int, nodes: Indices, out: Floats, threads: int) -> None:
        """Fills `out` with the rows that `draw` gives these sorted nodes, without drawing the others."""
        raise NotImplementedError

    def arrays(self) -> Arrays:
        """What must be saved or pickled beside the problem and the aggregates."""
        return {}

    @classmethod
    @abstractmethod
    def restored(cls, problem: Problem, aggregates: Aggregates, fields: Fields) -> "Solution":
        """The inverse of `arrays`. It trusts nothing in `fields`."""
