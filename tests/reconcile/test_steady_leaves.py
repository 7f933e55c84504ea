"""A leaf that hardly varies, beside leaves that do, under a total that is wider than all of them."""

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import stats

LEVELS = np.linspace(0.02, 0.98, 25)


def reconciled(leaves, total, weights=1.0, method="top_down"):
    weights = np.broadcast_to(weights, len(leaves))
    names = [f"leaf {index}" for index in range(len(leaves))]
    h = tc.Hierarchy.from_children({"total": names}, dict(zip(names, weights, strict=True)))
    return tc.reconcile(h, tc.concat(leaves), total, method=method), weights


def assert_coherent(forecast, weights):
    sd = np.sqrt(forecast[0].var())
    assert weights @ forecast.bottom.mean() == pytest.approx(forecast[0].mean(), abs=1e-3 * sd)
    draws = forecast.sample(2000, seed=0)
    assert_allclose(weights @ draws[1:], draws[0], rtol=1e-9, atol=1e-6 * sd)
    assert (draws[forecast.is_count] % 1 == 0).all()


@pytest.mark.parametrize("mean", [40, 700])
@pytest.mark.parametrize("weight", [1, 0.7])
@pytest.mark.parametrize("sd", [1e-6, 1e-3, 0.05, 0.15])
def test_a_count_beside_a_steady_leaf_is_the_rounded_total(mean, weight, sd):
    total = stats.norm(weight * mean + 5, 1.2 * weight * np.sqrt(mean))
    leaves = [tc.Poisson(mean), tc.Normal(5, sd)]
    forecast, weights = reconciled(leaves, tc.Normal(total.mean(), total.std()), [weight, 1])
    assert_coherent(forecast, weights)
    assert_allclose(forecast[0].cdf(total.ppf(LEVELS)), LEVELS, rtol=0, atol=1e-5)
    counts = np.round((total.ppf(LEVELS) - 5) / weight)
    rounded = total.cdf(weight * (counts + 0.5) + 5)
    assert_allclose(forecast[1].cdf(counts), rounded, rtol=0, atol=2e-4 if weight == 1 else 3e-3)
    assert_allclose(forecast[2].quantile(LEVELS), 5, rtol=0, atol=min(weight, 10 * sd))


@pytest.mark.parametrize(("shape", "total"), [(4, stats.norm(9, 3)), (1, stats.norm(7, 2))])
@pytest.mark.parametrize("sd", [1e-8, 1e-6, 1e-4])
def test_a_steady_leaf_gives_way_only_where_its_sibling_has_run_out(shape, total, sd):
    """The Gamma takes all of the total above 5, and the steady leaf all of what it falls short by."""
    leaves = [tc.Gamma(shape, 1), tc.Normal(5, sd)]
    forecast, weights = reconciled(leaves, tc.Normal(total.mean(), total.std()))
    assert_coherent(forecast, weights)
    above, below = np.linspace(0.1, 20, 50), np.linspace(-5, 4.9, 50)
    assert_allclose(forecast[1].cdf(above), total.cdf(above + 5), rtol=0, atol=1e-5)
    assert_allclose(forecast[2].cdf(below), total.cdf(below), rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", ["blend", "top_down"])
@pytest.mark.parametrize("count", [tc.Poisson(3), tc.Inflated(tc.Poisson(3), zero=0.3)])
def test_a_small_count_leaves_the_totals_below_its_range_to_the_steady_leaf(count, method):
    total = stats.norm(count.mean() + 5, 3)
    forecast, weights = reconciled([count, tc.Normal(5, 1e-4)], tc.Normal(total.mean(), 3), method=method)
    assert_coherent(forecast, weights)
    x = np.array([0.0, 2, 4])
    assert_allclose(forecast[2].cdf(x), total.cdf(x), rtol=0, atol=1e-3)


def any_leaf(rng):
    mean, cv = 10 ** rng.uniform(0, 2.5), 10 ** rng.uniform(-4, -0.3)
    makers = [
        lambda: tc.Poisson(mean),
        lambda: tc.NegativeBinomial(mean, 10 ** rng.uniform(0, 2)),
        lambda: tc.Normal(mean, cv * mean),
        lambda: tc.Gamma(cv**-2, mean * cv**2),
        lambda: tc.Beta.from_moments(0.3, 0.3 * cv),
    ]
    return makers[rng.integers(len(makers))]()


@pytest.mark.parametrize("seed", range(40))
def test_leaves_of_any_families_and_steadiness_are_answered(seed):
    rng = np.random.default_rng(seed)
    leaves = [any_leaf(rng) for _ in range(rng.integers(2, 5))]
    weights, bottom = rng.choice([1, 1, 0.7, 2.5], len(leaves)), tc.concat(leaves)
    mean, sd = weights @ bottom.mean(), np.sqrt(weights**2 @ bottom.var())
    total = tc.Normal(mean + sd * rng.uniform(-1, 2), sd * rng.uniform(0.7, 2))
    assert_coherent(*reconciled(leaves, total, weights, "blend"))
