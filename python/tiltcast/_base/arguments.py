"""Checks of the arguments that models, scores and backtests share."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.errors import InputError, LimitError
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._core import is_plain

Floats = NDArray[np.float64]


def whole_number(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """`value` as an int. Past `most` is a LimitError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}")
    if most is not None and int(value) > most:
        raise LimitError(f"{name} may be at most {most:,}, not {int(value):,}")
    return int(value)


def share(value: Any, name: str) -> float:
    """`value`, which must lie strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}")
    return float(value)


def numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as an aligned, C-ordered float array. Masked entries and None become NaN."""
    if is_plain(values, MOST_VALUES):
        return values  # type: ignore[return-value]
    if isinstance(values, np.ndarray) and values.size > MOST_VALUES:  # a broadcast view can be any size
        check_size(values.size, MOST_VALUES, f"values in {name}")
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from error
    return aligned(array)


def row_labels(values: Any) -> tuple[str, ...] | None:
    """The index of a pandas object, if it holds distinct texts."""
    if (
        hasattr(values, "set_axis")
        and values.index.is_unique
        and all(isinstance(label, str) for label in values.index)
    ):
        return tuple(values.index)
    return None


def by_label(values: Any, *orders: Sequence[str] | None) -> Any:
    """A pandas object's rows, in whichever of these orders has just its labels. Anything else as it is."""
    if type(values) is not np.ndarray and (labels := row_labels(values)):
        for names in orders:
            if names and sorted(names) == sorted(labels):
                return values.loc[list(names)]
    return values


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """The core refuses misaligned arrays, such as those unpickled out of band."""
    return array if array.flags.aligned else array.copy()


def refuse(bad: NDArray[np.bool_], values: Floats, name: str, rule: str) -> None:
    """Raises for the first entry of `values` that is `bad`, naming its position."""
    if bad.any():
        place = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(f"{name}{list(place) if place else ''} is {values[place]:g}, but {rule}")


def seed_number(seed: int | None) -> int:
    """A 64-bit seed: `seed`, or a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number(seed, "seed", 0, 2**64 - 1)
