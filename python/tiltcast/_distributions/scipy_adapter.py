"""SciPy's distributions, as a family of ours where there is one and otherwise as a table."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from tiltcast import _core
from tiltcast._base.arguments import share
from tiltcast._base.errors import InputError
from tiltcast._base.locations import place
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.names import checked_names
from tiltcast._distributions.parametric import Beta, Binomial, Gamma, NegativeBinomial, Normal, Poisson
from tiltcast._distributions.scipy_tables import Source, tabulated

# An exponential tail falls tenfold over equal distances. One whose distances grow by this much is heavy.
_HEAVY = 1.1

_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "bernoulli": lambda p: Binomial(1, p),
    "beta": lambda a, b: Beta(a, b),
    "binom": lambda n, p: Binomial(n, p),
    "chi2": lambda df, scale=1.0: Gamma(df / 2, 2 * scale),
    "expon": lambda scale=1.0: Gamma(1.0, scale),
    "gamma": lambda a, scale=1.0: Gamma(a, scale),
    "nbinom": lambda n, p: NegativeBinomial(n * (1 - p) / p, n),
    "norm": lambda loc=0.0, scale=1.0: Normal(loc, scale),
    "poisson": lambda mu: Poisson(mu),
}


def from_scipy(distribution: Any, *, tail: float = 1e-12, names: Iterable[Any] | None = None) -> Distribution:
    """A univariate SciPy distribution, such as `scipy.stats.lognorm(s, scale=...)`. Parameters may be arrays.

    One that tiltcast has as a family becomes that family, exactly. Any other is tabulated, and a tail with no
    end is cut where less than `tail` of the probability lies beyond. A tail heavier than exponential cannot
    be tilted towards, so what a tilt makes of it depends on the cut: a warning says where that is.

    Args:
        distribution: A frozen SciPy distribution.
        tail: The probability that may be cut from each tail.
        names: A name for each row.

    Returns:
        Distributions shaped like the parameters.

    Raises:
        InputError: If it is no univariate SciPy distribution, or its parameters are out of range.

    Examples:
        >>> from scipy import stats
        >>> float(from_scipy(stats.weibull_min(2.0)).cdf(1.0).round(5))
        0.63212
    """
    if not 1e-15 <= share(tail, "tail") <= 0.01:
        raise InputError(f"tail must be from 1e-15 to 0.01, not {tail!r}")
    source = _source(distribution)
    with np.errstate(all="ignore"):
        median = np.asarray(source.ppf(0.5), dtype=np.float64)
    labels = checked_names(names, median.shape)
    if not np.isfinite(median).all():
        where = place(int(np.isfinite(median).argmin()), median.shape, labels)
        raise InputError(f"SciPy finds no median for {where}, so its parameters are invalid")
    made = object.__new__(Distribution)
    if (exact := _exact(distribution)) is not None:
        made._build(lambda: exact._broadcast_batch(median.shape), median.shape, labels)
    else:
        rows, is_count = tabulated(source, median, tail), source.pmf is not None
        made._build(lambda: _core.segments(rows, is_count, thread_count()), median.shape, labels)
        _report_heavy_tails(made, source, tail)
    return made


def _source(given: Any) -> Source:
    try:
        if hasattr(given, "icdf"):
            is_count = hasattr(given, "pmf") and np.all(given.pmf(given.median()) > 0)
            pmf = given.pmf if is_count else None
            return Source(given.cdf, given.ccdf, given.icdf, given.iccdf, pmf, given.support())
        source = Source(given.cdf, given.sf, given.ppf, given.isf, None, given.support())
    except (AttributeError, TypeError):
        raise InputError(
            "from_scipy takes a univariate SciPy distribution with its parameters, such as "
            f"scipy.stats.lognorm(0.5), not a {type(given).__name__}"
        ) from None
    family = getattr(given, "dist", given)
    if np.any(np.asarray(getattr(family, "xk", 0)) % 1):
        raise InputError("A discrete distribution must take only whole numbers")
    return source._replace(pmf=given.pmf) if hasattr(family, "pmf") else source


def _exact(given: Any) -> Distribution | None:
    from scipy import stats

    family = getattr(given, "dist", None)
    name = getattr(family, "name", "")
    if family is None or name not in _FAMILIES or type(family) is not type(getattr(stats, name)):
        return None
    order = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = dict(zip(order, given.args, strict=False)) | given.kwds
    defaults = {"loc": 0, "scale": 1}
    kept = {key: np.asarray(v, float) for key, v in values.items() if np.any(v != defaults.get(key))}
    if ("loc" in kept and name != "norm") or ("scale" in kept and name == "beta"):
        return None
    return _FAMILIES[name](**kept)


def _report_heavy_tails(made: Distribution, source: Source, tail: float) -> None:
    levels, rounding = tail ** np.array([0.3, 0.55, 0.8]), 0 if source.pmf is None else 2
    cuts = []
    for side, outward, end in (("lower", levels, 0), ("upper", 1 - levels, 1)):
        near, far = np.moveaxis(np.abs(np.diff(made.quantile(outward))), -1, 0)
        heavy = np.flatnonzero((far > _HEAVY * near + rounding) & np.isinf(source.ends[end]))
        if heavy.size:
            where, cut = place(int(heavy[0]), made.shape, made.names), np.ravel(made.quantile(end))[heavy[0]]
            others = f" (and so for {heavy.size - 1:,} more)" if heavy.size > 1 else ""
            cuts.append(f"the {side} tail of {where} is cut at {cut:.6g}{others}")
    if cuts:
        warnings.warn(
            f"A tail heavier than exponential cannot be tilted, so {' and '.join(cuts)}. A tilt that way "
            f"depends on the cut, which tail={tail:g} sets",
            stacklevel=3,
        )
