"""Counts too wide to list, against closed forms and sums over every value."""

import pickle

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, special, stats

LEVELS = np.linspace(0.001, 0.999, 60)
QUANTILE_LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]


def flat(leaves):
    return tc.Hierarchy.from_matrix(np.ones((1, leaves)))


def assert_cdf(ours, masses, tolerance=1e-5):
    assert_allclose(ours.cdf(np.arange(len(masses))), masses.cumsum(), rtol=0, atol=tolerance)


@pytest.mark.parametrize("sizes", [[0.05, 0.1], [0.3, 0.4, 2], [8, 20], np.linspace(0.2, 3, 30)])
@pytest.mark.parametrize("factor", [0.2, 3])
def test_negative_binomials_share_out_a_total_of_their_own_family(sizes, factor):
    """With one p, a total of the same size splits into negative binomials again."""
    sizes, odds = np.array(sizes), 2e5
    leaves = tc.NegativeBinomial(odds * sizes * (1 + 1e-14 * np.arange(len(sizes))), sizes)
    total = tc.NegativeBinomial(factor * odds * sizes.sum(), sizes.sum())
    forecast, exact = (
        tc.reconcile(flat(len(sizes)), leaves, total, method="top_down"),
        1 / (1 + factor * odds),
    )
    x = stats.nbinom.ppf(LEVELS[:, None], sizes, exact)
    assert_allclose(forecast.bottom.cdf(x), stats.nbinom.cdf(x, sizes, exact), rtol=0, atol=1e-5)
    assert forecast.bottom.mean().sum() == pytest.approx(total.mean(), rel=1e-9)
    draws = forecast.sample(10_000, seed=0)
    assert_array_equal(draws[0], draws[1:].sum(0))
    assert_allclose((draws[1:] <= x[..., None]).mean(-1), stats.nbinom.cdf(x, sizes, exact), atol=0.025)


@pytest.fixture(scope="module")
def rough():
    """Counts with corners, jumps and atoms, and each one's probabilities."""
    values = [[0, 0, 900, 5000, 14_000], [7000, 9000, 9500, 12_000, 13_000], [40, 300, 300, 800, 2500]]
    leaves = tc.Quantiles(QUANTILE_LEVELS, values, support="count")
    return leaves, leaves.pmf(np.arange(130_000)[:, None]).T


def test_a_wide_count_has_the_moments_and_scores_of_its_whole_numbers(rough):
    (leaves, masses), k = rough, np.arange(130_000)
    assert_allclose(masses.sum(1), 1, rtol=1e-12)
    assert_allclose(leaves.mean(), masses @ k, rtol=1e-12)
    assert_allclose(leaves.var(), masses @ k**2 - (masses @ k) ** 2, rtol=1e-10)
    crps = ((masses.cumsum(1) - (k >= 850)) ** 2).sum(1)
    assert_allclose(tc.scores.crps(850, leaves), crps, rtol=1e-9)
    assert_allclose(tc.scores.brier(850, leaves), ((masses - (k == 850)) ** 2).sum(1), rtol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(leaves)).cdf(k[::97, None]), leaves.cdf(k[::97, None]))


@pytest.mark.parametrize("factor", [0.6, 1.0, 1.5])
def test_a_tilted_sum_of_rough_counts(rough, factor):
    (leaves, masses), k = rough, np.arange(130_000)
    forecast = tc.reconcile(flat(3), leaves, [factor * leaves.mean().sum()], method="coherent_tilt")
    with np.errstate(divide="ignore"):
        tilted = special.softmax(np.log(masses) + forecast.gamma * k, axis=1)
    assert (tilted @ k).sum() == pytest.approx(factor * leaves.mean().sum(), rel=1e-9)
    assert_cdf(forecast[0], signal.fftconvolve(signal.fftconvolve(*tilted[:2]), tilted[2])[: len(k)])
    assert_cdf(forecast[1], tilted[0])


@pytest.mark.parametrize("factor", [0.01, 0.3, 0.97, 1.2, 2.0])
@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_rough_count_is_tilted_within_the_tolerance_however_steeply(rough, is_drawn, factor):
    draws = np.random.default_rng(1).negative_binomial(2, 2e-4, 500)
    leaf, k = tc.Samples(draws, support="count") if is_drawn else rough[0][0], np.arange(400_000)
    with np.errstate(divide="ignore"):
        logs, mean = np.log(leaf.pmf(k)), factor * leaf.mean()
    theta = optimize.brentq(lambda theta: special.softmax(logs + theta * k) @ k - mean, -1, 1e-3, xtol=1e-16)
    tilted = tc.tilt(leaf, mean)
    assert tilted.mean() == pytest.approx(mean, rel=1e-9)
    assert_cdf(tilted, special.softmax(logs + theta * k))


def test_rough_counts_under_a_rough_total(rough):
    leaves, masses = rough
    total = tc.Quantiles([0, *QUANTILE_LEVELS, 1], [6e3, 9e3, 12e3, 13e3, 19e3, 26e3, 38e3], support="count")
    forecast, k = tc.reconcile(flat(3), leaves, total, method="top_down"), np.arange(40_000)
    for leaf in range(3):
        siblings = signal.fftconvolve(*np.delete(masses, leaf, 0))[: len(k)]
        ratio = total.pmf(k) / signal.fftconvolve(siblings, masses[leaf])[: len(k)].clip(1e-300)
        weights = signal.fftconvolve(ratio, siblings[::-1])[len(k) - 1 :]
        assert_cdf(forecast[leaf + 1], masses[leaf, : len(k)] * weights)


def test_wide_counts_beside_a_density():
    total = tc.convolve(tc.concat([tc.NegativeBinomial([3000], 0.7), tc.Gamma([0.8], 900)]))
    x, k = total.quantile(LEVELS), np.arange(120_000)
    exact = [
        stats.gamma.cdf(at - k[k < at], 0.8, scale=900) @ stats.nbinom.pmf(k[k < at], 0.7, 0.7 / 3000.7)
        for at in x
    ]
    assert_allclose(total.cdf(x), exact, rtol=0, atol=1e-5)


@pytest.mark.parametrize("mean", [600, 8000, 3e5])
def test_a_total_stays_out_of_the_gap_that_a_zero_inflated_count_leaves(mean):
    leaves = tc.concat([tc.Inflated(tc.Poisson([mean]), zero=0.5), tc.Poisson([mean])])
    forecast = tc.reconcile(flat(2), leaves, tc.Normal(1.5 * mean, 0.6 * mean))
    assert forecast[0].pmf(1.5 * mean) == 0
    assert forecast.bottom.mean().sum() == pytest.approx(forecast[0].mean(), rel=1e-9)
    assert forecast[1].pmf(0) == pytest.approx(forecast[0].cdf(1.5 * mean), abs=1e-5)


def test_a_known_total_is_met_by_every_draw():
    leaves = tc.NegativeBinomial([4e5, 9e5, 2e4], [30, 8, 2])
    forecast = tc.reconcile(flat(3), leaves, tc.Normal(1_500_001, 0), method="top_down")
    assert (forecast.sample(500, seed=0)[1:].sum(0) == 1_500_001).all()


def test_a_sum_of_packs_keeps_to_whole_packs():
    total = tc.convolve(tc.NegativeBinomial([3000, 5000], [4, 9]), [12, 6])
    middle = total.quantile(0.5)
    assert middle % 6 == 0
    assert total.pmf(middle + np.arange(1, 6)).max() < 1e-15


def test_draws_that_lie_far_apart_keep_their_own_values():
    draws = np.random.default_rng(0).negative_binomial(20, 0.002, 400)
    fitted, values = tc.Samples(draws, support="count"), np.sort(draws)
    smooth = stats.nbinom(draws.mean() ** 2 / (draws.var() - draws.mean()), draws.mean() / draws.var())
    expected = (np.searchsorted(values, values, "right") + smooth.cdf(values)) / 401
    assert_allclose(fitted.cdf(values), expected, rtol=0, atol=1e-8)
    assert fitted.mean() == pytest.approx(draws.mean(), rel=1e-12)
    moved = tc.reconcile(
        flat(1), tc.Samples([draws], support="count"), [1.1 * draws.mean()], method="sequential"
    )
    k = np.arange(60_000)
    weights = fitted.pmf(k) * np.exp(moved.gamma * k)
    assert weights @ k / weights.sum() == pytest.approx(1.1 * draws.mean(), rel=1e-9)


@pytest.mark.parametrize(("mean", "size"), [(300, 0.4), (900, 50), (4e4, 3), (1e6, 0.02), (2e4, np.inf)])
def test_quantiles_of_wide_families(mean, size):
    levels = np.r_[1e-9, 0.01, 0.05, 0.3, 0.5, 0.51, 0.9, 0.99, 1 - 1e-7]
    exact = stats.poisson(mean) if np.isinf(size) else stats.nbinom(size, size / (size + mean))
    x = tc.NegativeBinomial(mean, size).quantile(levels)
    assert (exact.cdf(x) >= levels * (1 - 1e-12)).all()
    assert (exact.cdf(x - 1) < levels).all()
