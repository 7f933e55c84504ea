import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import optimize, special, stats


def by_optimiser(ln_base, features, targets):
    """The masses on a fixed grid, from SciPy's minimiser of the dual."""
    centred = np.array(features, float) - np.array(targets)[:, None]

    def masses(multipliers):
        return special.softmax(ln_base + multipliers @ centred)

    start = optimize.minimize(lambda m: special.logsumexp(ln_base + m @ centred), np.zeros(len(centred))).x
    return masses(optimize.root(lambda m: centred @ masses(m), start, tol=1e-13).x)


@pytest.mark.parametrize(
    ("ours", "theirs", "mean", "var"),
    [
        (tc.Poisson(5.0), stats.poisson(5), 8, 3),
        (tc.Poisson(5.0), stats.poisson(5), 3.02, 0.03),
        (tc.Poisson(2000.0), stats.poisson(2000), 2200, 500),
        (tc.NegativeBinomial(10.0, 2.0), stats.nbinom(2, 1 / 6), 30, 40),
        (tc.Binomial(10, 0.5), stats.binom(10, 0.5), 4, 15),
    ],
)
def test_counts_to_a_mean_and_variance(ours, theirs, mean, var):
    x = np.arange(3000)
    z = (x - mean) / var**0.5
    tilted = tc.tilt(ours, mean=mean, var=var)
    assert_allclose(tilted.pmf(x), by_optimiser(theirs.logpmf(x), [z, z**2], [0, 1]), atol=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs", "end", "mean", "var"),
    [
        (tc.Beta(2, 5), stats.beta(2, 5), 1, 0.5, 0.01),
        (tc.Beta(2, 5), stats.beta(2, 5), 1, 0.4, 0.12),
        (tc.Beta(2, 5), stats.beta(2, 5), 1, 0.9, 1e-6),
        (tc.Gamma(3, 2), stats.gamma(3, scale=2), 50, 10, 9),
    ],
)
def test_densities_to_a_mean_and_variance(ours, theirs, end, mean, var):
    edges = np.linspace(0, end, 100_001)
    x = (edges[1:] + edges[:-1]) / 2
    z = (x - mean) / var**0.5
    tilted = tc.tilt(ours, mean=mean, var=var)
    assert_allclose([tilted.mean(), tilted.var()], [mean, var], rtol=1e-9)
    expected = by_optimiser(theirs.logpdf(x), [z, z**2], [0, 1]).cumsum()
    assert_allclose(tilted.cdf(edges[1:]), expected, atol=1e-5)


def test_shapes_and_special_cases():
    tilted = tc.tilt(tc.Normal([0, 5], 1, names=["a", "b"]), var=[4, 1e6])
    assert_allclose(tilted.cdf([2, 1005]), stats.norm.cdf(1))
    assert tilted.names == ("a", "b")
    assert tc.tilt(tc.Poisson(3.0), mean=2, var=0).pmf(2) == 1
    assert_allclose(tc.tilt(tc.Poisson(1e9), var=1e8).var(), 1e8, rtol=1e-6)
    assert_allclose(tc.tilt(tc.Inflated(tc.Beta(0.3, 2), zero=0.2), 0.3, 0.05).var(), 0.05, rtol=1e-9)


def test_probabilities_rescale_each_interval():
    wanted = {(0, 0): 0.3, (1, 59): 0.6, (60, np.inf): 0.1}
    tilted, base = tc.tilt(tc.Poisson(3.0), probabilities=wanted), stats.poisson(3)
    expected = [0.3, 0.6 * base.pmf(4) / base.sf(0), 0.1 * base.pmf(61) / base.sf(59)]
    assert_allclose(tilted.pmf([0, 4, 61]), expected, rtol=1e-9)
    halves = tc.tilt(tc.Normal(0, 1), probabilities={(1, np.inf): [0.5, 1]})
    assert_allclose(1 - halves.cdf(2), np.array([0.5, 1]) * stats.norm.sf(2) / stats.norm.sf(1), atol=1e-5)


def test_all_three_kinds_at_once():
    x = np.arange(200)
    tilted = tc.tilt(tc.NegativeBinomial(6.0, 3.0), 5, 12, probabilities={(0, 0): 0.2})
    features = [x == 0, (x - 5) / 3, (x - 5) ** 2 / 12]
    assert_allclose(
        tilted.pmf(x), by_optimiser(stats.nbinom.logpmf(x, 3, 1 / 3), features, [0.2, 0, 1]), atol=1e-9
    )


@pytest.mark.parametrize(
    ("base", "conditions", "message"),
    [
        (tc.Beta(2, 2), {"mean": 0.5, "var": [0.1, 0.3]}, "row 1.*allows a variance"),
        (tc.Poisson(3.0), {"mean": 2.5, "var": 0.1}, "allows a variance from 0.25"),
        (tc.Poisson(3.0), {"mean": -1, "var": 1}, "outside its support"),
        (tc.Poisson(3.0), {"var": 9}, "edge of its grid"),
        (tc.NegativeBinomial(3.0, 2.0), {"var": 9}, "edge of its grid"),
        (tc.Gamma(2, 1), {"var": 3}, "edge of its grid"),
        (tc.Pmf([0.5, 0, 0.5]), {"mean": 1, "var": 0.5}, "cannot be met"),
        (tc.Poisson(3.0), {"probabilities": {(0, 1): 0.7, (2, 3): 0.7}}, "cannot be met"),
        (tc.Beta(2, 2), {"probabilities": {(2, 3): 0.1}}, "cannot be met"),
        (tc.Beta(2, 2), {"probabilities": {(2, 3): 1}}, "cannot be met"),
        (tc.Gamma(2, 1), {"mean": 1, "probabilities": {(5, np.inf): 0.5}}, "cannot be met"),
        (tc.Pmf([0.5, 0, 0.5]), {"var": 0}, "never takes the value 1"),
        (tc.Poisson(3.0), {"var": -1}, "variance is -1"),
        (tc.Poisson(3.0), {"var": np.nan}, "finite"),
        (tc.Poisson(3.0), {"probabilities": {(0, 1): 2}}, "from 0 to 1"),
        (tc.Poisson(3.0), {"probabilities": {(1, 0): 0.5}}, "low <= high"),
        (tc.Poisson(3.0), {}, "needs a condition"),
    ],
)
def test_conditions_that_cannot_be_met(base, conditions, message):
    with pytest.raises(tc.InputError, match=message):
        tc.tilt(base, **conditions)
