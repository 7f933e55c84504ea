"""The result of a reconciliation."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats
from tiltcast._base.cached import cached_property
from tiltcast._base.errors import LimitError
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._base.locations import explained
from tiltcast._base.problem import STATUSES
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.convolve import convolve
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import saving
from tiltcast._reconcile.methods import METHODS
from tiltcast._reconcile.solutions import Solution
from tiltcast._reconcile.storage import container
from tiltcast._reconcile.storage.fields import Fields
from tiltcast._views.densities import draw_densities
from tiltcast._views.style import node_of, step_of

_T = TypeVar("_T")
# Where a few cells must be picked from draws of the whole hierarchy, those are made 256 MiB at a time.
_DRAWN_AT_ONCE = 2**25


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What became of each aggregate's base forecast. The arrays are shaped like `Forecast.upper`."""

    nodes: tuple[str, ...]
    """The aggregates' names."""
    target: Floats
    """The base mean, or NaN where there was no forecast."""
    reached: Floats
    """The reconciled mean."""
    status: NDArray[np.str_]
    """`ok`; `edge` if the node became a point mass at an end of its support; `unreachable` if the children
    could not meet the forecast, which was left out; `unused` if there was none or the method takes none."""


class Forecast(Distribution):
    """Reconciled distributions, with rows as in `hierarchy.nodes`. `reconcile` makes one.

    The leaves' marginals are worked out when first needed. If `is_coherent`, `sample` draws from the joint
    distribution and every draw adds up; otherwise it draws each node from its own marginal.

    Examples:
        >>> import tiltcast as tc
        >>> h = tc.Hierarchy.from_children({"total": ["a", "b"]})
        >>> total, a, b = tc.reconcile(h, tc.Poisson([1.0, 3.0]), {"total": 6.0}).sample(100, seed=1)
        >>> bool((total == a + b).all())
        True
    """

    _hierarchy: Hierarchy
    _solution: Solution
    _upper: Distribution

    def __init__(self) -> None:
        raise TypeError("A Forecast comes from reconcile(...) or Forecast.load(path)")

    @classmethod
    def _solved(cls, hierarchy: Hierarchy, solution: Solution, threads: int | None) -> Forecast:
        made, shape = object.__new__(cls), solution.problem.means.shape
        made._hierarchy, made._solution, made._threads = hierarchy, solution, threads
        made._shape, made._names = (solution.problem.nodes, *shape[1:]), hierarchy._nodes
        made._upper = Distribution._of(solution.aggregates.marginals, shape, hierarchy._upper, threads)
        return made

    @property
    def hierarchy(self) -> Hierarchy:
        """The hierarchy."""
        return self._hierarchy

    @property
    def method(self) -> str:
        """The method's name."""
        return self._solution.problem.method

    @property
    def dependence(self) -> str:
        """How the leaves' base forecasts were taken to move together: `independent` or `fitted`."""
        return self._solution.dependence

    @property
    def is_coherent(self) -> bool:
        """Whether the marginals belong to one joint distribution whose every draw adds up."""
        return METHODS[self.method].is_coherent

    @property
    def upper(self) -> Distribution:
        """The aggregates' distributions."""
        return self._upper

    @property
    def bottom(self) -> Distribution:
        """The leaves' distributions."""
        shape = (len(self._hierarchy.bottom), *self._shape[1:])
        return Distribution._of(self._leaves, shape, self._hierarchy.bottom, self._threads)

    @property
    def gamma(self) -> Floats:
        """The tilt on each aggregate's sum, shaped like `upper`.

        It is infinite for a target on an end of the support, and 0 where nothing was tilted.
        """
        return self._solution.aggregates.gamma.reshape(self._upper.shape).copy()

    @property
    def diagnostics(self) -> Diagnostics:
        """The target, the mean reached and the status of each aggregate at each step."""
        problem, codes = self._solution.problem, np.frombuffer(self._solution.aggregates.statuses, np.uint8)
        status = np.array(STATUSES)[codes].reshape(self._upper.shape)
        return Diagnostics(self._hierarchy.upper, problem.means.copy(), self._upper.mean(), status)

    def to_frame(
        self,
        backend: Any = None,
        *,
        times: Any = None,
        quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        draws: int = 0,
        seed: int | None = 0,
        layout: Literal["wide", "long"] = "wide",
    ) -> Any:
        """The forecast as a table, with a row for each node and step.

        Args:
            backend: `"pandas"`, `"polars"` or `"pyarrow"`: by default the first installed.
            times: A time for each step.
            quantiles: The levels to report.
            draws: How many joint draws to add.
            seed: Fixes them.
            layout: As in `LabelledForecast.to_frame`.

        Returns:
            The columns `node`, then `step` or with `times` the `time`, then the numbers.
        """
        from tiltcast._views.table import forecast_table  # the array API does not wait for narwhals

        return forecast_table(self, backend, times, quantiles, draws, seed, layout)

    def plot(
        self, node: str | int | None = None, *, step: int = 0, actual: float | None = None, ax: Any = None
    ) -> Any:
        """Draws a node's base, convolved and reconciled densities, as `plot.densities` does."""
        row, title = node_of(self, node)
        curves, target = self._curves(row, step_of(self, step))
        return draw_densities(curves, target, actual, title, self.method, ax)

    def _curves(self, row: int, step: int) -> tuple[dict[str, Distribution], float]:
        """A node before and after, and its base mean if that is all there is of its base forecast."""
        problem, uppers = self._solution.problem, len(self._hierarchy.upper)
        at = (step,) * (len(self._shape) - 1)
        leaves = Distribution._of(problem.leaves, (problem.nodes - uppers, *self._shape[1:]))
        reconciled = {"reconciled": self[(row, *at)]}
        if row >= uppers:
            return {"base": leaves[(row - uppers, *at)], **reconciled}, np.nan
        weights = self._hierarchy.summing_matrix(step)[[row]]
        summed = convolve(leaves[(weights.indices, *at)], weights.data, tolerance=problem.tolerance)
        curves = {"convolved": summed, **reconciled}
        if problem.bases is None or (place := problem.bases[1][(row, *at)]) < 0:
            return curves, float(problem.means[(row, *at)])
        return {"base": Distribution._of(problem.bases[0].take(np.array([place])), ()), **curves}, np.nan

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the forecast to a file, whole or not at all. The format is versioned and holds no pickle."""
        with container.naming("save", path):
            container.write(path, *self._packed())

    def _packed(self) -> tuple[container.Header, container.Arrays]:
        leaves = None
        with suppress(LimitError):  # the aggregates are worth keeping even if the leaves are out of reach
            leaves = self._leaves
        return saving.packed(saving.Saved(self._hierarchy, self._solution, leaves))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> Forecast:
        """Reads what `save` wrote: the same marginals, and for a seed the same draws.

        Args:
            path: The file.
            threads: The most threads that the result uses.

        Returns:
            The forecast.

        Raises:
            InputError: If the file is cut, corrupt, newer or of another kind.
        """
        thread_count(threads)
        with container.naming("load", path):
            return cls._unpacked(*container.read(path), threads)

    @classmethod
    def _unpacked(cls, header: container.Header, arrays: container.Arrays, threads: int | None) -> Forecast:
        hierarchy, solution, leaves = saving.unpacked(header, arrays)
        made = cls._solved(hierarchy, solution, threads)
        if leaves is not None:
            made._leaves = leaves
        return made

    @cached_property
    def _leaves(self) -> _core.Batch:
        return self._call(self._solution.leaves)

    @cached_property
    def _batch(self) -> _core.Batch:  # type: ignore[override]
        return _core.join([self._upper._batch, self._leaves])

    def _call(self, job: Callable[[int], _T]) -> _T:
        try:
            return job(thread_count(self._threads))
        except _core.Failure as failure:
            raise explained(failure, self._shape, self._names) from None

    def _draw(self, seed: int, draws: Floats) -> bool:
        if not self.is_coherent:
            return super()._draw(seed, draws)
        self._call(lambda threads: self._solution.draw(seed, draws, threads))
        return self._draws_are_whole

    @property
    def _draws_are_whole(self) -> bool:
        problem = self._solution.problem
        weights = problem.edges[2]
        return bool(problem.leaves.is_whole().all() and (weights == np.round(weights)).all())

    def _sample_cells(self, positions: NDArray[np.intp], n: int, seed: int) -> NDArray[Any]:
        """Joint draws at these flat positions. A cell's do not depend on which others are asked for."""
        cells = prod(self._shape)
        if self._solution.draws_nodes_apart:
            steps = cells // len(self)
            nodes, rows = np.unique(positions // steps, return_inverse=True)
            check_size(len(nodes) * steps * n, MOST_VALUES, "draws")
            out = np.empty((len(nodes), steps, n))
            self._call(lambda threads: self._solution.draw_nodes(seed, nodes.astype(np.int64), out, threads))
            drawn = out[rows, positions % steps]
            return drawn.astype(np.int64) if self._draws_are_whole else drawn
        most, blocks = max(_DRAWN_AT_ONCE // cells, 1), []
        for block, start in enumerate(range(0, max(n, 1), most)):
            size = min(most, n - start)
            blocks.append(self.sample(size, seed=seed ^ (block << 32)).reshape(cells, size)[positions])
        return np.hstack(blocks)

    def _subset(self, places: NDArray[np.int64], names: tuple[str, ...] | None) -> Distribution:
        upper = self._upper._batch
        batch = upper if places.max(initial=0) < len(upper) else self._batch
        return Distribution._of(batch.take(places.ravel()), places.shape, names, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._hierarchy, *saving.packed_solution(self._solution))

    @property
    def _how(self) -> str:
        return self.method + " with fitted dependence" * (self.dependence == "fitted")

    def __repr__(self) -> str:
        aggregates, leaves = len(self._hierarchy.upper), len(self._hierarchy.bottom)
        steps = f", {self._shape[1]:,} steps" if len(self._shape) > 1 else ""
        adds_up = "adds up" if self.is_coherent else "marginals only"
        title = f"Forecast by {self._how} ({adds_up}): {aggregates:,} aggregates, {leaves:,} leaves{steps}"
        return "\n".join([title, *self._summary_lines()])


def _unpickled(hierarchy: Hierarchy, header: container.Header, arrays: container.Arrays) -> Forecast:
    solution = saving.unpacked_solution(header, Fields(arrays), len(hierarchy.nodes))
    return Forecast._solved(hierarchy, solution, None)
