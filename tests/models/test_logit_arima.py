import pickle

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from scipy.special import expit, logit
from statsforecast.models import AutoARIMA
from tiltcast.models import LogitARIMA

RATES = expit(-3 + np.random.default_rng(0).normal(0, 0.1, 40).cumsum())


def test_the_beta_has_the_delta_methods_moments():
    fitted = pickle.loads(pickle.dumps(LogitARIMA().fit([RATES])))
    forecast, expected = fitted.forecast(3), AutoARIMA().fit(logit(RATES)).predict(3, level=[95])
    mean, sd = expit(expected["mean"]), np.asarray(expected["hi-95"] - expected["mean"]) / 1.959963984540054
    np.testing.assert_allclose(forecast.mean(), [mean], rtol=1e-9)
    np.testing.assert_allclose(np.sqrt(forecast.var()), [mean * (1 - mean) * sd], rtol=1e-8)


@pytest.mark.parametrize("flip", [lambda rates: rates, lambda rates: 1 - rates])
def test_a_rate_on_the_edge_is_put_halfway_to_the_nearest_other(flip):
    rates = np.array([0.25, 0.125, 0, 0.5, 0.25, 0.125])
    edge, halved = LogitARIMA().fit(flip(np.array([rates, np.maximum(rates, 0.0625)]))).forecast().mean()
    assert edge == pytest.approx(halved)


def test_missing_values_are_skipped_at_the_start_and_forecast_through_at_the_end():
    fitted = LogitARIMA().fit([np.nan, *RATES, np.nan, np.nan])
    assert fitted.forecast(1).var() == pytest.approx(LogitARIMA().fit(RATES).forecast(3).var()[2:])
    assert np.flatnonzero(np.isnan(fitted.logit_residuals)).tolist() == [0, 41, 42]


def test_degenerate_series_give_proper_proportions():
    y = [[0] * 5, [1] * 5, [0.3] * 5, [0, 1, 0, 1, 1], [0.1, np.nan, 0.3, np.nan, 0.2]]
    forecast = LogitARIMA().fit(y).forecast(2)
    assert forecast.mean()[:3, 0] == pytest.approx([1e-6, 1 - 1e-6, 0.3])
    assert ((forecast.quantile([0.01, 0.99]) >= 0) & (forecast.quantile([0.01, 0.99]) <= 1)).all()


def test_infant_death_rates_agree_with_r(data_dir):
    deaths = pd.read_csv(data_dir / "infant_deaths.csv").query("year < 2003 and sex == 'female'")
    rates = deaths.assign(rate=deaths.deaths / deaths.infants).pivot(
        index="state", columns="year", values="rate"
    )
    base = pd.read_csv(data_dir / "infant_base.csv", index_col="node").query("year == 2003")
    base = base.loc[rates.index + " female"]
    distance = np.abs(LogitARIMA().fit(rates).forecast().mean()[:, 0] - base["mean"]) / base.sd
    assert distance.median() < 0.1


@pytest.mark.parametrize(
    ("y", "message"), [([0.1, 0.2, 12], r"y\[2\] is 12"), ([0.1, 0.2], "3 observed values")]
)
def test_bad_input_is_named(y, message):
    with pytest.raises(tc.InputError, match=message):
        LogitARIMA().fit(y)
