"""Joining distributions of any families."""

from collections.abc import Iterable
from math import prod
from typing import Any

from tiltcast import _core
from tiltcast._base.errors import InputError
from tiltcast._base.limits import check_distributions
from tiltcast._distributions.base import Distribution, require_distribution
from tiltcast._distributions.names import checked_names


def concat(distributions: Iterable[Distribution], *, names: Iterable[Any] | None = None) -> Distribution:
    """Joins distributions along the first axis. A single distribution counts as one row.

    Unless `names` is given, the result keeps the parts' names, which all or none of them must have.

    >>> from tiltcast import Binomial, Poisson
    >>> concat([Poisson([1.0, 2.0]), Binomial(10, 0.5)]).mean()
    array([1., 2., 5.])
    """
    parts = [require_distribution(part, f"Part {number}") for number, part in enumerate(distributions)]
    if not parts:
        raise InputError("There are no distributions to join")
    for number, part in enumerate(parts):
        if part.shape[1:] != parts[0].shape[1:]:
            raise InputError(
                f"Part {number} has shape {part.shape} and part 0 has {parts[0].shape}, "
                "but they may differ only in the first axis"
            )
        if names is None and (part.names is None) != (parts[0].names is None):
            raise InputError(f"Only one of parts 0 and {number} has names; name every part, or pass names=")
    shape = (sum(len(part) if part.shape else 1 for part in parts), *parts[0].shape[1:])
    check_distributions(prod(shape))
    if names is None and parts[0].names is not None:
        names = [name for part in parts for name in part.names or ()]
    return Distribution._of(_core.join([part._batch for part in parts]), shape, checked_names(names, shape))
