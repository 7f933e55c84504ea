"""Every family's verbs against SciPy and mpmath, and what the constructors accept."""

import pickle

import mpmath
import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats


def nbinom(mean, size):
    return stats.nbinom(size, size / (size + mean))


COUNTS = [
    *[(tc.Poisson(m), stats.poisson(m)) for m in (1e-8, 0.3, 7, 2000, 1e6, 1e9)],
    *[
        (tc.NegativeBinomial(m, s), nbinom(m, s))
        for m, s in [(0.001, 0.05), (5, 0.5), (90, 16), (1e4, 0.05), (1e9, 3)]
    ],
    *[
        (tc.Binomial(n, p), stats.binom(n, p))
        for n, p in [(1, 0.3), (40, 0.999), (10**9, 0.4), (10**9, 1e-9)]
    ],
]
CONTINUOUS = [
    (tc.Normal(-3, 0.01), stats.norm(-3, 0.01)),
    *[
        (tc.Gamma(a, s), stats.gamma(a, scale=s))
        for a, s in [(0.2, 5), (1, 1), (30, 1e-4), (1e6, 2), (1e9, 1)]
    ],
    *[
        (tc.Beta(a, b), stats.beta(a, b))
        for a, b in [(0.2, 0.7), (1, 1), (3, 400), (0.2, 2e5), (1e6, 1e6), (1e6, 2)]
    ],
]
LEVELS = np.array([1e-9, 1e-3, 0.05, 0.31, 0.52, 0.95, 0.9995, 1 - 1e-7])


@pytest.mark.parametrize(("ours", "theirs"), COUNTS + CONTINUOUS)
def test_verbs_match_scipy(ours, theirs):
    x = theirs.ppf(LEVELS)
    assert_allclose([ours.mean(), ours.var()], theirs.stats(), rtol=1e-6 if ours.mean() > 1e8 else 1e-11)
    assert_allclose(ours.quantile([0, 1]), theirs.support())
    if ours.mean() < 1e6:  # past this SciPy is the less accurate, so mpmath takes over below
        assert_allclose(ours.quantile(LEVELS), x, rtol=1e-8)
        assert_allclose(ours.cdf(x), theirs.cdf(x), rtol=1e-8)
        assert_allclose(ours.pdf(x), theirs.pmf(x) if ours.is_count else theirs.pdf(x), rtol=1e-7)
    assert_array_equal(ours.cdf([-np.inf, -1e300, 1e300, np.inf, np.nan]), [0, 0, 1, 1, np.nan])


@pytest.mark.parametrize("shape", [1e6, 5e6, 2e7, 1e9])
@pytest.mark.parametrize("z", [-6, -0.001, 0, 2])
def test_huge_gamma_shapes_match_mpmath(shape, z):
    x, sd = shape + z * shape**0.5, shape**0.5
    with mpmath.workdps(40):
        ln_norm = mpmath.loggamma(shape)
        knots = np.linspace(shape - 14 * sd, x, 8)
        exact = mpmath.quad(lambda t: mpmath.exp((shape - 1) * mpmath.log(t) - t - ln_norm), knots)
    assert tc.Gamma(shape, 1).cdf(x) == pytest.approx(float(exact), rel=1e-9)


@pytest.mark.parametrize(("ours", "theirs"), COUNTS)
def test_count_quantiles_are_the_least_values_to_reach_their_levels(ours, theirs):
    x = ours.quantile(LEVELS)
    assert (ours.cdf(x - 1) < LEVELS).all()
    assert (ours.cdf(x) >= LEVELS * (1 - 1e-13)).all()
    assert_allclose(x, theirs.ppf(LEVELS), rtol=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), COUNTS + CONTINUOUS)
def test_draws_follow_the_distribution(ours, theirs):
    draws = ours.sample(20_000, seed=1)
    x = theirs.ppf(LEVELS)
    assert draws.dtype == (np.int64 if ours.is_count else np.float64)
    assert_allclose((draws[:, None] <= x).mean(0), theirs.cdf(x), atol=0.015)


INFLATED = [
    tc.Inflated(tc.Beta(2, 3), zero=0.2, one=0.1),
    tc.Inflated(tc.Normal(0.5, 2), zero=0.3, one=0.3),
    tc.Inflated(tc.Inflated(tc.Gamma(2, 1), zero=0.5), one=0.2),
]


@pytest.mark.parametrize("ours", [ours for ours, _ in CONTINUOUS] + INFLATED)
def test_continuous_crps_is_its_defining_integral(ours):
    knots = ours.quantile(np.r_[1e-13, LEVELS, 1 - 1e-13])
    for actual in (knots[4], knots[-1] + 1):
        edges = np.unique(np.r_[knots, actual, np.clip([0, 1], knots[0], actual)])
        parts = [
            integrate.quad(lambda x, above: (ours.cdf(x) - above) ** 2, a, b, (a >= actual,), epsabs=1e-15)[0]
            for a, b in zip(edges, edges[1:], strict=False)  # noqa: RUF007
        ]
        assert tc.scores.crps(actual, ours) == pytest.approx(sum(parts), rel=1e-7)


@pytest.mark.parametrize(
    "ours", [tc.Poisson(3), tc.NegativeBinomial(5, 0.5), tc.Inflated(tc.Binomial(9, 0.6), 0.3)]
)
def test_count_crps_is_the_ranked_probability_score(ours):
    z, actual = np.arange(2000)[:, None], np.array([0, 4, 700])
    assert_allclose(tc.scores.crps(actual, ours), ((ours.cdf(z) - (actual <= z)) ** 2).sum(0), rtol=1e-11)


def test_crps_of_a_count_too_wide_to_list():
    wide, limit = tc.NegativeBinomial(1e9, 3), tc.Gamma(3, 1e9 / 3)
    assert tc.scores.crps(8e8, wide) == pytest.approx(tc.scores.crps(8e8, limit), rel=1e-7)


def test_inflated_keeps_its_atoms():
    rate = INFLATED[0]
    assert_allclose(rate.pmf([0, 0.5, 1]), [0.2, 0, 0.1])
    assert_allclose(rate.cdf([0, 0.5, 1]), [0.2, 0.2 + 0.7 * stats.beta.cdf(0.5, 2, 3), 1])
    assert_allclose(rate.quantile([0.1, 0.2, 0.55, 0.95]), [0, 0, stats.beta.median(2, 3), 1])
    assert_allclose([rate.mean(), rate.var()], [0.38, 0.1 + 0.7 * 0.2 - 0.38**2])
    assert_allclose(tc.Inflated(tc.Poisson(2), zero=0.5).pmf([0, 1]), [0.5 + 0.5 * np.exp(-2), np.exp(-2)])
    for ours in INFLATED:
        draws, x = ours.sample(20_000, seed=2), ours.quantile(LEVELS)
        assert (ours.cdf(x - 1e-9) <= LEVELS).all()
        assert_allclose((draws[:, None] <= x).mean(0), ours.cdf(x), atol=0.015)


@pytest.mark.parametrize(
    ("ours", "value"),
    [
        (tc.Poisson(0), 0),
        (tc.Binomial(4, 1), 4),
        (tc.Pmf([0, 0, 1, 0]), 2),
        (tc.Normal(2.5, 0), 2.5),
        (tc.Beta.from_moments(1, 0), 1),
        (tc.Inflated(tc.Beta(2, 2), zero=1), 0),
    ],
)
def test_degenerate_parameters_give_point_masses(ours, value):
    assert (ours.mean(), ours.var(), ours.pmf(value), ours.cdf(value - 1e-9)) == (value, 0, 1, 0)
    assert_array_equal([ours.quantile([0, 0.5, 1]), ours.sample(3, seed=0)], value)
    assert tc.scores.crps(value + 2, ours) == 2


def test_pmf_takes_arrays_and_ragged_lists():
    assert tc.Pmf(np.full((2, 3, 4), 0.25, np.float32)).shape == (2, 3)
    assert_allclose(tc.Pmf([[1], np.array([0.5, 0, 0.5])]).mean(), [0, 1])
    assert_allclose(tc.Pmf([[[1], [0, 1]], [[0, 0, 1], [0.5, 0.5]]]).mean(), [[0, 1], [2, 0.5]])
    assert_allclose(tc.Pmf([np.eye(2), np.eye(3)[1:]]).mean(), [[0, 1], [1, 2]])
    assert_allclose(tc.Pmf([np.ones(1), np.array([0.25, 9, 0.75])[::2]]).mean(), [0, 0.75])
    assert tc.Pmf([0.5, 0.4999]).cdf(1) == 1


def test_any_layout_of_numbers_works():
    means = np.arange(1, 13).reshape(3, 4)
    for given in (
        means,
        means.astype(np.float32),
        np.asfortranarray(means),
        means.tolist(),
        means.repeat(2, 1)[:, ::2],
    ):
        assert_allclose(
            tc.NegativeBinomial(given, [[1], [2], [3]]).var(), means + means * (means / [[1], [2], [3]])
        )


@pytest.mark.parametrize("x_shape", [(), (3,), (2, 1), (5, 1, 1), (4, 2, 3)])
@pytest.mark.parametrize("shape", [(), (2, 3), (1, 3), (2, 1)])
def test_values_broadcast_as_in_scipy(shape, x_shape):
    rng = np.random.default_rng(0)
    means, x = rng.uniform(1, 5, shape), rng.integers(0, 6, x_shape)
    assert_allclose(tc.Poisson(means).cdf(x), stats.poisson.cdf(x, means), rtol=1e-13, strict=True)


def test_indexing_follows_numpy_and_keeps_names():
    means = np.arange(1.0, 7).reshape(3, 2)
    ours = tc.Poisson(means, names=["a", "b", "c"])
    for key in (
        1,
        -1,
        slice(1, None),
        (slice(None), 0),
        (2, 1),
        [2, 0],
        means > 2,
        (..., 1),
        None,
        (0, None),
    ):
        assert_array_equal(ours[key].mean(), means[key], strict=True)
    assert (ours[1:].names, ours[:, 0].names, ours[["c", "a"]].names) == (
        ("b", "c"),
        ("a", "b", "c"),
        ("c", "a"),
    )
    assert ours["b"].names is ours[[0, 0]].names is None
    assert ours["b", 1].mean() == 4
    assert [row.shape for row in ours] == [(2,)] * 3
    with pytest.raises(KeyError, match="'z'"):
        ours["z"]


def test_concat_joins_families_and_pickles():
    parts = [ours for ours, _ in COUNTS + CONTINUOUS] + INFLATED + [tc.Pmf([0.1, 0, 0.9]), tc.Normal(1, 0)]
    joined = tc.concat([*parts, tc.tilt(tc.Beta(2, 2), mean=0.3)], names=range(len(parts) + 1))
    assert_array_equal(joined.mean()[:-1], [part.mean() for part in parts])
    copy = pickle.loads(pickle.dumps(joined))
    assert copy.names == joined.names
    assert_array_equal(copy.sample(5, seed=1), joined.sample(5, seed=1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tc.Poisson([[1, 2], [3, np.nan]], names=["a", "b"]), "node 'b', step 1: the mean is NaN"),
        (lambda: tc.Poisson([1, -2]), "row 1: the mean is -2.0, but must not be negative"),
        (lambda: tc.Poisson(np.inf), "finite"),
        (lambda: tc.Poisson(1e300), "limit"),
        (lambda: tc.Poisson(["x"]), "mean must be .* numbers"),
        (lambda: tc.Poisson([1, 2], names=["a", "a"]), "duplicated: 'a'"),
        (lambda: tc.Poisson([1, 2], names=["a"]), "1 names for 2 rows"),
        (lambda: tc.NegativeBinomial([1, 2], [1, 0]), "row 1: the size is 0.0, but must be positive"),
        (
            lambda: tc.NegativeBinomial([1, 2], [1, 2, 3]),
            r"mean with shape \(2,\) and size with shape \(3,\)",
        ),
        (lambda: tc.Binomial(2.5, 0.5), "whole number"),
        (lambda: tc.Binomial(2, 1.5), "p is 1.5"),
        (lambda: tc.Pmf([[1.0], [0.5, 0.3]]), "row 1: the probabilities add up to 0.8"),
        (lambda: tc.Pmf([np.ones(1), np.array([0.5, 0.3])]), "row 1: the probabilities add up to 0.8"),
        (lambda: tc.Pmf([[1.0], []]), "row 1: the probabilities add up to -?0"),
        (lambda: tc.Pmf([0.7, -0.2, 0.5]), "probability of 1 is -0.2"),
        (lambda: tc.Pmf([0.5, np.nan]), "probability of 1 is NaN"),
        (lambda: tc.Normal(0, -1), "standard deviation is -1.0"),
        (lambda: tc.Gamma(0, 1), "shape is 0.0"),
        (
            lambda: tc.Beta.from_moments([0.5, 0.1], 0.4),
            "row 1: no Beta has mean 0.1 and standard deviation 0.4",
        ),
        (lambda: tc.Beta.from_moments(1.2, 0.1), "mean is 1.2"),
        (lambda: tc.Inflated(tc.Poisson(1), zero=0.7, one=0.7), "add up to 1.4"),
        (lambda: tc.Poisson(1).quantile([0.5, 95]), r"q\[1\] is 95"),
        (lambda: tc.Poisson([1, 2]).cdf([1, 2, 3]), "do not broadcast"),
        (lambda: tc.Poisson(1).sample(-1), "n must be"),
        (lambda: tc.concat([tc.Poisson([[1, 2]]), tc.Poisson([1])]), "Part 1 has shape"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(tc.InputError, match=message):
        build()
