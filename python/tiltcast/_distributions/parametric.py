"""Families given by one or two parameters, which broadcast against each other.

Their mathematics is in the core, one file a family.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers
from tiltcast._base.limits import FEW_DISTRIBUTIONS, check_distributions
from tiltcast._distributions.base import Distribution, broadcast_shape
from tiltcast._distributions.names import index_names

_INFINITE = np.array(np.inf)


class _Parametric(Distribution):
    def _from_parameters(self, family: str, names: Iterable[Any] | None, **parameters: Any) -> None:
        first, second = parameters.values()
        if not _core.are_parameters(first, second, FEW_DISTRIBUTIONS):
            first, second = _alike(parameters)
            names = index_names(first.ndim, **parameters) if names is None else names
        self._build(lambda: _core.parametric(family, first, second), first.shape, names)


def _alike(parameters: dict[str, Any]) -> tuple[Floats, Floats]:
    """Two arrays of one shape, or the second a single number."""
    first, second = (numbers(values, name) for name, values in parameters.items())
    if second.ndim and first.shape != second.shape:
        shape = broadcast_shape(**dict(zip(parameters, (first.shape, second.shape), strict=True)))
        check_distributions(prod(shape))
        first, second = (np.broadcast_to(values, shape).copy() for values in (first, second))
    check_distributions(first.size)
    return first, second


class Poisson(_Parametric):
    """Poisson counts: `P(k) = exp(−mean) mean^k / k!`.

    Args:
        mean: 0 or more. A mean of 0 is a point mass at 0.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a parameter is out of range, naming its row and step.

    Examples:
        >>> Poisson([1.0, 4.0]).quantile(0.9)
        array([2., 7.])
    """

    def __init__(self, mean: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("negative_binomial", names, mean=mean, size=_INFINITE)


class NegativeBinomial(_Parametric):
    """Overdispersed counts, with variance `mean + mean² / size`.

    Args:
        mean: 0 or more.
        size: Above 0. An infinite size gives a Poisson.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a parameter is out of range, naming its row and step.

    Examples:
        >>> NegativeBinomial([2.0, 2.0], [1.0, float("inf")]).var()
        array([6., 2.])
    """

    def __init__(self, mean: ArrayLike, size: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("negative_binomial", names, mean=mean, size=size)


class Binomial(_Parametric):
    """The successes in `n` tries, with mean `n p` and variance `n p (1 − p)`.

    Args:
        n: The number of tries, a whole number.
        p: The chance of each, from 0 to 1.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a parameter is out of range, naming its row and step.

    Examples:
        >>> float(Binomial(4, 0.5).pmf(2).round(9))
        0.375
    """

    def __init__(self, n: ArrayLike, p: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("binomial", names, n=n, p=p)


class Normal(_Parametric):
    """Normal distributions.

    Args:
        mean: Any finite number.
        sd: The standard deviation. 0 gives a point mass.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a parameter is out of range, naming its row and step.

    Examples:
        >>> float(Normal(10, 2).quantile(0.975).round(2))
        13.92
    """

    def __init__(self, mean: ArrayLike, sd: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("normal", names, mean=mean, sd=sd)


class Gamma(_Parametric):
    """Gamma distributions, with mean `shape · scale` and variance `shape · scale²`.

    Args:
        shape: Above 0.
        scale: Above 0.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a parameter is out of range, naming its row and step.

    Examples:
        >>> float(Gamma(4, 0.5).var())
        1.0
    """

    def __init__(self, shape: ArrayLike, scale: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("gamma", names, shape=shape, scale=scale)


class Beta(_Parametric):
    """Proportions, with mean `a / (a + b)`.

    Give each on its own scale, from 0 to 1: the hierarchy holds the weights.

    Args:
        a: The first shape, above 0.
        b: The second shape, above 0.
        names: A name for each row. By default, a pandas index of distinct texts.

    Raises:
        InputError: If a parameter is out of range, naming its row and step.

    Examples:
        >>> float(Beta(1, 3).mean())
        0.25
    """

    def __init__(self, a: ArrayLike, b: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("beta", names, a=a, b=b)

    @classmethod
    def from_moments(cls, mean: ArrayLike, sd: ArrayLike, *, names: Iterable[Any] | None = None) -> Beta:
        """The Beta with `a + b = mean (1 − mean) / sd² − 1`.

        Args:
            mean: From 0 to 1.
            sd: With `sd² < mean (1 − mean)`. 0 gives a point mass.
            names: A name for each row. By default, a pandas index of distinct texts.

        Returns:
            Distributions with those moments.

        Raises:
            InputError: If a parameter is out of range, naming its row and step.
        """
        beta = object.__new__(cls)
        beta._from_parameters("beta_from_moments", names, mean=mean, sd=sd)
        return beta
