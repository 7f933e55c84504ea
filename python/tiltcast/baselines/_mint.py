"""MinT with normal errors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import check_size
from tiltcast._distributions.base import Distribution
from tiltcast._distributions.parametric import Normal
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.inputs import aligned_bottom, aligned_upper
from tiltcast._reconcile.options import aligned_residuals

_WEIGHTS = ("ols", "structural", "variance", "shrink")
# A few dense matrices of this many entries are held at once: 400 MB each.
_MOST_ENTRIES = 50_000_000
# A node that never erred gets this share of the largest variance, so that the weights can be inverted.
_RIDGE = 1e-12


def mint(
    hierarchy: Hierarchy,
    bottom: Distribution | Mapping[Any, Distribution],
    upper: Distribution | Mapping[Any, Distribution],
    residuals: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    *,
    weights: str = "shrink",
) -> Distribution:
    """Minimum-trace reconciliation, as hierarchicalforecast's `MinTrace` does it with normal intervals.

    With `S` the summing matrix and `m` the base means, the result is normal with mean `S P m` and covariance
    `S P Σ Pᵀ Sᵀ`, where `P = (SᵀW⁻¹S)⁻¹ SᵀW⁻¹`, and `Σ` has the base variances and the correlations of `W`.
    It knows nothing of supports: a count may come out negative or fractional.

    Args:
        hierarchy: How the leaves add up.
        bottom: The leaves' forecasts, as in `reconcile`.
        upper: A distribution for every aggregate.
        residuals: One-step errors for every node, as in `reconcile`. Only `variance` and `shrink` need them.
        weights: `W`. `ols` is the identity; `structural` has each node's sum of absolute weights; `variance`
            has its mean squared residual; `shrink` is the residuals' covariance, with its correlations
            shrunk towards 0 as by Schäfer and Strimmer.

    Returns:
        Normal distributions with rows as in `hierarchy.nodes`, whose `sample` is joint and adds up.

    Raises:
        InputError: A node lacks a distribution or the residuals that the weights need.
        LimitError: Nodes times aggregates is over 50 million.

    Examples:
        >>> import tiltcast as tc
        >>> h = tc.Hierarchy.from_children({"total": ["a", "b"]})
        >>> mint(h, tc.Poisson([1.0, 2.0]), tc.Poisson([6.0]), weights="ols").mean()
        array([5., 2., 3.])
    """
    if weights not in _WEIGHTS:
        raise InputError(f"weights must be one of {listing(_WEIGHTS)}, not {weights!r}")
    check_size(len(hierarchy.nodes) * len(hierarchy.upper), _MOST_ENTRIES, "entries in MinT's matrices")
    mean, variance = base_moments(hierarchy, bottom, upper, "MinT")
    nodes = len(mean)
    scales, own, shared = np.ones(nodes), np.ones(nodes), np.zeros((nodes, 0))
    if weights in ("variance", "shrink"):
        if residuals is None:
            raise InputError(f"MinT with weights={weights!r} needs residuals")
        scales, own, shared = _from_residuals(hierarchy, residuals, shrink=weights == "shrink")
    errors = _Errors(np.sqrt(variance).reshape(nodes, -1), own, shared)
    return _Projected(hierarchy, mean, errors, None if weights == "structural" else scales)


def base_moments(hierarchy: Hierarchy, bottom: Any, upper: Any, method: str) -> tuple[Floats, Floats]:
    """Every node's base mean and variance, for a method that needs them all."""
    leaves = aligned_bottom(hierarchy, bottom)
    means, bases = aligned_upper(hierarchy, upper, leaves.shape[1:])
    places = np.full(means.shape, -1) if bases is None else bases[1]
    absent = np.flatnonzero((places < 0).reshape(len(means), -1).any(axis=1))
    if bases is None or absent.size:
        raise InputError(f"{method} needs a distribution for {listing(hierarchy.upper[i] for i in absent)}")
    variances = Distribution._of(bases[0].take(places.ravel()), means.shape).var()
    return np.concatenate([means, leaves.mean()]), np.concatenate([variances, leaves.var()])


def shrinkage(standard: Floats) -> float:
    """Schäfer and Strimmer's intensity, for rows of length 1 or 0: the correlations' noise over signal."""
    times = standard.shape[1]
    products = standard @ standard.T if len(standard) < times else standard.T @ standard
    squares = standard**2
    signal = np.square(products).sum() - np.square(squares.sum(axis=1)).sum()
    fourth = np.square(squares.sum(axis=0)).sum() - np.square(squares).sum()
    return float(np.clip((times * fourth - signal) / (times - 1) / signal, 0, 1)) if signal > 1e-12 else 1.0


def _from_residuals(hierarchy: Hierarchy, residuals: Any, shrink: bool) -> tuple[Floats, Floats, Floats]:
    """Standard deviations, and the correlations as `diag(own) + shared sharedᵀ`. A gap counts as no error."""
    errors = aligned_residuals(hierarchy, residuals)
    counts = np.count_nonzero(~np.isnan(errors), axis=1)
    if len(few := np.flatnonzero(counts < 2)):
        raise InputError(
            f"MinT needs at least 2 residuals for {listing(hierarchy.nodes[node] for node in few)}"
        )
    errors = np.nan_to_num(errors - np.nanmean(errors, axis=1, keepdims=True) * shrink)
    lengths = np.linalg.norm(errors, axis=1)
    variances = lengths**2 / (counts - shrink)
    scales = np.sqrt(np.maximum(variances, _RIDGE * variances.max() or 1.0))
    standard = errors / np.where(lengths > 0, lengths, 1)[:, None] if shrink else errors[:, :0]
    intensity = max(shrinkage(standard), _RIDGE) if shrink else 1.0
    return scales, np.where(lengths > 0, intensity, 1.0), np.sqrt(1 - intensity) * standard


class _Errors(NamedTuple):
    """Standard deviations by node and step, and correlations `diag(own) + shared sharedᵀ`."""

    sds: Floats
    own: Floats
    shared: Floats

    def covariance_with(self, scales: Floats, constraints: Any) -> Floats:
        """Of errors on these scales, with each constraint's: shaped (nodes, aggregates)."""
        scaled = constraints.multiply(scales).T.tocsr()
        product = self.own[:, None] * scaled.toarray() + self.shared @ (scaled.T @ self.shared).T
        return np.asarray(scales[:, None] * product)


class _Projected(Distribution):
    """Normal base errors, less the part of them that does not add up."""

    def __init__(self, hierarchy: Hierarchy, mean: Floats, errors: _Errors, scales: Floats | None) -> None:
        self._arguments = hierarchy, mean, errors, scales
        means, variances = mean.reshape(errors.sds.shape).copy(), errors.sds**2
        for step, (constraints, gains) in enumerate(self._projections()):
            means[:, step] -= gains @ (constraints @ means[:, step])
            crossed = errors.covariance_with(errors.sds[:, step], constraints)
            variances[:, step] += (gains * (gains @ (constraints @ crossed) - 2 * crossed)).sum(axis=1)
        normal = Normal(means.reshape(mean.shape), np.sqrt(variances.clip(0)).reshape(mean.shape))
        self._build(lambda: normal._batch, mean.shape, hierarchy.nodes)

    def _projections(self) -> Iterator[tuple[Any, Floats]]:
        """Each step's constraints `C` and gains `W Cᵀ (C W Cᵀ)⁻¹`. Its projection is `x − gains C x`."""
        from scipy import sparse

        hierarchy, _, errors, given = self._arguments
        aggregates = len(hierarchy.upper)
        for step in range(errors.sds.shape[1]):
            if step < hierarchy._edges.weights.shape[1]:
                summing = hierarchy.summing_matrix(step)
                constraints = sparse.hstack(
                    [sparse.identity(aggregates), -summing[:aggregates]], format="csr"
                )
                scales = np.sqrt(abs(summing).sum(axis=1)) if given is None else given
                pulls = errors.covariance_with(scales, constraints)
                gains = np.linalg.solve(constraints @ pulls, pulls.T).T
            yield constraints, gains

    def _draw(self, seed: int, draws: Floats) -> bool:
        _, mean, (sds, own, shared), _ = self._arguments
        random, count = np.random.default_rng(seed), draws.shape[-1]
        by_step = draws.reshape(*sds.shape, count)
        for step, (constraints, gains) in enumerate(self._projections()):
            scores = np.sqrt(own)[:, None] * random.standard_normal((len(own), count))
            scores += shared @ random.standard_normal((shared.shape[1], count))
            base = mean.reshape(sds.shape)[:, [step]] + sds[:, [step]] * scores
            by_step[:, step] = base - gains @ (constraints @ base)
        return False

    def _subset(self, places: Any, names: tuple[str, ...] | None) -> Distribution:
        return Distribution._of(self._batch.take(places.ravel()), places.shape, names, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Projected, self._arguments

    def __repr__(self) -> str:
        return "\n".join([f"Normal distributions by MinT, shape {self._shape}", *self._summary_lines()])
