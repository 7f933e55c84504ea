"""Distributions with extra mass at zero and one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import numbers
from tiltcast._distributions.base import Distribution, broadcast_shape, require_distribution


class Inflated(Distribution):
    """0 with probability `zero`, 1 with probability `one`, and otherwise a draw of `distribution`.

    The point masses stay point masses in sums and tilts.

    Args:
        distribution: What is drawn otherwise.
        zero: The extra probability of 0.
        one: The extra probability of 1.
        names: By default the distribution's.

    Raises:
        InputError: If `zero` and `one` are negative, or add up to more than 1.

    Examples:
        >>> from tiltcast import Beta
        >>> float(Inflated(Beta(2, 2), zero=0.25).mean())
        0.375
    """

    def __init__(
        self,
        distribution: Distribution,
        zero: ArrayLike = 0.0,
        one: ArrayLike = 0.0,
        *,
        names: Iterable[Any] | None = None,
    ) -> None:
        base, zeros, ones = (
            require_distribution(distribution, "distribution"),
            numbers(zero, "zero"),
            numbers(one, "one"),
        )
        shape = broadcast_shape(distribution=base.shape, zero=zeros.shape, one=ones.shape)
        if names is None and shape[:1] == base.shape[:1] and len(shape) == len(base.shape):
            names = base.names
        batch = base._broadcast_batch(shape)
        zeros, ones = (np.broadcast_to(values, shape).ravel() for values in (zeros, ones))
        self._build(lambda: _core.inflated(batch, zeros, ones), shape, names)
