"""Joining distributions of any families."""

from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np

from tiltcast import _core
from tiltcast._base.errors import InputError
from tiltcast._base.limits import check_distributions
from tiltcast._distributions.base import Distribution, require_distribution
from tiltcast._distributions.names import checked_names
from tiltcast._distributions.samples import Samples


def concat(distributions: Iterable[Distribution], *, names: Iterable[Any] | None = None) -> Distribution:
    """Joins distributions along the first axis. A single distribution counts as one row.

    Args:
        distributions: Of any families. Joint `Samples` with equally many draws stay joint.
        names: The rows' names. By default the parts' own, which all or none of them must have.

    Returns:
        One array of distributions.

    Raises:
        InputError: There are no parts, or their shapes differ past the first axis.

    Examples:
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
    batch, labels = _core.join([part._batch for part in parts]), checked_names(names, shape)
    draws = [part._joint for part in parts if isinstance(part, Samples) and part._joint is not None]
    if len(draws) < len(parts) or len({rows.shape[1] for rows in draws}) > 1:
        return Distribution._of(batch, shape, labels)
    joined = Samples._of(batch, shape, labels)
    joined._joint = np.concatenate(draws)
    return joined
