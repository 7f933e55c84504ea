"""Naming the node and step that an error or a warning is about."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.errors import InputError, LimitError, UnreachableError, UnreachableWarning
from tiltcast._core import Failure

OnUnreachable = Literal["warn", "raise", "ignore"]
Names = Sequence[str] | None

_MOST_NAMED = 8


def place(index: int, shape: tuple[int, ...], names: Names) -> str:
    """The entry at a flat `index`, such as "node 'CA', step 3"."""
    if not shape:
        return "the distribution"
    row, *rest = (int(i) for i in np.unravel_index(index, shape))
    where = f"row {row}" if names is None else f"node {names[row]!r}"
    return f"{where}, step {rest[0] if len(rest) == 1 else tuple(rest)}" if rest else where


def explained(failure: Failure, shape: tuple[int, ...], names: Names, subject: str = "") -> InputError:
    """The core's failure as a public error. It gives a flat position, or a row and a step."""
    is_limit, cause, index, step = failure.args
    if index is not None and step is not None:
        index = index * (shape[1] if len(shape) > 1 else 1) + step
    if index is not None and shape:
        where = place(index, shape, names)
    else:
        where = f"step {step}" if step is not None and len(shape) > 1 else ""
    prefix = ", ".join(part for part in (subject, where) if part)
    message = f"{prefix}: {cause}" if prefix else cause
    return (LimitError if is_limit else InputError)(message[0].upper() + message[1:])


def check_policy(on_unreachable: str) -> None:
    """Refuses an unknown value of `on_unreachable`."""
    if on_unreachable not in ("warn", "raise", "ignore"):
        raise InputError(f"on_unreachable must be 'warn', 'raise' or 'ignore', not {on_unreachable!r}")


def report_unreachable(
    missed: NDArray[np.bool_], targets: NDArray[np.float64], names: Names, on_unreachable: OnUnreachable
) -> None:
    """One warning or error for all the targets that were `missed`, naming each row at its first such step."""
    if on_unreachable == "ignore" or not missed.any():
        return
    by_row = missed.reshape(len(missed) if missed.ndim else 1, -1)
    rows = np.flatnonzero(by_row.any(axis=1))
    parts = []
    for row in rows[:_MOST_NAMED]:
        index, others = int(row * by_row.shape[1] + by_row[row].argmax()), by_row[row].sum() - 1
        more = f", and at {others:,} more step{'s' * int(others > 1)}" if others else ""
        parts.append(f"{place(index, missed.shape, names)} (mean {targets.flat[index]:g}{more})")
    if len(rows) > _MOST_NAMED:
        parts.append(f"and {len(rows) - _MOST_NAMED:,} more")
    message = f"The target is unreachable, lying outside the values that can occur, for {'; '.join(parts)}"
    if on_unreachable == "raise":
        raise UnreachableError(message)
    warnings.warn(f"{message}. Such targets were left out.", UnreachableWarning, stacklevel=3)
