"""The downward pass on continuous trees."""

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import stats

TREE = tc.Hierarchy.from_children(
    {"top": ["left", "right", "e"], "left": ["a", "b"], "right": ["c", "d"]},
    {"left": 0.5, "right": -2, "a": 3, "d": 0.01},
)
MEAN, SD = np.array([1.0, 2, -3, 0.5, 4]), np.array([0.7, 1, 2, 0.4, 0.3])
Z = np.linspace(-4.5, 4.5, 37)[:, None]


@pytest.fixture(params=["closed form", "grid"])
def leaves(request):
    """Normals, and normals with an atom too light to matter, which the engine must put on a grid."""
    return tc.Inflated(tc.Normal(MEAN, SD), zero=1e-200 * (request.param == "grid"))


def assert_normal(forecast, mean, covariance):
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(forecast.cdf(mean + Z * sd), stats.norm.cdf(Z) + 0 * sd, rtol=0, atol=1e-5)
    assert_allclose((forecast.mean() - mean) / sd, 0, atol=1e-6)
    assert_allclose(forecast.var(), sd**2, rtol=1e-4)
    draws = forecast.sample(100_000, seed=1)
    assert_allclose(draws, forecast.hierarchy.aggregate(draws[len(forecast.upper) :]), rtol=1e-12, atol=1e-12)
    assert_allclose((draws.mean(1) - mean) / sd, 0, atol=0.015)
    assert_allclose((np.cov(draws) - covariance) / np.outer(sd, sd), 0, atol=0.02)


@pytest.mark.parametrize(
    ("upper_mean", "upper_sd"),
    [([2, 4, 3], [3, 1, 2]), ([60, -30, 9], [3, 1, 2]), ([2, 4, 3], [0.05, 30, 0.5])],
)
def test_conditioning_on_normals_matches_the_closed_form(upper_mean, upper_sd, leaves):
    summing, prior = TREE.summing_matrix().toarray(), np.diag(SD**2)
    a = summing[:3]
    gain = prior @ a.T @ np.linalg.inv(a @ prior @ a.T + np.diag(np.square(upper_sd)))
    forecast = tc.reconcile(TREE, leaves, tc.Normal(upper_mean, upper_sd), method="conditioning")
    assert_normal(
        forecast,
        summing @ (MEAN + gain @ (upper_mean - a @ MEAN)),
        summing @ (prior - gain @ a @ prior) @ summing.T,
    )


@pytest.mark.parametrize(("mean", "sd"), [(0, 4), (90, 25), (-5, 0.2)])
def test_top_down_on_normals_matches_the_closed_form(mean, sd, leaves):
    summing, prior = TREE.summing_matrix().toarray(), np.diag(SD**2)
    a = summing[0]
    gain = prior @ a / (a @ prior @ a)
    covariance = prior + np.outer(gain, gain) * (sd**2 - a @ prior @ a)
    forecast = tc.reconcile(TREE, leaves, {"top": tc.Normal(mean, sd)}, method="top_down")
    assert_normal(forecast, summing @ (MEAN + gain * (mean - a @ MEAN)), summing @ covariance @ summing.T)


@pytest.mark.parametrize("method", ["top_down", "conditioning"])
def test_a_known_total_is_kept_by_every_draw(method):
    forecast = tc.reconcile(
        tc.Hierarchy.from_matrix([[1, 1, 1]]), tc.Gamma([2, 3, 4], 1), tc.Normal(20, 0), method=method
    )
    assert_allclose(forecast.sample(1000, seed=1)[0], 20, rtol=1e-3)
    x = np.linspace(0, 20, 101)
    assert_allclose(forecast[1].cdf(x), stats.beta.cdf(x / 20, 2, 7), rtol=0, atol=1e-5)


@pytest.mark.parametrize("shapes", [[3, 4, 9], [0.5, 1, 6], np.linspace(0.3, 2, 40)])
@pytest.mark.parametrize("scale", [0.05, 30])
def test_gammas_share_out_a_gamma_total_as_gammas(shapes, scale):
    h = tc.Hierarchy.from_matrix([np.ones(len(shapes))])
    forecast = tc.reconcile(h, tc.Gamma(shapes, 1), tc.Gamma(sum(shapes), scale), method="top_down")
    levels = np.linspace(0.001, 0.999, 50)[:, None]
    x = stats.gamma.ppf(levels, shapes, scale=scale)
    assert_allclose(forecast.bottom.cdf(x), levels + 0 * x, rtol=0, atol=1e-5)
    draws = forecast.sample(30_000, seed=2)[1:]
    assert_allclose((draws <= x[..., None]).mean(-1), levels + 0 * x, rtol=0, atol=0.015)


@pytest.mark.parametrize("method", ["conditioning", "top_down"])
def test_two_betas_match_a_two_dimensional_sum(method):
    h = tc.Hierarchy.from_matrix([[0.75, 0.25]])
    forecast = tc.reconcile(h, tc.Beta([8, 3], [12, 4]), tc.Beta(30, 25), method=method)
    edges = np.linspace(0, 1, 1501)
    first, second = (np.diff(stats.beta.cdf(edges, a, b)) for a, b in [(8, 12), (3, 4)])
    cell = np.add.outer(3 * np.arange(1500), np.arange(1500))
    joint, ratio = np.outer(first, second), stats.beta.pdf((np.arange(cell.max() + 1) + 2) / 6000, 30, 25)
    if method == "top_down":
        ratio /= np.bincount(cell.ravel(), joint.ravel()).clip(1e-300)
    joint *= ratio[cell]
    for leaf, marginal in enumerate([joint.sum(1), joint.sum(0)], 1):
        assert_allclose(forecast[leaf].cdf(edges[1:]), marginal.cumsum() / joint.sum(), rtol=0, atol=1e-5)


def test_a_count_under_a_continuous_parent_stays_a_count():
    h, leaves = tc.Hierarchy.from_matrix([[0.5, 1]]), tc.concat([tc.Poisson(6), tc.Normal(0, 1)])
    forecast, k = tc.reconcile(h, leaves, tc.Normal(6, 0.5), method="conditioning"), np.arange(60)
    exact = stats.poisson.pmf(k, 6) * stats.norm.pdf(6, 0.5 * k, np.sqrt(1.25))
    assert_allclose(forecast[1].pmf(k), exact / exact.sum(), rtol=0, atol=1e-5)
    draws = forecast.sample(20_000, seed=0)[1]
    assert (draws % 1 == 0).all()
    assert_allclose(np.bincount(draws.astype(int), minlength=60) / 20_000, exact / exact.sum(), atol=0.012)


@pytest.mark.parametrize("method", ["blend", "top_down", "conditioning"])
@pytest.mark.parametrize("means", [[0.4, 3, 2], [0.3, 180, 40]])
def test_weighted_counts_share_out_as_their_draws_do(method, means):
    h, leaves = (
        tc.Hierarchy.from_matrix([[0.1054, 0.1377, 0.9685], [0.1054, 0.1377, 0]]),
        tc.NegativeBinomial(means, 20),
    )
    plain = tc.reconcile(h, leaves).upper
    forecast = tc.reconcile(
        h, leaves, tc.Normal(1.2 * plain.mean(), 1.5 * np.sqrt(plain.var())), method=method
    )
    draws, x = forecast.sample(20_000, seed=0), forecast.quantile([0.1, 0.3, 0.5, 0.7, 0.9]) + 1e-9
    assert_allclose((draws[:, None] <= x[..., None]).mean(-1), forecast.cdf(x.T).T, rtol=0, atol=0.015)
    assert_allclose(forecast.mean(), h.aggregate(forecast.bottom.mean()), rtol=1e-9)


def test_totals_near_a_pole_get_finer_grids():
    shapes, levels = np.array([0.2, 0.4]), np.linspace(0.01, 0.99, 50)[:, None]
    forecast = tc.reconcile(
        tc.Hierarchy.from_matrix([[1, 1]]), tc.Gamma(shapes, 1), tc.Gamma(0.6, 3), method="top_down"
    )
    x = stats.gamma.ppf(levels, shapes, scale=3)
    assert_allclose(forecast.bottom.cdf(x), levels + 0 * x, rtol=0, atol=1e-3)
    assert_allclose(
        (forecast.sample(20_000, seed=2)[1:] <= x[..., None]).mean(-1), levels + 0 * x, rtol=0, atol=0.015
    )


def test_an_atom_at_zero_goes_to_every_leaf():
    leaves = tc.Inflated(tc.Beta([2, 3], [5, 5]), zero=0.1)
    base = tc.Inflated(tc.Beta(4, 6), zero=0.4)
    forecast = tc.reconcile(tc.Hierarchy.from_matrix([[0.5, 0.5]]), leaves, base, method="top_down")
    draws = forecast.sample(20_000, seed=0)
    assert forecast[0].pmf(0) == pytest.approx(0.4)
    assert_allclose((draws == 0).mean(1), forecast.pmf(0), atol=0.012)


@pytest.mark.parametrize("method", ["conditioning", "top_down", "blend"])
def test_huge_counts_are_shared_out_on_a_coarser_grid(method):
    h, sizes = tc.Hierarchy.from_matrix([[1, 1, 1]]), np.array([20.0, 30, 50])
    counts = tc.reconcile(h, tc.NegativeBinomial(1e8 * sizes, sizes), tc.Normal(1.1e10, 1.5e9), method=method)
    limit = tc.reconcile(h, tc.Gamma(sizes, 1e8), tc.Normal(1.1e10, 1.5e9), method=method)
    x = limit.quantile(np.linspace(0.01, 0.99, 20)).T
    assert_allclose(counts.cdf(x), limit.cdf(x), rtol=0, atol=1e-5)
    draws = counts.sample(100, seed=1)
    assert draws.dtype == np.int64
    assert (draws[0] == draws[1:].sum(0)).all()
