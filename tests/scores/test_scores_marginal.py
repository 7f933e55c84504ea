import numpy as np
import pytest
import scoringrules
import tiltcast as tc
from scipy import stats

ACTUAL = np.array([0.0, 3, 11, 40])
MEAN = np.array([0.2, 4, 7, 55])
COUNTS, FROZEN = tc.NegativeBinomial(MEAN, 2.5), stats.nbinom(2.5, 2.5 / (2.5 + MEAN))


def test_brier_matches_scoringrules_summed_over_values():
    values = np.arange(3000)[:, None]
    expected = scoringrules.brier_score(1.0 * (values == ACTUAL), FROZEN.pmf(values), backend="numpy").sum(
        axis=0
    )
    np.testing.assert_allclose(tc.scores.brier(ACTUAL, COUNTS), expected, rtol=1e-10)
    assert tc.scores.brier([0, 1], tc.Poisson(0)).tolist() == [0, 2]


def test_crps_and_log_score_match_scoringrules():
    rates = np.array([0.01, 0.4, 0.97])
    cases = [
        (ACTUAL, COUNTS, "negbinom", (2.5, 2.5 / (2.5 + MEAN))),
        (ACTUAL, tc.Poisson(MEAN), "poisson", (MEAN,)),
        (ACTUAL, tc.Normal(MEAN, 3), "normal", (MEAN, 3.0)),
        (rates, tc.Beta(2, 5), "beta", (2.0, 5.0)),
    ]
    for actual, forecast, family, parameters in cases:
        for ours, prefix in [(tc.scores.crps, "crps"), (tc.scores.log_score, "logs")]:
            expected = getattr(scoringrules, f"{prefix}_{family}")(actual, *parameters, backend="numpy")
            np.testing.assert_allclose(ours(actual, forecast), expected, rtol=1e-7)


def test_log_score_takes_the_mass_at_an_atom_and_is_exact_far_out():
    inflated = tc.Inflated(tc.Beta(1, 1), zero=0.2)
    np.testing.assert_allclose(
        tc.scores.log_score([0, 0.5, 2], inflated), [-np.log(0.2), -np.log(0.8), np.inf]
    )
    assert tc.scores.log_score(2000, tc.Poisson(1)) == pytest.approx(-stats.poisson.logpmf(2000, 1))


def test_pinball_and_interval_match_scoringrules():
    levels = np.array([0.1, 0.5, 0.9])
    quantiles = FROZEN.ppf(levels[:, None]).T
    expected = scoringrules.quantile_score(ACTUAL[:, None], quantiles, levels, backend="numpy")
    np.testing.assert_allclose(tc.scores.pinball(ACTUAL, COUNTS, levels), expected)
    np.testing.assert_allclose(tc.scores.pinball(ACTUAL, COUNTS, 0.5), expected[:, 1])
    actual = np.array([2.0, 3, 11, 1])
    expected = scoringrules.interval_score(actual, quantiles[:, 0], quantiles[:, 2], 0.2, backend="numpy")
    np.testing.assert_allclose(tc.scores.interval(actual, COUNTS, 0.8), expected)
    assert tc.scores.coverage(actual, COUNTS, 0.8).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("forecast", [tc.Poisson(0.7), tc.Gamma(2, 3), tc.Inflated(tc.Beta(2, 2), 0.3, 0.1)])
def test_pit_is_uniform_for_a_calibrated_forecast(forecast):
    values = tc.scores.pit(forecast.sample(5000, seed=1), forecast, seed=2)
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_scores_of_a_reconciled_forecast_are_those_of_its_closed_form():
    hierarchy = tc.Hierarchy.from_children({"total": ["a", "b"]})
    forecast = tc.reconcile(hierarchy, tc.Poisson([[1, 2], [3, 9]]), method="convolution")
    exact, actual = tc.Poisson([[4, 11], [1, 2], [3, 9]]), [[5, 20], [0, 2], [5, np.nan]]
    for score in (tc.scores.brier, tc.scores.log_score, tc.scores.interval, tc.scores.coverage):
        found = score(actual, forecast)
        np.testing.assert_allclose(found, score(actual, exact), rtol=1e-9)
        np.testing.assert_array_equal(np.isnan(found), np.isnan(actual))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.scores.brier(1, tc.Normal([0], 1, names=["a"])), "'a'.*for counts"),
        (lambda: tc.scores.brier(1, [0.5, 0.5]), "must be a distribution"),
        (lambda: tc.scores.interval([1, 2, 3], COUNTS), "do not broadcast"),
        (lambda: tc.scores.coverage(ACTUAL, COUNTS, 90), "between 0 and 1"),
        (lambda: tc.scores.pinball(ACTUAL, COUNTS, [0.5, 1]), r"q\[1\] is 1"),
        (lambda: tc.scores.energy(ACTUAL, COUNTS), "takes draws"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(tc.InputError, match=message):
        call()
