"""Counts given by their probabilities."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers
from tiltcast._base.errors import InputError
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.names import index_names


class Pmf(Distribution):
    """Counts with given probabilities of 0, 1, 2 and so on.

    Args:
        probabilities: Along the last axis. The rows may differ in length if they come as a list, or a list of
            lists. Each must add up to within 0.001 of 1, and is rescaled to add up exactly.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a row has a negative entry or does not add up, naming it.

    Examples:
        >>> Pmf([[0.5, 0.5], [0.25, 0.5, 0.25]]).mean()
        array([0.5, 1. ])
    """

    def __init__(self, probabilities: Any, *, names: Iterable[Any] | None = None) -> None:
        if type(probabilities) is list and probabilities and _core.are_vectors(probabilities):
            self._build(lambda: _core.tables_of_vectors(probabilities), (len(probabilities),), names)
            return
        flat, lengths = _end_to_end(probabilities)
        names = index_names(2, probabilities=probabilities) if names is None else names
        self._build(lambda: _core.tables(flat, lengths.ravel(), thread_count()), lengths.shape, names)


def _end_to_end(rows: Any) -> tuple[Floats, NDArray[np.int64]]:
    """All the probabilities in one array, and each distribution's count of them."""
    if getattr(rows, "dtype", None) == np.dtype(object):
        rows = list(rows)
    if (
        not isinstance(rows, list | tuple)
        or not rows
        or not hasattr(rows[0], "__len__")
        or np.isscalar(rows[0])
    ):
        array = numbers(rows, "probabilities")
        if not array.ndim:
            raise InputError("probabilities must have a last axis that counts from 0, but is one number")
        return array.ravel(), np.full(array.shape[:-1], array.shape[-1], dtype=np.int64)
    with suppress(TypeError, ValueError):
        flat = np.concatenate(rows, dtype=np.float64)
        if flat.ndim == 1:
            return flat, np.fromiter(map(len, rows), np.int64, len(rows))
    flats, lengths = zip(*map(_end_to_end, rows), strict=True)
    for row, length in enumerate(lengths):
        if length.shape != lengths[0].shape:
            raise InputError(
                f"Pmf, row {row}: its steps have shape {length.shape}, but row 0 has {lengths[0].shape}"
            )
    return np.concatenate(flats), np.array(lengths)
