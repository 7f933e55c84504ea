"""Simulated hierarchies, from Comiskey's studies.

The source is "Coherent Hierarchical Forecasting for Proportion and Discrete Time Series".
Each returns a hierarchy and a history shaped (nodes, steps), rows as in `hierarchy.nodes`. The total is
observed apart from the leaves, so the history does not add up exactly.
"""

import numpy as np

from tiltcast._base.arguments import Floats, seed_number, whole_number
from tiltcast._hierarchy import Hierarchy

__all__ = ["counts", "proportions"]

_MOST_STEPS = 10_000_000
# For each leaf, the chance that its count is reported one too low, right, or one too high.
_MISCOUNTS = [(0.4, 0.4, 0.2), (0.2, 0.7, 0.1), (0.33, 0.34, 0.33), (0.2, 0.5, 0.3)]


def counts(steps: int = 2500, *, seed: int | None = None) -> tuple[Hierarchy, Floats]:
    """Four count series and their total.

    `log λ[t] = θ + 0.7 log λ[t − 1] + N(0, 0.1²)`, with `θ ~ U(0.4, 0.5)` for each leaf, starting from its
    long-run mean. The total is the sum of the Poisson(λ) counts; each leaf is then misreported by −1, 0 or 1,
    but never falls below 0.

    Args:
        steps: The history's length.
        seed: Fixes the draws.

    Returns:
        The hierarchy, and the history shaped (nodes, steps).

    Examples:
        >>> hierarchy, history = counts(100, seed=1)
        >>> history.shape
        (5, 100)
    """
    steps = whole_number(steps, "steps", most=_MOST_STEPS)
    random = np.random.default_rng(seed_number(seed))
    drift = random.uniform(0.4, 0.5, 4)
    log_rates = drift + random.normal(0, 0.1, (steps, 4))
    log_rates[0] += 0.7 * drift / (1 - 0.7)
    for step in range(1, steps):
        log_rates[step] += 0.7 * log_rates[step - 1]
    true = random.poisson(np.exp(log_rates.T))
    errors = np.array([random.choice([-1, 0, 1], steps, p=chances) for chances in _MISCOUNTS])
    hierarchy = Hierarchy.from_children({"Total": ["A", "B", "C", "D"]})
    return hierarchy, np.vstack([true.sum(axis=0), np.maximum(true + errors, 0)], dtype=np.float64)


def proportions(
    steps: int = 2500, *, logit_lag: bool = False, seed: int | None = None
) -> tuple[Hierarchy, Floats]:
    """Two proportions and their weighted average.

    `logit b[t] = κ0 + κ1 b[t − 1] + ε`, with κ0 = (0.85, 0.5), κ1 = (0.5, 0.4), `logit b[0] ~ N(0, 1)`, and ε
    normal with standard deviation 0.15 and correlation −0.6. The total is Beta(200ū, 200(1 − ū)), where `ū =
    0.75 b₁ + 0.25 b₂`.

    Args:
        steps: The history's length.
        logit_lag: Puts `logit b[t − 1]` on the right instead.
        seed: Fixes the draws.

    Returns:
        The hierarchy, and the history shaped (nodes, steps).

    Examples:
        >>> hierarchy, history = proportions(100, seed=1)
        >>> history.shape
        (3, 100)
    """
    steps = whole_number(steps, "steps", most=_MOST_STEPS)
    random = np.random.default_rng(seed_number(seed))
    covariance = 0.15**2 * np.array([[1, -0.6], [-0.6, 1]])
    logits = np.array([0.85, 0.5]) + random.multivariate_normal([0, 0], covariance, steps, method="cholesky")
    logits[0] = random.normal(size=2)
    slopes = np.array([0.5, 0.4])
    for step in range(1, steps):
        last = logits[step - 1]
        logits[step] += slopes * (last if logit_lag else 1 / (1 + np.exp(-last)))
    leaves = 1 / (1 + np.exp(-logits.T))
    average = 0.75 * leaves[0] + 0.25 * leaves[1]
    hierarchy = Hierarchy.from_children({"Total": ["A", "B"]}, weights={"A": 0.75, "B": 0.25})
    return hierarchy, np.vstack([random.beta(200 * average, 200 * (1 - average)), leaves])
