import pickle

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
VALUES = {
    "count": st.integers(0, 40),
    "proportion": st.sampled_from([0, 0.5, 1]) | st.floats(1e-9, 1),
    "nonnegative": st.just(0) | st.floats(1e-9, 1e6),
    "real": st.integers(-3, 3) | st.floats(-1e6, 1e6).map(lambda x: round(x, 6)),
}


def check_support(distribution, support):
    low, high = distribution.quantile([0, 1])
    assert low >= (-np.inf if support == "real" else 0)
    assert high <= (1 if support == "proportion" else np.inf)
    assert distribution.is_count == (support == "count")


@pytest.mark.parametrize("support", VALUES)
@given(data=st.data())
def test_quantiles_come_back(support, data):
    values = sorted(data.draw(st.lists(VALUES[support], min_size=7, max_size=7)))
    distribution = tc.Quantiles(LEVELS, values, support)
    assert_allclose(distribution.quantile(LEVELS), values, rtol=0, atol=1e-12 * np.abs(values).max())
    check_support(distribution, support)


def test_quantile_tails_are_gaussian():
    distribution = tc.Quantiles(LEVELS, stats.norm.ppf(LEVELS, 3, 2), support="real")
    far = np.array([1e-9, 1e-4, 1 - 1e-4, 1 - 1e-9])
    assert_allclose(distribution.quantile(far), stats.norm.ppf(far, 3, 2), atol=0.03)


def test_ties_limits_and_rounding():
    tied = tc.Quantiles([0.1, 0.4, 0.6, 0.9], [0, 0, 2, 2], support="nonnegative")
    assert_allclose(tied.pmf([0, 2]), [0.4, 0.3])
    assert tied.quantile(0.99) > 2
    assert tc.Quantiles([0.1, 0.9], [1, 9], support="nonnegative").pmf(0) == 0
    assert_allclose(tc.Quantiles([1, 0], [5, 1], support="real").var(), 16 / 12)
    assert_allclose(tc.Quantiles([0, 1], [0.25, 2.25], support="count").pmf([0, 1, 2]), [0.125, 0.5, 0.375])


def test_crossing_quantiles_are_sorted():
    with pytest.warns(UserWarning, match="cross for node 'b', step 0"):
        distribution = tc.Quantiles([0.2, 0.8], [[[1, 2]], [[4, 3]]], support="real", names=["a", "b"])
    assert_allclose(distribution["b"].quantile([0.2, 0.8]), [[3, 4]])


def test_the_flu_quantiles_come_back_rounded(data_dir):
    table = pd.read_csv(data_dir / "flu_quantiles.csv").filter(regex=r"^0\.")
    levels = table.columns.astype(float)
    assert (
        np.abs(tc.Quantiles(levels, table, support="count").quantile(levels) - table.to_numpy()).max() <= 0.5
    )


@pytest.mark.parametrize("support", VALUES)
@given(data=st.data())
def test_samples_keep_their_mean(support, data):
    draws = data.draw(st.lists(VALUES[support], min_size=1, max_size=30))
    distribution = tc.Samples(draws, support)
    assert_allclose(distribution.mean(), np.mean(draws), rtol=0, atol=1e-10 * np.abs(draws).max())
    check_support(distribution, support)


@pytest.mark.parametrize(
    ("source", "support"),
    [
        (stats.nbinom(2, 0.1), "count"),
        (stats.binom(10**6, 1 - 1e-5), "count"),
        (stats.poisson(1e12), "count"),
        (stats.beta(0.5, 3), "proportion"),
        (stats.lognorm(1), "nonnegative"),
        (stats.t(5), "real"),
    ],
)
@pytest.mark.parametrize("size", [500, 20_000])
def test_samples_follow_their_draws(source, support, size):
    draws = np.sort(source.rvs(size, random_state=1))
    distribution = tc.Samples(draws, support=support)
    assert_allclose(distribution.cdf(draws), np.searchsorted(draws, draws, "right") / size, atol=0.004)
    assert_allclose(distribution.mean(), draws.mean(), rtol=1e-9)
    assert_allclose(distribution.var(), draws.var(), rtol=0.25)
    assert pickle.loads(pickle.dumps(distribution)).var() == distribution.var()


@pytest.mark.parametrize("draws", [[0, 0, 2, 9], [4, 4, 4, 5], [0] * 999 + [1]])
def test_count_samples_have_no_holes(draws):
    distribution, beyond = tc.Samples(draws, support="count"), max(draws) + 1
    assert (distribution.pmf(np.arange(beyond + 1)) > 0).all()
    assert_allclose(tc.tilt(distribution, mean=beyond, on_unreachable="raise").mean(), beyond)


@pytest.mark.parametrize(
    "source",
    [
        stats.norm(1, scale=[2, 3]),
        stats.gamma(2.5, 0, 3),
        stats.gamma(a=0.5, loc=1),
        stats.chi2(3, scale=2),
        stats.expon(scale=4),
        stats.beta(2, 3),
        stats.beta(0.5, 3, scale=2),
        stats.weibull_min([[1.5, 3]], scale=[[1], [9]]),
        stats.uniform(-1, 3),
        stats.laplace(),
        stats.triang(0.3),
        stats.rv_histogram(([1, 5, 0, 2], [0, 1, 2, 3, 4]), density=False),
        stats.poisson([1, 30]),
        stats.poisson(3, loc=2),
        stats.nbinom(2.5, 0.2),
        stats.binom(9, 0.2),
        stats.bernoulli(0.2),
        stats.skellam(3, [4, 90]),
        stats.geom(0.1),
        stats.betabinom(20, 2, 3),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "ignore:Error in function boost")
def test_scipy_distributions(source):
    distribution = tc.from_scipy(source)
    x = np.moveaxis(distribution.quantile(np.linspace(0.0001, 0.9999, 501)), -1, 0)
    assert_allclose(distribution.cdf(x), source.cdf(x), atol=1e-5)
    assert_allclose(distribution.mean(), source.mean(), rtol=1e-7, atol=1e-9)
    assert_allclose(distribution.var(), source.var(), rtol=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer distribution classes")
def test_scipy_random_variables():
    assert_allclose(tc.from_scipy(2 * stats.Normal() + 1).cdf(2), stats.norm.cdf(0.5), atol=1e-6)
    assert_allclose(tc.from_scipy(stats.Binomial(n=5, p=0.5)).pmf(0), 1 / 32)


def test_a_heavy_tail_says_where_it_is_cut():
    with pytest.warns(
        UserWarning, match=f"upper tail of node 'x' is cut at {stats.lognorm.isf(1e-8, 1):.6g}"
    ):
        tc.from_scipy(stats.lognorm(1), tail=1e-8, names=["x"])
    with pytest.warns(UserWarning, match="lower tail.*upper tail"):
        tc.from_scipy(stats.cauchy())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: tc.Quantiles([0.1, 0.9], [[0, 1], [0, 2]], "proportion", names=["a", "b"]),
            "'b'.*0 to 1",
        ),
        (lambda: tc.Quantiles([0.1, 0.9], [-1, 2], "count"), "negative"),
        (lambda: tc.Quantiles([0.1, 0.9], [np.nan, 2], "real"), "NaN"),
        (lambda: tc.Quantiles([10, 90], [1, 2], "real"), "from 0 to 1"),
        (lambda: tc.Quantiles([0.5, 0.5], [1, 2], "real"), "duplicate"),
        (lambda: tc.Quantiles([0.5], [1], "real"), "two or more"),
        (lambda: tc.Quantiles([0.1, 0.9], [1, 2, 3], "real"), "last axis"),
        (lambda: tc.Samples([1, 2], "counts"), "support must be"),
        (lambda: tc.Samples([[1, 2], [1, 2.5]], "count"), "row 1.*whole"),
        (lambda: tc.Samples([], "real"), "at least one draw"),
        (lambda: tc.Samples([0, 1e300], "real"), "limit"),
        (lambda: tc.from_scipy(stats.gamma), "with its parameters"),
        (lambda: tc.from_scipy(stats.gamma([1, -1])), "row 1.*invalid"),
        (lambda: tc.from_scipy(stats.poisson(1, loc=0.5)), "whole numbers"),
        (lambda: tc.from_scipy(stats.geom(1e-9)), "larger tail"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(tc.InputError, match=message):
        build()
