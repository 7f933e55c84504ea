"""The result of a reconciliation."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from tiltcast import _core, _storage
from tiltcast._cached import cached_property
from tiltcast._distributions.base import Distribution, decoded
from tiltcast._errors import LimitError
from tiltcast._hierarchy import Hierarchy
from tiltcast._options import Floats, aligned
from tiltcast._places import explained
from tiltcast._problem import STATUSES, Problem
from tiltcast._threads import thread_count

_T = TypeVar("_T")


_MARGINAL_METHODS = ("independent", "sequential")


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

    The leaves' marginals are worked out when first needed. If `is_coherent`, `sample` draws from the
    joint distribution and every draw adds up; otherwise it draws each node from its own marginal.
    """

    _hierarchy: Hierarchy
    _problem: Problem
    _upper: Distribution
    _gamma: Floats
    _statuses: bytes

    def __init__(self) -> None:
        raise TypeError("A Forecast comes from reconcile(...) or Forecast.load(path)")

    @classmethod
    def _solved(
        cls,
        hierarchy: Hierarchy,
        problem: Problem,
        solution: tuple[_core.Batch, Floats, bytes],
        threads: int | None,
    ) -> Forecast:
        made, shape = object.__new__(cls), problem.means.shape
        made._hierarchy, made._problem, made._threads = hierarchy, problem, threads
        made._shape, made._names = (problem.nodes, *shape[1:]), hierarchy.nodes
        marginals, made._gamma, made._statuses = solution
        made._upper = Distribution._of(marginals, shape, hierarchy.upper, threads)
        return made

    @property
    def hierarchy(self) -> Hierarchy:
        """The hierarchy."""
        return self._hierarchy

    @property
    def method(self) -> str:
        """The method's name."""
        return self._problem.method

    @property
    def is_coherent(self) -> bool:
        """Whether the marginals belong to one joint distribution whose every draw adds up."""
        return self.method not in _MARGINAL_METHODS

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
        return self._gamma.reshape(self._upper.shape).copy()

    @property
    def diagnostics(self) -> Diagnostics:
        """The target, the mean reached and the status of each aggregate at each step."""
        status = np.array(STATUSES)[np.frombuffer(self._statuses, np.uint8)].reshape(self._upper.shape)
        return Diagnostics(self._hierarchy.upper, self._problem.means.copy(), self._upper.mean(), status)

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
        """A row for each node and step, in "pandas", "polars" or "pyarrow": by default the first installed.

        The columns are `node`, then `step` or with `times` the `time`, then those of `reconcile_frame`.
        """
        from tiltcast._frames.from_forecast import forecast_table

        return forecast_table(self, backend, times, quantiles, draws, seed, layout)

    def plot(
        self, node: str | int | None = None, *, step: int = 0, actual: float | None = None, ax: Any = None
    ) -> Any:
        """Draws a node's base, convolved and reconciled densities, as `plot.densities` does."""
        from tiltcast.plot import densities

        return densities(self, node, step=step, actual=actual, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the forecast to a file, whole or not at all. The format is versioned and holds no pickle."""
        leaves = None
        with suppress(LimitError):  # the aggregates are worth keeping even if the leaves are out of reach
            leaves = self._leaves
        solution = self._upper._batch, self._gamma, self._statuses
        _storage.save(path, _storage.Saved(self._hierarchy, self._problem, solution, leaves))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> Forecast:
        """Reads what `save` wrote: the same marginals, and for a seed the same draws.

        A cut, corrupt or newer file raises `InputError`. `threads` caps the result's, as in `reconcile`.
        """
        thread_count(threads)
        hierarchy, problem, solution, leaves = _storage.load(path)
        made = cls._solved(hierarchy, problem, solution, threads)
        if leaves is not None:
            made._leaves = leaves
        return made

    @cached_property
    def _leaves(self) -> _core.Batch:
        return self._call(lambda threads: _core.leaves(self._problem, self._upper._batch, threads))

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
        self._call(lambda threads: _core.sample(self._problem, seed, draws, threads))
        weights = self._problem.edges[2]
        return bool(self._problem.leaves.is_whole().all() and (weights == np.round(weights)).all())

    def _subset(self, places: NDArray[np.int64], names: tuple[str, ...] | None) -> Distribution:
        upper = self._upper._batch
        batch = upper if places.max(initial=0) < len(upper) else self._batch
        return Distribution._of(batch.take(places.ravel()), places.shape, names, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        problem = self._problem
        bases = problem.bases and (problem.bases[0].encode(), problem.bases[1])
        encoded = problem._replace(leaves=problem.leaves.encode(), bases=bases)  # type: ignore[arg-type]
        return _unpickled, (self._hierarchy, encoded, self._upper, self._gamma, self._statuses)

    def __repr__(self) -> str:
        aggregates, leaves = len(self._hierarchy.upper), len(self._hierarchy.bottom)
        steps = f", {self._shape[1]:,} steps" if len(self._shape) > 1 else ""
        adds_up = "adds up" if self.is_coherent else "marginals only"
        title = f"Forecast by {self.method} ({adds_up}): {aggregates:,} aggregates, {leaves:,} leaves{steps}"
        return "\n".join([title, *self._summary_lines()])


def _unpickled(
    hierarchy: Hierarchy, encoded: Any, upper: Distribution, gamma: Floats, statuses: bytes
) -> Forecast:
    problem = encoded._replace(
        edges=tuple(map(aligned, encoded.edges)),
        leaves=decoded(encoded.leaves),
        means=aligned(encoded.means),
        bases=encoded.bases and (decoded(encoded.bases[0]), aligned(encoded.bases[1])),
        leaf_tilts=None if encoded.leaf_tilts is None else aligned(encoded.leaf_tilts),
    )
    return Forecast._solved(hierarchy, problem, (upper._batch, gamma, statuses), None)
