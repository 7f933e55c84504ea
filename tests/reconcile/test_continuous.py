"""Weighted sums on adaptive grids, against closed forms and quadrature."""

import mpmath
import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

LEVELS = np.r_[1e-4, 0.003, np.linspace(0.02, 0.98, 13), 0.9995]
METHODS = ["convolution", "independent", "sequential", "coherent_tilt", "conditioning", "top_down", "blend"]


def tilted_total(leaves, weights, target):
    forecast = tc.reconcile(tc.Hierarchy.from_matrix([weights]), leaves, [target], method="sequential")
    return forecast[0], forecast.gamma[0]


def assert_matches(ours, exact, tolerance=1e-5):
    x = ours.quantile(np.r_[LEVELS, np.linspace(0.001, 0.999, 400)])
    assert_allclose(ours.cdf(x), exact.cdf(x), rtol=0, atol=tolerance)
    assert ours.mean() == pytest.approx(exact.mean(), rel=1e-9)
    assert ours.var() == pytest.approx(exact.var(), rel=1e-4)


class TiltedBeta:
    """By quadrature over the logit of the untilted level, on which the integrand has no pole."""

    LOGITS = np.linspace(-30, 30, 20_001)

    def __init__(self, a, b, theta):
        self.beta, self.theta, levels = stats.beta(a, b), theta, special.expit(self.LOGITS)
        x = self.beta.ppf(levels)
        weights = np.exp(theta * (x - self.beta.mean())) * levels * levels[::-1]
        sums = integrate.cumulative_simpson(weights, x=self.LOGITS, initial=0)
        self.total, self.sums, self.var = sums[-1], sums / sums[-1], np.cov(x, aweights=weights, bias=True)

    def cdf(self, x):
        return np.interp(special.logit(self.beta.cdf(x)), self.LOGITS, self.sums)


def sum_cdf(x, narrow, wide):
    """The CDF of two (distribution, weight) pairs, integrated only where the wide one's CDF is not 0 or 1."""
    (inner, weight), (outer, outer_weight), x = narrow, wide, np.reshape(x, (-1, 1))
    first, last, share = (x - outer_weight) / weight, x / weight, special.expit(np.linspace(-25, 25, 401))
    start, end = inner.beta.cdf(first), inner.beta.cdf(last)
    y = inner.beta.ppf(start + (end - start) * share)
    values = outer.cdf((x - weight * y) / outer_weight) * np.exp(inner.theta * (y - inner.beta.mean()))
    return inner.cdf(first.ravel()) + values @ (share * share[::-1] / 8) * (end - start).ravel() / inner.total


BETA_PAIRS = [
    ((2, 5), (3, 3), 0.75),
    ((1, 1), (1, 1), 0.999),
    ((3, 400), (30, 5000), 0.5),
    ((1e6, 1e6), (1e6, 3e5), 0.3),
    ((2, 3), (4, 2), 0.999),
    ((1, 1e6), (2, 1e6), 0.4),
    ((0.2, 2e5), (0.5, 5e5), 0.5),
    ((0.2, 3), (0.2, 5), 0.6),
    ((0.2, 3), (50, 50), 0.999),
    ((0.2, 3), (50, 50), 0.001),
    ((4, 0.5), (1e6, 1), 0.5),
]


@pytest.mark.parametrize("shift", [0, -0.3, 0.4])
@pytest.mark.parametrize(("first", "second", "weight"), BETA_PAIRS)
def test_two_betas_match_quadrature(first, second, weight, shift):
    weights, leaves = np.array([weight, 1 - weight]), tc.Beta(*np.transpose([first, second]))
    target = weights @ leaves.mean() + shift * np.sqrt(weights**2 @ leaves.var())
    total, gamma = tilted_total(leaves, weights, target)
    parts = [(TiltedBeta(*shapes, gamma * w), w) for shapes, w in zip((first, second), weights, strict=True)]
    x = total.quantile(LEVELS)
    exact = sum_cdf(x, *sorted(parts, key=lambda part: part[0].beta.std() * part[1]))
    assert_allclose(total.cdf(x), exact, rtol=0, atol=1e-5)
    assert total.mean() == pytest.approx(target, rel=1e-9)
    assert total.var() == pytest.approx(sum(part.var * w**2 for part, w in parts), rel=1e-4)


def test_the_error_at_a_pole_inside_the_range_is_as_stated():
    """Opposite poles meet at 0.5. Grids are refined without limit only at the ends of the range."""
    total = tc.convolve(tc.Beta([0.2, 3], [3, 0.2]), [0.5, 0.5])
    parts = (TiltedBeta(0.2, 3, 0), 0.5), (TiltedBeta(3, 0.2, 0), 0.5)
    for distance, error in [
        (1e-9, 5e-3),
        (1e-7, 5e-3),
        (1e-6, 5e-3),
        (1e-5, 5e-3),
        (1e-4, 1e-5),
        (0.1, 1e-5),
    ]:
        x = [0.5 - distance, 0.5 + distance]
        assert_allclose(total.cdf(x), sum_cdf(x, *parts), rtol=0, atol=error)


@pytest.mark.parametrize(("a", "b"), [(0.2, 0.2), (0.2, 1e6), (3, 400), (1e6, 0.5), (1e3, 1e3)])
@pytest.mark.parametrize("odds", [1e-3, 0.5, 1.2, 1e3])
def test_tilted_beta_moments_match_mpmath(a, b, odds):
    target = a * odds / (a * odds + b)
    tilted, gamma = tilted_total(tc.Beta([a], [b]), [1], target)
    with mpmath.workdps(30):
        # The trapezoid rule converges geometrically on the logit, where the density has no pole.
        scale, sums = min(1, np.sqrt(tilted.var()) / (target * (1 - target))), mpmath.zeros(1, 3)
        for s in map(mpmath.mpf, np.arange(-450, 451) / 64):
            logit = special.logit(target) + scale * mpmath.sinh(s)
            x, rest = 1 / (1 + mpmath.exp(-logit)), 1 / (1 + mpmath.exp(logit))
            weight = mpmath.cosh(s) * mpmath.exp(a * mpmath.log(x) + b * mpmath.log(rest) + gamma * x)
            sums += weight * mpmath.matrix([[1, x, x * x]])
        mean, var = sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2
    assert tilted.mean() == pytest.approx(target, rel=1e-9, abs=0)
    assert float(mean) == pytest.approx(target, rel=1e-10)
    assert tilted.var() == pytest.approx(float(var), rel=1e-4, abs=1e-15)


@pytest.mark.parametrize("n", [2, 3, 5, 12, 60])
def test_irwin_hall(n):
    assert_matches(tc.convolve(tc.Beta(np.ones(n), 1)), stats.irwinhall(n))


@pytest.mark.parametrize(("n", "target"), [(2, 0.3), (3, 2.6), (12, 2)])
def test_tilted_irwin_hall(n, target):
    total, gamma = tilted_total(tc.Beta(np.ones(n), 1), np.ones(n), target)
    x = np.linspace(0, n, 500 * n + 1)
    sums = integrate.cumulative_simpson(stats.irwinhall(n).pdf(x) * np.exp(gamma * x), initial=0)
    assert_allclose(total.cdf(x), sums / sums[-1], rtol=0, atol=1e-5)


@pytest.mark.parametrize("factor", [0.01, 1, 30])
@pytest.mark.parametrize(
    ("count", "least", "most"), [(2, 0.2, 0.3), (3, 0.5, 2), (300, 0.2, 0.6), (800, 0.3, 40)]
)
def test_gammas_with_one_scale(count, least, most, factor):
    shapes = np.random.default_rng(count).uniform(least, most, count)
    total, _ = tilted_total(tc.Gamma(shapes, 2.5), np.ones(count), 2.5 * factor * shapes.sum())
    assert_matches(total, stats.gamma(shapes.sum(), scale=2.5 * factor))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_the_tolerance_sets_the_error(tolerance):
    total = tc.convolve(tc.Gamma([0.7, 1.5, 9], 1), tolerance=tolerance)
    x = np.linspace(0, 30, 999)
    assert_allclose(total.cdf(x), stats.gamma.cdf(x, 11.2), rtol=0, atol=tolerance)


@pytest.mark.parametrize("target", [-3, 400])
def test_normals_with_a_negative_weight(target):
    total, _ = tilted_total(tc.Normal([1, 2, 5], [3, 0.001, 1]), [2, 1000, -4], target)
    assert_matches(total, stats.norm(target, np.sqrt(53)))


def test_a_negative_weight_on_a_grid():
    assert_matches(
        tc.convolve(tc.concat([tc.Gamma(1, [2, 2]), tc.Normal(3, 0)]), [1, -1, 1]), stats.laplace(3, 2)
    )
    assert_matches(
        tc.convolve(tc.concat([tc.Gamma(1, 3), tc.Normal(1, 2)]), [1, -1]), stats.exponnorm(1.5, -1, 2)
    )


def test_weights_may_vary_by_step():
    share = np.array([0.2, 0.5, 0.9])
    h = tc.Hierarchy.from_children({"rate": ["a", "b"]}, {"a": share, "b": 1 - share})
    total = tc.reconcile(h, tc.Gamma(2, [1 / share, 1 / (1 - share)]), method="convolution")["rate"]
    for step in range(3):
        assert_matches(total[step], stats.gamma(4))


def test_atoms_stay_atoms():
    leaves = tc.Inflated(tc.Beta([2, 5], [3, 2]), zero=[0.3, 0.2], one=[0.1, 0.05])
    total, x = tc.convolve(leaves, [0.7, 0.3]), np.linspace(0.001, 0.999, 57)
    assert_allclose(total.pmf([0, 0.3, 0.5, 0.7, 1]), [0.06, 0.015, 0, 0.02, 0.005], rtol=1e-7)
    inner = stats.beta.ppf((np.arange(20_000) + 0.5) / 20_000, 5, 2)
    spread = leaves[0].cdf((x[:, None] - 0.3 * inner) / 0.7) - 0.3 * (x[:, None] >= 0.3 * inner)
    spread -= 0.1 * (x[:, None] >= 0.7 + 0.3 * inner)
    atoms = 0.3 * stats.beta.cdf(x / 0.3, 5, 2) + 0.1 * stats.beta.cdf((x - 0.7) / 0.3, 5, 2)
    exact = (
        0.2 * leaves[0].cdf(x / 0.7) + 0.05 * leaves[0].cdf((x - 0.3) / 0.7) + 0.75 * (spread.mean(1) + atoms)
    )
    assert_allclose(total.cdf(x), exact, rtol=0, atol=1e-5)
    tilted = tc.tilt(leaves[0], mean=0.6)
    assert tilted.mean() == pytest.approx(0.6, rel=1e-9)
    assert tilted.pmf(0) < 0.3 < tilted.pmf(1)


def test_counts_with_fractional_weights():
    total, k = tc.convolve(tc.Poisson([3, 5]), [0.5, 0.3]), np.arange(60)
    x = np.linspace(0.013, 9, 50)
    assert not total.is_count
    assert_allclose(
        total.cdf(x), stats.poisson.cdf((x[:, None] - 0.3 * k) / 0.5, 3) @ stats.poisson.pmf(k, 5), atol=1e-9
    )


def test_many_counts_with_unrelated_weights():
    rng = np.random.default_rng(0)
    means, weights = rng.uniform(1, 30, 20), rng.uniform(0.01, 0.1, 20)
    total = tc.convolve(tc.Poisson(means), weights)
    x, t = total.quantile(LEVELS), (np.arange(4000) + 0.5) * 0.01
    transform = np.exp(np.expm1(1j * t[:, None] * weights) @ means)
    exact = 0.5 - 0.01 / np.pi * (np.exp(-1j * x[:, None] * t) * transform / t).imag.sum(1)  # Gil-Pelaez
    assert_allclose(total.cdf(x), exact, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("mean", "sd"), [(3, 0.05), (3, 0.3), (1000, 0.2), (1000, 40)])
def test_counts_mixed_with_a_continuous_leaf(mean, sd):
    total, k = tc.convolve(tc.concat([tc.Poisson(mean), tc.Normal(0, sd)])), np.arange(2000)
    x = np.linspace(*total.quantile([0.001, 0.999]), 301)
    assert_allclose(
        total.cdf(x), stats.norm.cdf(x[:, None], k, sd) @ stats.poisson.pmf(k, mean), rtol=0, atol=1e-5
    )


@pytest.mark.parametrize("seed", range(48))
def test_an_average_of_proportions_stays_in_the_unit_interval(seed):
    rng = np.random.default_rng(seed)
    count, target, method = rng.integers(3, 5), rng.uniform(0.01, 0.99), METHODS[seed % len(METHODS)]
    a, b = 10 ** rng.uniform(-1, 4.3, (2, count)).clip(-0.7, 4)
    zero, one = (rng.choice([0, 0, mass], count) for mass in (0.2, 0.1))
    sizes, normal = 10 ** rng.uniform(-0.5, 3.5, count).clip(0, 3), rng.random() < 0.5
    inner = sizes * (np.arange(len(sizes)) < 2)
    h = tc.Hierarchy.from_matrix([sizes / sizes.sum(), inner / inner.sum()])
    upper = tc.Normal([target, 0.5], 0.3) if normal else tc.Beta([9 * target, 2], [9 - 9 * target, 2])
    forecast = tc.reconcile(h, tc.Inflated(tc.Beta(a, b), zero, one), upper, method=method, tolerance=1e-4)
    draws = forecast.sample(200, seed=1)
    for values in (forecast.quantile([0, 1e-12, 0.5, 1 - 1e-12, 1]), draws):
        assert 0 <= values.min() <= values.max() <= 1
    if forecast.is_coherent:
        assert_allclose(draws, h.aggregate(draws[2:]), rtol=1e-13, atol=1e-300)
        assert_allclose(forecast.mean(), h.aggregate(forecast.bottom.mean()), rtol=1e-9)


@pytest.mark.parametrize("method", ["top_down", "blend"])
def test_a_base_forecast_stays_out_of_the_gap_between_two_peaks(method):
    h = tc.Hierarchy.from_children({"all": ["a", "b"]}, {"a": 0.5, "b": 0.5})
    bottom = tc.Inflated(tc.Beta([800, 900], [200, 100]), zero=[0.3, 0])  # peaks at 0.45 and 0.85
    forecast = tc.reconcile(
        h, bottom, tc.Normal([0.7], 0.2) if method == "blend" else tc.Beta([70], 30), method=method
    )
    assert np.diff(forecast["all"].cdf([0.55, 0.75])) == 0
    assert_allclose(forecast.mean(), h.aggregate(forecast.bottom.mean()), rtol=1e-9)
    levels = np.linspace(0.1, 0.9, 9)
    drawn = np.quantile(forecast.sample(20_000, seed=1)[0], levels)
    assert_allclose(forecast["all"].cdf(drawn), levels, atol=0.015)
