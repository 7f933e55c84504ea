"""The distinct rows of a long table's key columns, found without a full-size copy of any."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Frame, Indices, Series, column, group, labels, ranks

_CHUNK_ROWS = 1 << 21  # scratch arrays stay at 16 MiB each, and a chunk's fixed costs under a hundredth


@dataclass(frozen=True)
class Distinct:
    """Which rows of a table agree in some columns."""

    examples: Indices  # a row of each kind
    kinds: NDArray[np.unsignedinteger[Any]]  # each row's place in `examples`, in as few bytes as hold it


def chunks(length: int) -> Iterator[slice]:
    return (slice(start, min(start + _CHUNK_ROWS, length)) for start in range(0, length, _CHUNK_ROWS))


def distinct_rows(frame: Frame, names: Sequence[str]) -> Distinct:
    """The kinds come in no particular order."""
    columns = [column(frame, name) for name in names]
    if not columns:
        return Distinct(np.zeros(1, np.intp), np.zeros(len(frame), np.uint8))
    pieces = {rows.start: _distinct([series[rows] for series in columns]) for rows in chunks(len(frame))}
    if len(pieces) == 1:
        return pieces[0]
    examples = np.concatenate([start + piece.examples for start, piece in pieces.items()])
    merged = _distinct([series[examples] for series in columns])
    kinds, seen = np.empty(len(frame), merged.kinds.dtype), 0
    for rows in chunks(len(frame)):
        piece = pieces.pop(rows.start)
        kinds[rows] = merged.kinds[seen:][piece.kinds]
        seen += len(piece.examples)
    return Distinct(examples[merged.examples], kinds)


def _distinct(columns: list[Series]) -> Distinct:
    """A table that is sorted by series comes in runs, and only the first row of each needs reading."""
    length, heads = len(columns[0]), _run_heads(columns)
    if heads is not None:
        columns = [series[heads] for series in columns]
    kinds, examples = group([_codes(series) for series in columns])
    small = kinds.astype(np.min_scalar_type(len(examples)))
    if heads is None:
        return Distinct(examples, small)
    return Distinct(heads[examples], np.repeat(small, np.diff(heads, append=length)))


def _run_heads(columns: list[Series]) -> Indices | None:
    """The rows that may differ from the one before, or None if most do."""
    is_head = np.zeros(len(columns[0]), bool)
    is_head[0] = True
    for series in reversed(columns):  # the lowest level changes most
        is_head[1:] |= _may_differ(series)
        if 2 * np.count_nonzero(is_head) > len(is_head):
            return None
    return np.flatnonzero(is_head)


def _may_differ(series: Series) -> NDArray[np.bool_]:
    native = series.to_native()
    if series.implementation.is_polars() and not series.dtype.is_nested():
        return np.asarray(native[1:].ne_missing(native[:-1]).to_numpy())
    if not (series.implementation.is_pandas() and isinstance(native.dtype, np.dtype)):
        values = _codes(series)
    elif native.dtype == object:
        # Readers share one string among equal cells, and addresses compare thirty times as fast as text.
        values = np.frombuffer(native.to_numpy().tobytes(), np.intp)
    else:
        values = native.to_numpy()
    return np.asarray(values[1:] != values[:-1])


def _codes(series: Series) -> Indices:
    """Numbers from -1 up that are equal where the values are, by the fastest way that the library has."""
    native = series.to_native()
    if series.implementation.is_pandas_like():
        with suppress(TypeError, NotImplementedError):  # lists and records, which `labels` refuses by name
            return np.asarray(
                native.cat.codes if native.dtype == "category" else native.factorize()[0], np.intp
            )
    if (dtype := series.dtype).is_nested():
        return labels(series).codes
    if series.implementation.is_pyarrow() and dtype != nw.Categorical:
        return np.asarray(native.combine_chunks().dictionary_encode().indices.fill_null(-1), np.intp)
    if series.implementation.is_polars() and not series.null_count():
        native = (series.cast(nw.Categorical) if dtype == nw.String else series).to_native().to_physical()
        if native.dtype.is_integer() and native.max() - native.min() < _CHUNK_ROWS:
            return np.asarray(native.to_numpy().astype(np.int64) - native.min(), np.intp)
    return ranks(series)
