"""Limits on size and accuracy, checked before anything is allocated."""

from numbers import Real
from typing import Any

import numpy as np

from tiltcast._base.errors import InputError, LimitError

DEFAULT_TOLERANCE = 1e-5
MOST_DISTRIBUTIONS = 2**27
MOST_VALUES = 2**30

# About what the core needs to hold one distribution and work on it, any table aside.
_BYTES_EACH = 192
_TOO_SMALL_TO_CHECK = 2**22
FEW_DISTRIBUTIONS = _TOO_SMALL_TO_CHECK // _BYTES_EACH
"""Up to this many need no `check_distributions`."""


def check_size(size: int, most: int, what: str) -> None:
    """Refuses more than `most` of `what`."""
    if size > most:
        raise LimitError(f"That is {size:,} {what}, past the limit of {most:,}; work in smaller batches")


def check_distributions(count: int, table_bytes: int = 0) -> None:
    """Refuses too many distributions, and raises MemoryError if the system would refuse their memory.

    The core's reserve covers only small allocations, so NumPy asks first. The pages are never touched.
    """
    needed_bytes = count * _BYTES_EACH + table_bytes
    if needed_bytes > _TOO_SMALL_TO_CHECK:
        check_size(count, MOST_DISTRIBUTIONS, "distributions")
        try:
            np.empty(needed_bytes, np.uint8)
        except MemoryError:
            raise MemoryError(
                f"{count:,} distributions need about {needed_bytes / 2**20:,.0f} MiB, which is not "
                "available; work in smaller batches"
            ) from None


def checked_tolerance(tolerance: Any) -> float:
    """The accuracy setting, as a float."""
    if (type(tolerance) is not float and not isinstance(tolerance, Real)) or not 1e-8 <= float(
        tolerance
    ) <= 1e-2:
        raise InputError(f"tolerance must be a number from 1e-8 to 1e-2, not {tolerance!r}")
    return float(tolerance)
