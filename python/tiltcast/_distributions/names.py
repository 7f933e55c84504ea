"""Row names: checking them, and carrying them through indexing."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.arguments import row_labels
from tiltcast._base.errors import InputError, listing


def checked_names(names: Iterable[Any] | None, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    """One distinct string a row. A single distribution counts as one row."""
    if names is None:
        return None
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    rows = shape[0] if shape else 1
    if len(labels) != rows:
        raise InputError(f"There are {len(labels):,} names for {rows:,} rows of distributions")
    if len(set(labels)) < rows:
        repeated = [name for name, count in Counter(labels).items() if count > 1]
        raise InputError(f"Names must be distinct, but these are duplicated: {listing(repeated)}")
    return labels


def index_names(axes: int, **arguments: Any) -> tuple[str, ...] | None:
    """The row labels of the pandas objects among these arguments that have all the `axes`."""
    found = {labels for x in arguments.values() if (labels := row_labels(x)) and x.ndim == axes}
    if len(found) > 1:
        raise InputError(f"{' and '.join(arguments)} must have the same index, in the same order")
    return found.pop() if found else None


def by_position(key: Any, row_of: Callable[[str], int]) -> tuple[Any, ...]:
    """An index as a tuple, with any names on its first axis turned into row numbers."""
    first, *rest = key if isinstance(key, tuple) and key else (... if isinstance(key, tuple) else key,)
    if isinstance(first, str):
        first = row_of(first)
    elif isinstance(first, list | tuple | np.ndarray) and np.ndim(first) == 1 and len(first):
        first = [row_of(name) for name in first] if isinstance(first[0], str) else first
    return (first, *rest)


def kept_names(
    names: tuple[str, ...] | None, key: tuple[Any, ...], places: NDArray[np.int64], row_length: int
) -> tuple[str, ...] | None:
    """The names of the rows at `places`, if indexing left those rows distinct and on the first axis."""
    if names is None or places.ndim == 0 or places.size == 0 or key[0] is None or np.isscalar(key[0]):
        return None
    rows = places.reshape(len(places), -1) // row_length
    if (rows != rows[:, :1]).any() or len(np.unique(rows[:, 0])) < len(rows):
        return None
    return tuple(names[row] for row in rows[:, 0])
