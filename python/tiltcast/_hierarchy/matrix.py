"""The layout of an aggregation matrix."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tiltcast._base.errors import InputError
from tiltcast._hierarchy.edges import check_size
from tiltcast._hierarchy.layout import ROUNDING, Layout


def matrix_layout(matrix: Any, upper: Iterable[Any] | None, bottom: Iterable[Any] | None) -> Layout:
    from scipy import sparse

    if hasattr(matrix, "index") and hasattr(matrix, "columns"):
        upper = matrix.index if upper is None else upper
        bottom = matrix.columns if bottom is None else bottom
    if not sparse.issparse(matrix):
        matrix = _dense(matrix)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"The matrix must have shape (aggregates, leaves), not {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The matrix must hold real numbers, not {matrix.dtype}")
    check_size(sum(matrix.shape))
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    aggregates, leaves = rows.shape
    return Layout(
        _names(upper, aggregates, "upper", "rows"),
        _names(bottom, leaves, "bottom", "columns"),
        np.repeat(np.arange(aggregates, dtype=np.int64), np.diff(rows.indptr)),
        rows.indices.astype(np.int64) + aggregates,
        rows.data,
        nest_within=4 * float(np.finfo(np.float32).eps) if matrix.dtype == np.float32 else ROUNDING,
    )


def _dense(matrix: Any) -> Any:
    try:
        array = np.asarray(matrix)
        return array.astype(np.float64) if array.dtype in (object, np.float16) else array
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The matrix must be a rectangular array of real numbers: {error}") from None


def _names(given: Iterable[Any] | None, count: int, argument: str, axis: str) -> list[str]:
    if given is None:
        return [f"{argument[0]}{index}" for index in range(count)]
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f"{argument} must be a list of names, not a {type(given).__name__}")
    names = list(map(str, given))
    if len(names) != count:
        raise InputError(f"{argument} has {len(names):,} names, but the matrix has {count:,} {axis}")
    return names
