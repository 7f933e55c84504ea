"""MinT on the logit scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats, numbers, refuse, seed_number
from tiltcast._base.errors import InputError
from tiltcast._base.limits import check_size
from tiltcast._base.locations import place
from tiltcast._distributions.base import Distribution
from tiltcast._hierarchy import Hierarchy
from tiltcast.baselines._ensemble import Ensemble, draw_count
from tiltcast.baselines._mint import base_moments, shrinkage

# The covariance is dense.
_MOST_NODES = 10_000


def logit_mint(
    hierarchy: Hierarchy,
    bottom: Distribution | Mapping[Any, Distribution],
    upper: Distribution | Mapping[Any, Distribution],
    residuals: ArrayLike,
    *,
    draws: int = 20_000,
    seed: int | None = None,
) -> Ensemble:
    """MinT (Wickramasuriya, Athanasopoulos and Hyndman 2019) on the logits of proportions, transformed back.

    Every node needs a base forecast. The delta method takes it to a normal with mean ``m = logit(μ)`` and
    standard deviation ``σ / (μ (1 − μ))``, which undoes what `LogitARIMA` did. The correlations are those of
    `residuals`, the one-step errors on the logit scale shaped (nodes, time), shrunk towards 0 as by Schäfer
    and Strimmer (2005); times with a NaN are left out. With `W` that covariance and `S` the summing matrix,
    the logits are normal with mean ``S (SᵀW⁻¹S)⁻¹ SᵀW⁻¹ m`` and covariance ``S (SᵀW⁻¹S)⁻¹ Sᵀ``.

    Args:
        hierarchy: How the leaves average.
        bottom: The leaves' forecasts, as in `reconcile`.
        upper: A distribution for every aggregate.
        residuals: One-step errors on the logit scale.
        draws: How many draws to make.
        seed: Fixes the draws.

    Returns:
        Joint draws of every node. The logits add up, so the proportions do not, quite.

    Raises:
        InputError: A node lacks a distribution, a mean is not between 0 and 1, or residuals are too few.
    """
    from scipy.special import expit

    check_size(len(hierarchy.nodes), _MOST_NODES, "nodes for logit MinT")
    centres, spreads = _on_logit_scale(hierarchy, bottom, upper)
    nodes, aggregates, count = len(centres), len(hierarchy.upper), draw_count(draws, centres.shape)
    correlation = _shrunk_correlation(_read_residuals(residuals, nodes))
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(variances.clip(0))
    random = np.random.default_rng(seed_number(seed))
    logits = []
    steps = zip(centres.reshape(nodes, -1).T, spreads.reshape(nodes, -1).T, strict=True)
    for step, (centre, spread) in enumerate(steps):
        base = centre[:, None] + spread[:, None] * (root @ random.standard_normal((nodes, count)))
        # The same projection, written with the constraints so that W need not be invertible.
        constraints = np.hstack([np.eye(aggregates), -hierarchy.summing_matrix(step)[:aggregates].toarray()])
        pulls = (correlation * np.outer(spread, spread)) @ constraints.T
        logits.append(
            base - pulls @ np.linalg.pinv(constraints @ pulls, hermitian=True) @ (constraints @ base)
        )
    return Ensemble(expit(np.stack(logits, axis=1)).reshape(*centres.shape, count), names=hierarchy.nodes)


def _on_logit_scale(hierarchy: Hierarchy, bottom: Any, upper: Any) -> tuple[Floats, Floats]:
    mean, variance = base_moments(hierarchy, bottom, upper, "Logit MinT")
    outside = ~((mean > 0) & (mean < 1))
    if outside.any():
        where = place(int(outside.argmax()), mean.shape, hierarchy.nodes)
        raise InputError(
            f"Logit MinT needs means between 0 and 1, but that of {where} is {mean[outside][0]:g}"
        )
    return np.log(mean / (1 - mean)), np.sqrt(variance) / (mean * (1 - mean))


def _read_residuals(residuals: ArrayLike, nodes: int) -> Floats:
    errors = numbers(residuals, "residuals")
    if errors.ndim != 2 or len(errors) != nodes:
        raise InputError(f"residuals must be shaped ({nodes}, time), one row a node, not {errors.shape}")
    refuse(np.abs(errors) > 1e100, errors, "residuals", "residuals are finite, or NaN where missing")
    complete: Floats = errors[:, ~np.isnan(errors).any(axis=0)]
    if complete.shape[1] < 2:
        raise InputError("residuals must have at least 2 times at which no node's is missing")
    return complete


def _shrunk_correlation(errors: Floats) -> Floats:
    """The errors' correlations about 0, shrunk by their summed variances over their summed squares."""
    lengths = np.linalg.norm(errors, axis=1, keepdims=True)
    standard = errors / np.where(lengths > 0, lengths, 1)
    return np.where(np.eye(len(errors), dtype=bool), 1, (1 - shrinkage(standard)) * (standard @ standard.T))
