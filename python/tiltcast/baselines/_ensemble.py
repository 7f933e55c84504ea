"""Joint draws as a distribution."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers, refuse, whole_number
from tiltcast._base.errors import InputError
from tiltcast._base.limits import check_size
from tiltcast._distributions.base import Distribution

# A draw takes about 40 bytes, in its marginal and in the joint.
_MOST_DRAWS = 2**27


class Ensemble(Distribution):
    """The empirical distribution of joint draws, shaped (nodes, draws) or (nodes, steps, draws).

    Unlike `Samples` it smooths nothing, and its `sample` picks whole draws, so the dependence between nodes
    is kept. It repeats no draw unless asked for more than it has. Indexing gives marginals.

    Args:
        draws: Finite numbers, with the draws on the last axis.
        names: The rows' names.

    Examples:
        >>> Ensemble([[1, 2, 6], [0, 1, 2]]).mean()
        array([3., 1.])
    """

    def __init__(self, draws: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        values = numbers(draws, "draws")
        if values.ndim < 2 or values.size == 0:
            raise InputError(
                f"draws must be shaped (nodes, draws) or (nodes, steps, draws), not {values.shape}"
            )
        check_size(values.size, _MOST_DRAWS, "draws")
        refuse(~np.isfinite(values), values, "draws", "draws must be finite")
        self._draws = values.copy()
        self._build(self._marginals, values.shape[:-1], names)

    def _marginals(self) -> _core.Batch:
        """An atom at each distinct draw, as a segment of no width."""
        rows = []
        for row in self._draws.reshape(-1, self._draws.shape[-1]):
            values, counts = np.unique(row, return_counts=True)
            atoms = np.column_stack([values, values, counts / len(row), np.zeros(len(values))])
            rows.append(_core.segments(atoms[None], bool((values == np.floor(values)).all()), threads=1))
        return _core.join(rows)

    def _draw(self, seed: int, draws: Floats) -> bool:
        held, wanted = self._draws.shape[-1], draws.shape[-1]
        draws[...] = self._draws[..., np.random.default_rng(seed).choice(held, wanted, replace=wanted > held)]
        return bool(self.is_count.all())

    def _subset(self, places: Any, names: tuple[str, ...] | None) -> Distribution:
        return Distribution._of(self._batch.take(places.ravel()), places.shape, names, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._draws, self._names)


def _unpickled(draws: Floats, names: tuple[str, ...] | None) -> Ensemble:
    return Ensemble(draws, names=names)


def draw_count(draws: int, shape: tuple[int, ...]) -> int:
    """`draws`, if an ensemble of that shape has room for them."""
    draws = whole_number(draws, "draws")
    check_size(prod(shape) * draws, _MOST_DRAWS, "draws")
    return draws
