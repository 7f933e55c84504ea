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
from tiltcast._base.arguments import numbers
from tiltcast._base.limits import check_distributions
from tiltcast._distributions.base import Distribution, broadcast_shape
from tiltcast._distributions.names import index_names


class _Parametric(Distribution):
    def _from_parameters(self, family: str, names: Iterable[Any] | None, **parameters: ArrayLike) -> None:
        (first_name, given_first), (second_name, given_second) = parameters.items()
        first, second = numbers(given_first, first_name), numbers(given_second, second_name)
        if second.ndim and first.shape != second.shape:
            shape = broadcast_shape(**{first_name: first.shape, second_name: second.shape})
            check_distributions(prod(shape))
            first, second = (np.broadcast_to(values, shape).copy() for values in (first, second))
        check_distributions(first.size)
        if names is None and not (given_first is first and given_second is second):
            names = index_names(first.ndim, **parameters)
        self._build(lambda: _core.parametric(family, first, second), first.shape, names)


class Poisson(_Parametric):
    """Poisson counts. A mean of 0 is a point mass at 0.

    >>> Poisson([1.0, 4.0]).quantile(0.9)
    array([2., 7.])
    """

    def __init__(self, mean: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("negative_binomial", names, mean=mean, size=np.inf)


class NegativeBinomial(_Parametric):
    """Overdispersed counts, with variance `mean + mean**2 / size`. An infinite `size` gives a Poisson.

    >>> NegativeBinomial([2.0, 2.0], [1.0, float("inf")]).var()
    array([6., 2.])
    """

    def __init__(self, mean: ArrayLike, size: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("negative_binomial", names, mean=mean, size=size)


class Binomial(_Parametric):
    """The successes in `n` tries, each with chance `p`."""

    def __init__(self, n: ArrayLike, p: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("binomial", names, n=n, p=p)


class Normal(_Parametric):
    """Normal distributions. A standard deviation of 0 is a point mass."""

    def __init__(self, mean: ArrayLike, sd: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("normal", names, mean=mean, sd=sd)


class Gamma(_Parametric):
    """Gamma distributions, with mean `shape * scale`."""

    def __init__(self, shape: ArrayLike, scale: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("gamma", names, shape=shape, scale=scale)


class Beta(_Parametric):
    """Proportions, with mean `a / (a + b)`. Give each on its own scale: the hierarchy holds the weights."""

    def __init__(self, a: ArrayLike, b: ArrayLike, *, names: Iterable[Any] | None = None) -> None:
        self._from_parameters("beta", names, a=a, b=b)

    @classmethod
    def from_moments(cls, mean: ArrayLike, sd: ArrayLike, *, names: Iterable[Any] | None = None) -> Beta:
        """From moments with `sd**2 < mean * (1 - mean)`. An `sd` of 0 is a point mass."""
        beta = object.__new__(cls)
        beta._from_parameters("beta_from_moments", names, mean=mean, sd=sd)
        return beta
