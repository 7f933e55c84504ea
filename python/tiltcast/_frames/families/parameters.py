"""Cells that give one family's parameters. The names suggest the family, and `support` has the last word."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tiltcast._base.columns import Floats
from tiltcast._base.errors import InputError
from tiltcast._distributions import Beta, Binomial, Distribution, Gamma, NegativeBinomial
from tiltcast._distributions.moments import Mask, Recipe


class _Family(NamedTuple):
    names: tuple[str, str]
    support: str
    build: Callable[..., Distribution]


def _from_rate(shape: Floats, rate: Floats) -> Distribution:
    with np.errstate(divide="ignore"):
        return Gamma(shape, 1 / rate)


def _from_successes(successes: Floats, chance: Floats) -> Distribution:
    with np.errstate(divide="ignore", invalid="ignore"):
        return NegativeBinomial(successes * chance / (1 - chance), successes)


_FAMILIES = [
    _Family(("mean", "size"), "count", NegativeBinomial),
    _Family(("successes", "chance"), "count", _from_successes),
    _Family(("n", "p"), "count", Binomial),
    *(_Family((a, b), "proportion", Beta) for a in ("a", "alpha") for b in ("b", "beta")),
    _Family(("alpha", "beta"), "nonnegative", _from_rate),
    _Family(("shape", "scale"), "nonnegative", Gamma),
]


def _present(given: Mapping[str, Floats]) -> Iterator[tuple[_Family, Recipe]]:
    for family in _FAMILIES:
        if all(name in given for name in family.names):
            first, second = (given[name] for name in family.names)
            yield family, (~(np.isnan(first) | np.isnan(second)), family.build, (first, second))


def from_parameters(given: Mapping[str, Floats], support: str | None) -> Iterator[Recipe]:
    return (recipe for family, recipe in _present(given) if support in (None, family.support))


def from_other_parameters(
    given: Mapping[str, Floats], support: str | None, unbuilt: Mask
) -> Iterator[Recipe]:
    """The last resort: a family of another support, which will do only if its values lie within this one."""
    for family, recipe in _present(given):
        if not (recipe[0] & unbuilt).any():
            continue
        clash = (
            f"The columns {' and '.join(family.names)} describe values whose support is {family.support!r}, "
            f"but `support` is {support!r}"
        )
        if support not in ("real", "nonnegative"):
            raise InputError(f"{clash}. Change it, or give the forecasts as mean and sd")
        warnings.warn(f"{clash}. They were read as {family.support!r}", stacklevel=2)
        unbuilt = unbuilt & ~recipe[0]
        yield recipe
