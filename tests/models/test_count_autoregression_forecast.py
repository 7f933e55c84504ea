import pickle

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from tiltcast.models import CountAutoregression


@pytest.fixture(scope="module")
def persistent():
    random = np.random.default_rng(0)
    y = np.ones((2, 300))
    for t in range(1, 300):
        y[:, t] = random.negative_binomial(6, 6 / (6 + np.exp(0.5 + 0.7 * np.log1p(y[:, t - 1]))))
    return y


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_several_steps_match_the_markov_chain(persistent, family):
    fitted = CountAutoregression(family=family).fit(persistent[0])
    values = np.arange(400)
    mean = np.exp(fitted.coefficients[0] + fitted.coefficients[1] * np.log1p(values))[:, None]
    law = (
        stats.poisson(mean)
        if family == "poisson"
        else stats.nbinom(fitted.size, 1 / (1 + mean / fitted.size))
    )
    chain = law.pmf(values)
    exact = np.array([np.linalg.matrix_power(chain, step)[int(persistent[0, -1])] for step in range(1, 7)])
    means = exact @ values
    forecast = fitted.forecast(6, paths=200_000)
    assert forecast.mean()[0] == pytest.approx(means[0], rel=1e-10)
    np.testing.assert_allclose(forecast.mean(), means, rtol=0.005)
    np.testing.assert_allclose(forecast.var(), exact @ values**2 - means**2, rtol=0.015)
    assert np.abs(forecast.cdf(values[:, None]).T - exact.cumsum(axis=1)).max() < 0.02


def test_lags_of_the_mean_seasons_and_regressors_carry_into_the_forecast(persistent):
    x = np.random.default_rng(1).normal(size=301)
    fitted = CountAutoregression([1, 3], mean_lags=1, period=5, harmonics=1).fit(
        persistent[0], regressors=x[:-1]
    )
    logs, log_mean = np.log1p(persistent[0]), 0.0
    for t in range(3, 301):
        angle = 2 * np.pi * t / 5
        log_mean = fitted.coefficients @ [
            1,
            logs[t - 1],
            logs[t - 3],
            log_mean,
            np.cos(angle),
            np.sin(angle),
            x[t],
        ]
    assert fitted.forecast(1, regressors=x[-1:]).mean() == pytest.approx([np.exp(log_mean)], rel=1e-10)
    with pytest.raises(tc.InputError, match="fitted with 1 regressors"):
        fitted.forecast(1)


def test_a_missing_value_is_not_a_zero(persistent):
    model, gap = CountAutoregression(), np.full((2, 2), np.nan)
    plain = model.fit(persistent).forecast(3, paths=100_000)
    late = model.fit(np.hstack([gap, persistent])).forecast(3, paths=100_000)
    np.testing.assert_array_equal(late.mean(), plain.mean())
    stale = model.fit(np.hstack([persistent, gap])).forecast(1, paths=100_000)
    np.testing.assert_allclose(stale.mean()[:, 0], plain.mean()[:, 2], rtol=0.01)
    np.testing.assert_allclose(stale.var()[:, 0], plain.var()[:, 2], rtol=0.03)
    assert model.fit([20, np.nan] * 30).forecast(2).mean() == pytest.approx(20, rel=0.01)


def test_sparse_and_short_series_forecast_near_their_average():
    for y, mean in [
        ([0] * 100, 0.005),
        ([7], 7),
        ([4] * 50, 4),
        ([0] * 99 + [1], 0.01),
        ([0] * 99 + [50], 0.5),
    ]:
        assert CountAutoregression(2).fit(y).forecast(5).mean() == pytest.approx(mean, rel=0.05)


def test_one_spike_does_not_set_the_dynamics():
    y = np.append(np.random.default_rng(0).poisson(3, 99), 5000)
    assert CountAutoregression(2).fit(y).forecast(10).mean().max() < 3 * y.mean()


RUNS = st.tuples(st.sampled_from([0, 0, 0, 1, 2, 30, 10**4, 10**12, np.nan]), st.integers(1, 12))


@settings(max_examples=300)
@given(
    st.lists(RUNS, max_size=25),
    st.sampled_from([0, 1, 2, [1, 12]]),
    st.integers(0, 2),
    st.sampled_from([None, 7]),
)
def test_no_series_forecasts_an_explosion(runs, lags, mean_lags, period):
    y = np.array([0, *(value for value, length in runs for _ in range(length))], dtype=float)
    fitted = CountAutoregression(lags, mean_lags=mean_lags, period=period).fit(y)
    forecast = fitted.forecast(30, paths=50)
    assert np.isfinite(fitted.coefficients).all()
    assert np.isfinite(forecast.var()).all()
    assert forecast.mean().max() <= 5.0001 * (1 + np.nanmax(y))


def test_a_forecast_depends_on_neither_batch_nor_threads_nor_horizon_nor_pickling(persistent):
    fitted = CountAutoregression(2, threads=2).fit(persistent)
    expected = fitted.forecast(5).var()
    alone = CountAutoregression(2, threads=1).fit(persistent[1])
    np.testing.assert_array_equal(alone.forecast(3).var(), expected[1, :3])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).forecast(5).var(), expected)
    assert isinstance(fitted, tc.models.FittedModel)


def test_next_week_agrees_with_tsglm(data_dir):
    cases = pd.read_csv(data_dir / "syphilis.csv")
    keyed = [cases.assign(node=key) for key in (cases.state, cases.region, "United States")]
    y = pd.concat(keyed).groupby(["node", "week_ending"]).cases.sum().unstack().iloc[:, :183]
    y = y[y.mean(axis=1) >= 1]
    reference = pd.read_csv(data_dir.parent / "reference" / "tsglm_syphilis.csv", index_col="node").loc[
        y.index
    ]
    fitted = CountAutoregression(2).fit(y)
    errors = np.abs(fitted.forecast(1).mean()[:, 0] / reference.next_mean - 1)
    # To the precision that the reference gives for a plain GLM: 0.5% in the median and 6% at worst.
    assert round(errors.median(), 3) <= 0.005
    assert round(errors.max(), 2) <= 0.06
    assert np.abs(fitted.size / reference["size"] - 1).median() < 0.03
