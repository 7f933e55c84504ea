"""What the default promises on ordinary problems: an answer, means that add up, no jumps, and fair shares."""

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import stats

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
TREE = tc.Hierarchy.from_children({"all": ["east", "west"], "east": ["a", "b", "c"], "west": ["d", "e"]})


def flat(leaves):
    return tc.Hierarchy.from_matrix(np.ones((1, leaves)))


def leaf(rng, kind, mean):
    size, zero = 10 ** rng.uniform(-0.6, 2.5), rng.uniform(0.05, 0.5)
    return [
        tc.Poisson([mean]),
        tc.NegativeBinomial([mean], size),
        tc.Inflated(tc.Poisson([mean]), zero=zero),
        tc.Inflated(tc.NegativeBinomial([mean], size), zero=zero),
        tc.Quantiles(LEVELS, stats.gamma.ppf([LEVELS], size, scale=mean / size).round(), support="count"),
        tc.Gamma([size], mean / size),
        tc.Inflated(tc.Gamma([size], mean / size), zero=zero),
    ][kind]


def problem(seed, shift=1.0):
    """Counts if the seed is even, else mixed leaves. Totals are up to 30% off, and up to lockstep wide."""
    rng = np.random.default_rng(seed)
    means = 10 ** rng.uniform(0, 5.5) * rng.lognormal(0, 1, 5)
    bottom = tc.concat([leaf(rng, rng.integers(7 if seed % 2 else 5), mean) for mean in means])
    sums = TREE.summing_matrix()[:3]
    sd = rng.uniform(np.sqrt(sums @ bottom.var()), sums @ np.sqrt(bottom.var()))
    return bottom, tc.Normal(shift * rng.uniform(0.7, 1.3, 3) * (sums @ bottom.mean()), sd)


@pytest.mark.parametrize("seed", range(20))
def test_an_ordinary_problem_is_answered_coherently_and_steadily(seed):
    bottom, upper = problem(seed)
    forecast = tc.reconcile(TREE, bottom, upper)
    assert_allclose(forecast.mean(), TREE.aggregate(forecast.bottom.mean()), rtol=1e-8)
    assert (forecast.bottom.is_count == bottom.is_count).all()
    x = forecast.quantile(LEVELS).T
    drawn = (forecast.sample(2000, seed=seed) <= (x + 1e-9 * abs(x))[..., None]).mean(-1)
    assert_allclose(drawn, forecast.cdf(x + 1e-9 * abs(x)), rtol=0, atol=0.05)

    # A move of a thousandth of a standard deviation.
    nudged = tc.reconcile(TREE, *problem(seed, 1 + 1e-3 * (np.sqrt(upper.var()) / upper.mean()).min()))
    assert_allclose(nudged.mean(), forecast.mean(), rtol=0, atol=0.005 * np.sqrt(forecast.var().max()))
    assert_allclose(np.sqrt(nudged.var()), np.sqrt(forecast.var()), rtol=0.01)


@pytest.mark.parametrize("family", ["count", "continuous"])
def test_no_quantile_jumps_as_the_base_forecast_overtakes_the_sum(family):
    steps = np.ones(101)
    if family == "count":
        bottom = tc.NegativeBinomial(steps * [[300], [200]], [[200], [0.8]])
    else:
        bottom = tc.Gamma(steps * [[120], [0.8]], [[2.5], [250]])
    sd = np.sqrt(bottom.var()[:, 0].sum())
    totals = tc.Normal(500, sd * np.linspace(0.95, 1.2, 101)[None])
    quantiles = tc.reconcile(flat(2), bottom, totals)[0].quantile(LEVELS)
    assert abs(quantiles[-1] - quantiles[0]).max() > 0.5 * sd
    assert abs(np.diff(quantiles, axis=0)).max() < 0.08 * sd


def by_variance(bottom, forecast):
    move = forecast.bottom.mean().sum() - bottom.mean().sum()
    return bottom.mean() + move * bottom.var() / bottom.var().sum()


@pytest.mark.parametrize(
    "total", [tc.Normal(2500, 70), tc.Normal(2150, 200), tc.Normal(2010, 200), 2400.0], ids=str
)
@pytest.mark.parametrize("grouped", [False, True])
def test_small_heavy_tailed_leaves_stay_near_their_share_by_variance(total, grouped):
    bottom = tc.NegativeBinomial([4, 6, *[100] * 20], [0.1, 0.25, *[300] * 20])
    names = [f"x{i}" for i in range(22)]
    children = {"all": ["some", *names[5:]], "some": names[:5]} if grouped else {"all": names}
    h = tc.Hierarchy.from_children(children)
    bottom = bottom[[names.index(name) for name in h.bottom]]
    forecast = tc.reconcile(h, bottom, {"all": total})
    assert (forecast.bottom.mean() < 2 * by_variance(bottom, forecast)).all()
    assert forecast.bottom.mean().sum() == pytest.approx(forecast["all"].mean(), rel=1e-9)
    assert_allclose(forecast.sample(4000, seed=0).mean(1), forecast.mean(), atol=0.08 * 200)


def test_light_tailed_leaves_share_one_tilt():
    bottom = tc.NegativeBinomial([5, 40, 300], [6, 20, 90])
    blended = tc.reconcile(flat(3), bottom, [420.0])
    tilted = tc.reconcile(flat(3), bottom, [(420 + 345) / 2], method="coherent_tilt")
    assert_allclose(blended.mean(), tilted.mean(), rtol=1e-12)


@pytest.mark.parametrize("forecast", [70.0, tc.NegativeBinomial(70, 12), tc.Poisson(70)], ids=str)
def test_a_forecast_repeated_for_an_only_child_counts_once(forecast):
    bottom = tc.NegativeBinomial([15, 25], 9)
    chain = tc.Hierarchy.from_children({"all": ["region"], "region": ["city"], "city": ["a", "b"]})
    once = tc.reconcile(chain, bottom, {"city": forecast})
    for nodes in (["all", "region", "city"], ["all", "city"]):
        repeated = tc.reconcile(chain, bottom, dict.fromkeys(nodes, forecast))
        assert_allclose(repeated.mean(), once.mean(), rtol=1e-9)
        assert_allclose(repeated.var(), once.var(), rtol=1e-9)


def test_a_different_forecast_for_an_only_child_still_counts():
    chain = tc.Hierarchy.from_children({"all": ["city"], "city": ["a", "b"]})
    forecast = tc.reconcile(chain, tc.Poisson([15, 25]), {"city": 60.0, "all": 90.0})
    assert forecast["all"].mean() == pytest.approx(((40 + 60) / 2 + 90) / 2)


def test_a_steady_leaf_beside_a_volatile_one_meets_the_tolerance():
    total, steady, volatile = (
        stats.gamma(4, scale=150),
        stats.gamma(400, scale=0.5),
        stats.gamma(1.5, scale=300),
    )
    forecast = tc.reconcile(flat(2), tc.Gamma([400, 1.5], [0.5, 300]), tc.Gamma(4, 150), method="top_down")
    nodes, weights = np.polynomial.legendre.leggauss(300)
    sums = total.ppf((np.arange(1500) + 0.5) / 1500)[:, None]

    def mass_to(x):
        # The square root takes the corner out of the volatile leaf's density at 0.
        near, far = np.sqrt(sums - np.minimum(sums, x)), np.sqrt(sums)
        roots = near + (far - near) * (nodes + 1) / 2
        logs = steady.logpdf(sums - roots**2) - steady.logpdf(np.minimum(sums, 200))
        return (np.exp(logs) * volatile.pdf(roots**2) * roots * (far - near)) @ weights

    whole = mass_to(300)
    for x in (170, 190, 200, 215):
        assert forecast[1].cdf(x) == pytest.approx((mass_to(x) / whole).mean(), abs=1e-5)
