"""Columns of pandas, Polars and PyArrow frames as NumPy arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib.util import find_spec
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from tiltcast._base.errors import InputError, listing

Frame: TypeAlias = nw.DataFrame[Any]
Series: TypeAlias = nw.Series[Any]
Indices: TypeAlias = NDArray[np.intp]
Floats: TypeAlias = NDArray[np.float64]

_BACKENDS = ("pandas", "polars", "pyarrow")


@dataclass(frozen=True)
class Labels:
    """A column's distinct labels, in order, and which of them each row has: -1 for none."""

    names: list[str]
    codes: Indices

    def __getitem__(self, rows: Indices | slice) -> "Labels":
        return Labels(self.names, self.codes[rows])


def as_frame(native: Any) -> Frame:
    """A pandas frame's named index counts among its columns."""
    if nw.dependencies.is_pandas_like_dataframe(native):
        keys = [name for name in native.index.names if name is not None and name not in native.columns]
        native = native.reset_index(keys) if keys else native
        if not all(isinstance(name, str) for name in native.columns):
            native = native.set_axis(native.columns.map(str), axis=1)
    try:
        frame = nw.from_native(native, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"The frame's column names repeat: {error}") from None
    if not isinstance(frame, nw.DataFrame):
        advice = "; collect it first" if isinstance(frame, nw.LazyFrame) else ""
        raise InputError(f"Expected a pandas, Polars or PyArrow frame, not a {type(native).__name__}{advice}")
    if len(frame) == 0:
        raise InputError("The frame has no rows")
    return frame


def column(frame: Frame, name: str) -> Series:
    if name not in frame.columns:
        raise InputError(f"The frame has no column {name!r}; it has {listing(frame.columns, most=12)}")
    return frame.get_column(name)


def floats(series: Series) -> Floats:
    """Nulls become NaN."""
    try:
        return np.asarray(series.cast(nw.Float64).to_numpy(), dtype=np.float64)
    except Exception as error:  # each library raises errors of its own
        raise InputError(f"Column {series.name!r} must hold numbers: {str(error).splitlines()[0]}") from None


def labels(series: Series) -> Labels:
    """Labels are compared as text. Null, NaN and the empty string are no label."""
    if series.dtype.is_nested():
        raise InputError(f"Column {series.name!r} must hold single labels, not {series.dtype}")
    if series.implementation.is_pandas_like():
        codes, distinct = series.to_native().factorize()
        values = distinct.tolist()
    elif series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count()):
        numbers = series.to_numpy()
        distinct = np.unique(numbers)
        values, codes = list(distinct), np.searchsorted(distinct, numbers)
    else:
        text = series.cast(nw.String).fill_null("")
        values = text.unique().to_list()
        codes = text.replace_strict(values, range(len(values)), return_dtype=nw.Int64).to_numpy()
    texts = list(map(label_text, values))
    names = sorted(set(texts) - {""}, key=Decimal if series.dtype.is_numeric() else None)
    position = {name: index for index, name in enumerate(names)}
    return Labels(names, np.array([*(position.get(text, -1) for text in texts), -1], np.intp)[codes])


def label_text(value: object) -> str:
    if value is None or value != value:
        return ""
    # pandas turns whole numbers into floats when a null is among them.
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def ranks(series: Series) -> Indices:
    """Each row's place among the column's distinct values, or -1 for a null. Dates keep their order."""
    if not (series.dtype.is_temporal() or series.dtype.is_integer()) or series.null_count():
        return labels(series).codes
    is_zoned = getattr(series.dtype, "time_zone", None)
    values = (series.dt.timestamp("us") if is_zoned else series).to_numpy()
    values = values.view(np.int64) if values.dtype.kind in "mM" else values
    return np.searchsorted(np.unique(values), values)


def steps_of(frame: Frame, time: str | None) -> Indices:
    """Each row's step. Without a time column there is only one."""
    if time is None:
        return np.zeros(len(frame), np.intp)
    steps = ranks(column(frame, time))
    for row in np.flatnonzero(steps < 0)[:1]:
        raise InputError(f"Row {row} has no {time!r}")
    return steps


def group(codes: Sequence[Indices]) -> tuple[Indices, Indices]:
    """Numbers the combinations that occur, in sorted order. Gives each row's number, and a row for each."""
    key, size = np.zeros(len(codes[0]), np.intp), 1
    for part in codes:
        span = int(part.max()) + 2
        if size * span >= 2**62:
            distinct, key = np.unique(key, return_inverse=True)
            size = len(distinct)
        key, size = key * span + (part + 1), size * span
    if size > 8 * len(key):
        _, rows, numbers = np.unique(key, return_index=True, return_inverse=True)
        return numbers, rows
    row_of = np.full(size, -1)
    row_of[key] = np.arange(len(key))
    occurs = row_of >= 0
    return (np.cumsum(occurs) - 1)[key], row_of[occurs]


def choose_backend(backend: Any, preferred: object = None) -> Any:
    """The library named; or else the `preferred` one, if it is installed; or else the first that is."""
    if backend is None:
        in_order = sorted(_BACKENDS, key=lambda name: name != preferred)
        backend = next((name for name in in_order if find_spec(name)), None)
        if backend is None:
            raise ImportError("This needs pandas, Polars or PyArrow. Install one with: pip install polars")
    if getattr(backend, "__name__", backend) not in _BACKENDS:
        raise InputError(f"backend must be one of {listing(_BACKENDS)}, not {backend!r}")
    return nw.Implementation.from_backend(backend)


def frame_of(columns: Mapping[str, Any], backend: Any) -> Frame:
    """Columns side by side, by position. Series go in as native ones, or they would lose their types."""
    native = {
        name: nw.maybe_reset_index(values).to_native() if isinstance(values, nw.Series) else values
        for name, values in columns.items()
    }
    if backend is nw.Implementation.PANDAS:
        # Narwhals would align the columns one by one, at a millisecond each.
        return nw.from_native(backend.to_native_namespace().DataFrame(native), eager_only=True)  # type: ignore[no-any-return]
    return nw.from_dict(native, backend=backend)


def text_series(texts: Sequence[str | None], codes: Indices, backend: Any) -> Series:
    """`texts[codes]`, without making a string for each row."""
    native = np.array(texts, object) if backend.is_pandas_like() else list(texts)
    dtype = None if backend.is_pandas_like() else nw.String
    return nw.new_series("", native, dtype, backend=backend)[codes]
