import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tiltcast as tc
from scipy.optimize import minimize
from tiltcast.models import CountAutoregression


def simulate(series, steps, *, intercept=1.0, lag=0.5, mean_lag=0.0, size=1e9, effect=0.0, seed=0):
    random = np.random.default_rng(seed)
    y, log_mean = np.ones((series, steps)), np.ones(series)
    for t in range(1, steps):
        log_mean = intercept + lag * np.log1p(y[:, t - 1]) + mean_lag * log_mean
        mean = np.exp(log_mean + np.broadcast_to(effect, y.shape)[:, t])
        y[:, t] = random.poisson(random.gamma(size, mean / size))
    return y


def glm(y, lags, *columns):
    logs = pd.Series(np.log1p(y))
    design = np.column_stack([np.ones(len(y)), *(logs.shift(lag) for lag in lags), *columns])
    return sm.GLM(y, design, family=sm.families.Poisson(), missing="drop").fit(tol=1e-12)


@pytest.mark.parametrize("intercept", [-0.3, 1, 6])
@pytest.mark.parametrize("lags", [[], [1], [1, 2], [1, 7]])
def test_coefficients_match_statsmodels(intercept, lags):
    y = simulate(4, 200, intercept=intercept, size=5)
    fitted = CountAutoregression(lags).fit(y)
    assert set(fitted.status) == {"plain"}
    np.testing.assert_allclose(fitted.coefficients, [glm(row, lags).params for row in y], atol=1e-8)


def test_seasons_regressors_and_gaps_match_statsmodels():
    random = np.random.default_rng(1)
    x, angle = random.normal(100, 10, (3, 300, 2)), np.arange(300) * np.pi / 2
    y = simulate(3, 300, effect=0.02 * (x[..., 0] - 100) + 0.3 * np.sin(angle))
    y[random.random(y.shape) < 0.1] = np.nan
    y[0, :41] = np.nan
    fitted = CountAutoregression(1, period=4).fit(y, regressors=x)
    assert fitted.terms[2:] == ("cos 1/4", "sin 1/4", "cos 2/4", "regressor 0", "regressor 1")
    waves = np.cos(angle), np.sin(angle), np.cos(2 * angle)
    expected = [glm(y[i], [1], *waves, x[i]).params for i in range(3)]
    np.testing.assert_allclose(fitted.coefficients, expected, atol=1e-8)


def test_lags_of_the_mean_maximise_the_likelihood():
    (y,) = simulate(1, 600, intercept=0.4, lag=0.35, mean_lag=0.45)

    def loss(theta):
        log_mean, total = np.log(y.mean()), 0.0
        for t, log_count in enumerate([np.log1p(y).mean(), *np.log1p(y[:-1])]):
            log_mean = theta[0] + theta[1] * log_count + theta[2] * log_mean
            total += (np.exp(log_mean) - y[t] * log_mean) * (t > 0)
        return total

    best = minimize(loss, [0.4, 0.35, 0.45], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    np.testing.assert_allclose(CountAutoregression(1, mean_lags=1).fit(y).coefficients, best.x, atol=1e-5)


def test_size_solves_pearsons_equation_or_falls_to_poisson():
    y = np.vstack([simulate(1, 400, size=3), np.random.default_rng(0).binomial(10, 0.5, 400)])
    fitted = CountAutoregression().fit(y)
    mean = glm(y[0], [1]).fittedvalues
    assert ((y[0, 1:] - mean) ** 2 / (mean + mean**2 / fitted.size[0])).sum() == pytest.approx(397, rel=1e-8)
    assert fitted.size[1] == np.inf
    assert np.isinf(CountAutoregression(family="poisson").fit(y).size).all()


def test_status_tells_how_each_series_was_fitted():
    rare = np.zeros(60)
    rare[30] = 1
    y = [simulate(1, 60)[0], rare, np.round(np.exp(1.04 ** np.arange(60))), np.zeros(60)]
    assert CountAutoregression().fit(y).status.tolist() == ["plain", "shrunk", "damped", "all_zero"]


def test_an_explosive_fit_is_pulled_back_no_further_than_needed():
    y = np.round(np.exp(np.outer(1.05 ** np.arange(4), np.linspace(3, 6, 100)))).ravel()
    fitted = CountAutoregression([100]).fit(y)
    assert fitted.status == "damped"
    assert 0.99 < fitted.coefficients[1] < 1


def test_constant_and_repeated_regressors_do_no_harm():
    x = np.random.default_rng(0).normal(size=300)
    y = simulate(1, 300, effect=0.3 * x)[0]
    alone = CountAutoregression().fit(y, regressors=x).coefficients
    constant = CountAutoregression().fit(y, regressors=np.c_[x, np.full(300, 0.1)]).coefficients
    np.testing.assert_allclose(constant, [*alone, 0], atol=1e-10)
    twice = CountAutoregression().fit(y, regressors=np.c_[x, x]).coefficients
    assert twice[2:] == pytest.approx([alone[2] / 2] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, [[1, 2], [3, -1]], r"y\[1, 1\] is -1"),
        ({}, [1, 2.5], r"y\[1\] is 2.5"),
        ({}, [1, np.inf], r"y\[1\] is inf"),
        ({}, [[1, 2], [np.nan, None]], "series '1'"),
        ({}, [], "not be empty"),
        ({}, [[1, 2], [3]], "rectangular"),
        ({"lags": -1}, [1], "lags must be"),
        ({"lags": [0]}, [1], "each of lags"),
        ({"lags": 10**9}, [1], "at most"),
        ({"period": 1}, [1], "2 steps or more"),
        ({"family": "normal"}, [1], "family must be"),
    ],
)
def test_bad_input_is_named(options, y, message):
    with pytest.raises(tc.InputError, match=message):
        CountAutoregression(**options).fit(y)


@pytest.mark.parametrize(
    ("regressors", "message"), [([1, 2], r"shaped \(3,\)"), ([1, np.nan, 2], r"\[1\] is nan")]
)
def test_bad_regressors_are_named(regressors, message):
    with pytest.raises(tc.InputError, match=message):
        CountAutoregression().fit([1, 2, 3], regressors=regressors)
