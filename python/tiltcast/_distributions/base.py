"""The class that every distribution and every forecast is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats, aligned, by_label, numbers, refuse, seed_number, whole_number
from tiltcast._base.cached import cached_property
from tiltcast._base.errors import InputError
from tiltcast._base.limits import MOST_VALUES, check_distributions, check_size
from tiltcast._base.locations import explained
from tiltcast._base.threads import thread_count
from tiltcast._distributions.names import by_position, checked_names, kept_names

_D = TypeVar("_D", bound="Distribution")
_ROWS_SHOWN = 10


class Distribution:
    """An array of univariate distributions: one row a node and, usually, one column a step.

    It is indexed like a NumPy array, and by name on its first axis. It never changes.

    Examples:
        >>> import tiltcast as tc
        >>> sales = tc.Poisson([[1, 2], [3, 4]], names=["a", "b"])
        >>> sales["b"].mean(), sales.quantile([0.1, 0.9]).shape
        (array([3., 4.]), (2, 2, 2))
    """

    _batch: _core.Batch
    _shape: tuple[int, ...]
    _names: tuple[str, ...] | None
    _threads: int | None = None

    def __init__(self) -> None:
        raise TypeError("Build a distribution from a family, such as Poisson(mean) or Quantiles(...)")

    def _build(
        self, make: Callable[[], _core.Batch], shape: tuple[int, ...], names: Iterable[Any] | None
    ) -> None:
        """Sets up a family from its parameters, naming the place of any that the core refuses."""
        self._names = None if names is None else checked_names(names, shape)
        self._shape = shape if names is None else shape or (1,)
        try:
            self._batch = make()
        except _core.Failure as failure:
            raise explained(failure, self._shape, self._names, type(self).__name__) from None

    @classmethod
    def _of(
        cls: type[_D],
        batch: _core.Batch,
        shape: tuple[int, ...],
        names: tuple[str, ...] | None = None,
        threads: int | None = None,
    ) -> _D:
        made = object.__new__(cls)
        made._batch, made._shape, made._names, made._threads = batch, shape, names, threads
        return made

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array."""
        return self._shape

    @property
    def names(self) -> tuple[str, ...] | None:
        """The rows' names, if they have any."""
        return self._names

    @property
    def is_count(self) -> NDArray[np.bool_]:
        """Whether each distribution takes only whole numbers."""
        return self._batch.is_whole().reshape(self._shape)[()]

    def mean(self) -> Floats:
        """The means."""
        return self._batch.moments(thread_count(self._threads))[0].reshape(self._shape)[()]

    def var(self) -> Floats:
        """The variances."""
        return self._batch.moments(thread_count(self._threads))[1].reshape(self._shape)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """`P(X <= x)`. `x` broadcasts against the distributions, as in SciPy."""
        return self._evaluate("cdf", x)

    def pmf(self, x: ArrayLike) -> Floats:
        """`P(X = x)`: for a continuous distribution, the mass of any atom at `x`."""
        return np.exp(self._evaluate("ln_mass", x))

    def pdf(self, x: ArrayLike) -> Floats:
        """The density, leaving out atoms. A count gives its `pmf`, so that mixed arrays work."""
        with np.errstate(over="ignore"):
            return np.exp(self._evaluate("ln_density", x))

    def quantile(self, q: ArrayLike) -> Floats:
        """The least `x` with `cdf(x) >= q`, for every distribution and level.

        Args:
            q: Levels from 0 to 1.

        Returns:
            An array of this shape, followed by the axes of `q`.

        Raises:
            InputError: If a level is out of range.
        """
        levels: Any = q if _core.are_probabilities(q) else _levels(q)
        values = self._new_values(levels.shape, "quantiles")
        try:
            self._batch.quantiles(levels, values, thread_count(self._threads))
        except _core.Failure as failure:
            raise explained(failure, self._shape, self._names) from None
        return values if values.ndim else values[()]

    def sample(self, n: int, *, seed: int | None = None) -> NDArray[Any]:
        """Random draws.

        Args:
            n: How many.
            seed: Fixes them, on any number of threads.

        Returns:
            An array with the draws on a new last axis: integers if all are counts.

        Raises:
            LimitError: Past 2³⁰ values in all.
        """
        draws = self._new_values((whole_number(n, "n", 0),), "draws")
        if self._draw(seed_number(seed), draws):
            _core.to_integers(draws, thread_count(self._threads))
            return draws.view(np.int64)
        return draws

    def _draw(self, seed: int, draws: Floats) -> bool:
        """Fills `draws`, and tells whether all are counts."""
        self._batch.draw(seed, draws, thread_count(self._threads))
        return bool(self._batch.is_whole().all())

    def _new_values(self, each: tuple[int, ...], what: str) -> Floats:
        shape = self._shape + each
        if (size := prod(shape)) > MOST_VALUES:
            check_size(size, MOST_VALUES, what)
        return np.empty(shape)

    def _evaluate(self, verb: str, x: ArrayLike, name: str = "x") -> Floats:
        """One of the core's verbs at `x`, broadcast against the distributions. NaN gives NaN."""
        if self._shape and (rows := _core.finite_copy(x, self._shape)) is not None:
            return self._overwrite(verb, rows)
        values = numbers(by_label(x, self._names), name)
        if values.ndim and values.shape == self._shape:
            return self._overwrite(verb, values.copy())
        shape = broadcast_shape(**{name: values.shape, "the distributions": self._shape})
        check_size(prod(shape), MOST_VALUES, "values")
        # The core wants one row a distribution, so the axes along which only `x` varies go last.
        padded = (1,) * (len(shape) - len(self._shape)) + self._shape
        order = sorted(range(len(shape)), key=lambda axis: padded[axis] == 1)
        rows = np.broadcast_to(values, shape).transpose(order).copy()
        return self._overwrite(verb, rows).transpose(np.argsort(order))[()]

    def _overwrite(self, verb: str, rows: Floats) -> Floats:
        try:
            self._batch.evaluate(verb, rows, thread_count(self._threads))
        except _core.Failure as failure:
            raise explained(failure, self._shape, self._names) from None
        return rows

    def _tilted(
        self, means: Floats, tolerance: float, threads: int
    ) -> tuple[Distribution, NDArray[np.bool_]]:
        """New distributions with these means and their shape, and which means were out of reach."""
        batch, missed = self._broadcast_batch(means.shape).tilt(means.ravel(), tolerance, threads)
        return Distribution._of(batch, means.shape), missed

    def _broadcast_batch(self, shape: tuple[int, ...]) -> _core.Batch:
        if shape == self._shape:
            return self._batch
        check_distributions(prod(shape))
        return self._batch.take(np.broadcast_to(self._places(), shape).ravel())

    def _places(self) -> NDArray[np.int64]:
        return np.arange(prod(self._shape), dtype=np.int64).reshape(self._shape)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self._names or ())}

    def _row_of(self, name: str) -> int:
        if name not in self._rows:
            paths = [row for row in self._rows if row.endswith(f"/{name}")]
            advice = f"; did you mean {paths[0]!r}?" if paths else ""
            raise KeyError(
                f"No row is named {name!r}{advice}" if self._names else "These distributions have no names"
            )
        return self._rows[name]

    def _subset(self, places: NDArray[np.int64], names: tuple[str, ...] | None) -> Distribution:
        check_distributions(places.size)
        return self._of(self._batch.take(places.ravel()), places.shape, names, self._threads)

    def __getitem__(self, key: Any) -> Distribution:
        key, row_length = by_position(key, self._row_of), prod(self._shape[1:])
        if type(key[0]) is int and self._shape and 0 <= key[0] < self._shape[0]:
            row = np.arange(key[0] * row_length, (key[0] + 1) * row_length, dtype=np.int64)
            places = np.asarray(row.reshape(self._shape[1:])[key[1:]])
        else:
            places = np.asarray(self._places()[key])
        return self._subset(places, kept_names(self._names, key, places, row_length))

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("A single distribution has no length")
        return self._shape[0]

    def __iter__(self) -> Iterator[Distribution]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (type(self), self._batch.encode(), self._shape, self._names)

    def __repr__(self) -> str:
        return "\n".join([f"{type(self).__name__}, shape {self._shape}", *self._summary_lines()])

    def _summary_lines(self) -> list[str]:
        """A table of the first rows, at the first step."""
        if not prod(self._shape):
            return []
        shown = self[(slice(_ROWS_SHOWN), *[0] * len(self._shape[1:]))] if self._shape else self[None]
        labels = self._names[:_ROWS_SHOWN] if self._names else [str(row) for row in range(len(shown))]
        table = np.column_stack([shown.mean(), np.sqrt(shown.var()), shown.quantile([0.05, 0.5, 0.95])])
        corner = "step 0" if len(self._shape) > 1 else ""
        width = max(map(len, [corner, *labels]))
        lines = [corner.ljust(width) + "".join(f"{h:>12}" for h in ("mean", "sd", "5%", "50%", "95%"))]
        for label, row in zip(labels, table, strict=True):
            lines.append(label.ljust(width) + "".join(f"{value:>12.5g}" for value in row))
        hidden = len(self) - _ROWS_SHOWN if self._shape else 0
        return lines + [f"and {hidden:,} more rows"] * (hidden > 0)


def _levels(q: ArrayLike) -> Floats:
    levels = numbers(q, "q")
    if not _core.are_probabilities(levels):
        refuse(~((levels >= 0) & (levels <= 1)), levels, "q", "a quantile level must be from 0 to 1")
    return levels


def _unpickled(
    cls: type[_D],
    encoded: tuple[Floats, NDArray[np.int64]],
    shape: tuple[int, ...],
    names: tuple[str, ...] | None,
) -> _D:
    return cls._of(decoded(encoded), shape, names)


def decoded(encoded: tuple[Floats, NDArray[np.int64]]) -> _core.Batch:
    """The batch that `Batch.encode` gave these arrays for."""
    return _core.decode(aligned(encoded[0]), aligned(encoded[1]), thread_count())


def broadcast_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that these broadcast to, or an error that names them."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        given = " and ".join(f"{name} with shape {shape}" for name, shape in shapes.items())
        raise InputError(f"The shapes do not broadcast together: {given}") from None


def require_distribution(value: Any, name: str) -> Distribution:
    """`value`, which must be a distribution."""
    if not isinstance(value, Distribution):
        kind = type(value).__name__
        raise InputError(
            f"{name} must be a distribution, such as Poisson(mean) or Samples(...), not a {kind}"
        )
    return value
