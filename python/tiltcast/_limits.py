"""Limits on size and accuracy, checked before anything is allocated."""

from numbers import Real
from typing import Any

from tiltcast._errors import InputError, LimitError

DEFAULT_TOLERANCE = 1e-5
MOST_DISTRIBUTIONS = 2**27
MOST_VALUES = 2**30


def check_size(size: int, most: int, what: str) -> None:
    """Refuses more than `most` of `what`."""
    if size > most:
        raise LimitError(f"That is {size:,} {what}, past the limit of {most:,}; work in smaller batches")


def checked_tolerance(tolerance: Any) -> float:
    """The accuracy setting, as a float."""
    if (type(tolerance) is not float and not isinstance(tolerance, Real)) or not 1e-8 <= float(
        tolerance
    ) <= 1e-2:
        raise InputError(f"tolerance must be a number from 1e-8 to 1e-2, not {tolerance!r}")
    return float(tolerance)
