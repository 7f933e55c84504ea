"""The exceptions and warnings, and the wording they share."""

from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """The input makes no sense. The message names the place and the cause."""


class LimitError(InputError):
    """The input is past a documented limit on size."""


class UnreachableError(InputError):
    """A target lies beyond what a distribution can reach."""


class UnreachableWarning(UserWarning):
    """Some base forecasts were beyond their children's reach, and were left out."""


def listing(items: Iterable[object], total: int | None = None, most: int = 8) -> str:
    """The first few items, quoted, and how many more there are. Pass `total` with a long iterator."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = ", ".join(repr(str(item)) for item in islice(items, most))
    return shown if total <= most else f"{shown} and {total - most:,} more"
