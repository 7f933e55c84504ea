"""What a table's numbers become: means that are kept, and the support's last word."""

import numpy as np
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import stats

DECILES = np.arange(1, 10) / 10

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(columns, support="count", **options):
    """The leaves' distributions. Each column has one value a leaf."""
    size = max(map(np.size, columns.values()))
    names = [f"item{k:03}" for k in range(size)]
    table = pl.DataFrame({"unique_id": names} | {n: np.broadcast_to(v, size) for n, v in columns.items()})
    forecast = tc.reconcile_forecasts(table, {"all": names}, support=support, method="convolution", **options)
    return forecast.distribution[1:]


@pytest.mark.parametrize(("mean", "size"), [(0.03, 1), (0.4, 0.2), (3, 0.4), (40, 1.5), (900, 30)])
def test_a_mean_beside_quantiles_is_kept(mean, size):
    truth = stats.nbinom(size, size / (size + mean))
    plain = {"mean": mean} | {f"{level:g}": truth.ppf(level) for level in DECILES}
    network = {"Net": mean, "Net-median": truth.median()}
    for level in (80, 90):
        network[f"Net-lo-{level}"], network[f"Net-hi-{level}"] = truth.interval(level / 100)
    for columns in (plain, network):
        found = read(columns)
        assert_allclose(found.mean(), mean, rtol=1e-6)
        given = truth.ppf([0.5, 0.9])
        assert (found.cdf(given) > [0.45, 0.85]).all()
        assert (found.cdf(given - 1) < [0.55, 0.95]).all()
        assert 0.6 < np.sqrt(found.var()) / truth.std() < 1.3


def test_a_long_tail_carries_a_mean_that_lies_beyond_the_quantiles():
    truth = stats.lognorm(2.5, scale=10)
    found = read({"mean": truth.mean()} | {f"q{q:g}": truth.ppf(q) for q in DECILES}, "nonnegative")
    assert_allclose(found.mean(), truth.mean(), rtol=1e-4)
    assert_allclose(found.cdf(truth.ppf(DECILES)), DECILES, atol=0.03)


def test_a_point_that_repeats_the_median_is_no_mean():
    quantiles = {f"{q:g}": stats.nbinom.ppf(q, 0.8, 0.1) for q in DECILES}
    assert read({"predictions": quantiles["0.5"]} | quantiles).mean() == read(quantiles).mean()


@pytest.mark.parametrize("clipped", [False, True])
def test_conformal_intervals_keep_small_means(clipped):
    rates = np.array([0.02, 0.08, 0.3, 1.5])
    errors = np.abs(np.random.default_rng(2).poisson(rates, (300, 4)) - rates)
    columns = {"M": rates}
    for level in (70, 95):
        half = np.quantile(errors, level / 100, axis=0)
        columns |= {
            f"M-lo-{level}": np.maximum(rates - half, 0 if clipped else -9),
            f"M-hi-{level}": rates + half,
        }
    assert_allclose(read(columns).mean()[:3], rates[:3], rtol=1e-6)


def test_a_normal_s_quantiles_below_zero_do_not_raise_a_small_mean():
    quantiles = {f"y_q{q:.3f}": stats.norm.ppf(q, [0.3, 2], [1, 3]) for q in DECILES}
    assert_allclose(read(quantiles).mean(), [0.3, 2], rtol=1e-6)


def test_fractions_of_a_count_are_not_rounded_away():
    found = read({"0.1": [0, 2], "0.5": [0.04, 3], "0.9": [0.2, 5]})
    assert 0.04 < found.mean()[0] < 0.12
    with pytest.warns(UserWarning, match=r"Every value is under 1.*`support`"):
        read({"0.1": 0.02, "0.5": 0.04, "0.9": 0.07})


def test_a_model_s_draws_are_brought_onto_the_support_with_their_mean():
    draws = np.random.default_rng(3).normal([[0.4], [6]], [[0.6], [4]], (2, 400))
    assert_allclose(read({f"y_s{k}": draws[:, k] for k in range(400)}).mean(), draws.mean(axis=1), atol=0.002)


@pytest.mark.parametrize("point", [0.001, 0.0, -0.2])
@pytest.mark.parametrize(
    "spread",
    [
        {"M-lo-80": -4, "M-hi-80": 4},
        {"M-lo-95": -9, "M-lo-80": -3, "M-hi-80": 3, "M-hi-95": 9},
        {"M-q-0.1": -4, "M-q-0.5": 0, "M-q-0.9": 4},
    ],
)
def test_a_point_of_zero_with_a_wide_interval_is_no_certainty(point, spread):
    assert read({"M": point} | {name: point + gap for name, gap in spread.items()}).cdf(0) < 0.95


@pytest.mark.parametrize("support", ["count", "proportion"])
def test_quantiles_far_off_the_support_are_refused(support):
    values = [-9, -7, -4] if support == "count" else [4, 12, 30]
    with pytest.raises(tc.InputError, match=r"'item000'.*off the support"):
        read(dict(zip(["q0.1", "q0.5", "q0.9"], values, strict=True)), support)


def test_a_bare_point_under_zero_is_zero():
    assert_allclose(read({"ETS": [-2.5, 3]}, model="ETS").mean(), [0, 3])
    assert_allclose(read({"mean": [-0.1, 3]}).mean(), [0, 3])
    with pytest.raises(tc.InputError, match=r"'item000'.*mean"):
        read({"mean": [-5, 3]})


def test_a_total_over_certain_zeros_is_not_dropped_in_silence():
    table = pl.DataFrame({"shop": [None, "a", "b"], "ds": 1, "mean": [7.0, 0, 0]})
    with pytest.warns(UserWarning, match="'Total'"):
        tc.reconcile_frame(table, "shop", support="count")


def test_support_decides_what_alpha_and_beta_are():
    assert_allclose(read({"alpha": 6, "beta": 2}, "nonnegative").var(), stats.gamma.var(6, scale=0.5))
    assert_allclose(read({"alpha": 6, "beta": 2}, "proportion").var(), stats.beta.var(6, 2))
    assert_allclose(read({"alpha": 6, "beta": 2}, None).var(), stats.beta.var(6, 2))


def test_a_family_of_another_support_gives_way_or_is_named():
    assert_allclose(read({"mean": 5, "sd": 1, "size": 2}, "real").cdf(4), stats.norm.cdf(-1))
    with pytest.warns(UserWarning, match=r"mean and size .* 'count', but `support` is 'nonnegative'"):
        assert_allclose(read({"mean": 5, "size": 2}, "nonnegative").var(), 17.5)
    for columns, support in [({"shape": 3, "scale": 2}, "count"), ({"n": 9, "p": 0.2}, "proportion")]:
        with pytest.raises(tc.InputError, match=f"but `support` is '{support}'"):
            read(columns, support)
