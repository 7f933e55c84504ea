"""Smoothing on series whose true means and variances are known."""

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from tiltcast.models import Smoothing


@pytest.fixture
def random():
    return np.random.default_rng(5)


def wave(steps, period, size):
    return 1 + size * np.sin(2 * np.pi * np.arange(steps) / period)


def held(forecast, actual, seed=0):
    """How often the central 90% held, with ties broken at random."""
    return np.mean(np.abs(tc.scores.pit(actual, forecast, seed=seed) - 0.5) < 0.45)


def test_a_given_gain_is_simple_exponential_smoothing(random):
    y = 50 + random.normal(size=400).cumsum() * 0.3 + random.normal(size=400) * np.sqrt(0.7)
    level = y[0]
    for value in y:
        level += 0.3 * (value - level)
    fitted = Smoothing(None, trend=False, gain=0.3, robust=False, support="real").fit(y)
    assert_allclose(fitted.forecast(3).mean(), level, rtol=1e-9)
    assert_allclose(fitted.carryover(8), [1] + [0.3] * 7, rtol=1e-6)


@pytest.mark.parametrize("period", [4, 5, 7, 12, 30, 365.25 / 7])
def test_a_season_is_found_in_step_numbers(random, period):
    means = 200 * wave(460, period, 0.4)
    fitted = Smoothing().fit(random.poisson(means[:400], (3, 400)))
    assert fitted.periods == (period,)
    assert_allclose(fitted.forecast(60).mean().mean(axis=0), means[400:], rtol=0.12)


def test_two_seasons_at_once(random):
    hours = np.arange(24 * 7 * 7)
    means = 300 * wave(len(hours), 24, 0.6) * np.where(hours // 24 % 7 < 5, 1, 0.5)
    fitted = Smoothing().fit(random.poisson(means[:-168]))
    assert fitted.periods == (24, 168)
    assert np.abs(fitted.forecast(168).mean() / means[-168:] - 1).mean() < 0.05


def test_noise_has_no_season(random):
    found = [Smoothing().fit(random.poisson(20, 150)).periods for _ in range(20)]
    found += [Smoothing().fit(random.normal(size=150).cumsum()).periods for _ in range(20)]
    assert sum(map(bool, found)) <= 2
    y = random.poisson(20, (50, 147))
    apparent = np.ptp(y.reshape(50, -1, 7).mean(axis=1), axis=1) / 20
    assert Smoothing(7).fit(y).describe("pandas")["season_7"].median() < np.median(apparent) / 2


def test_a_new_leaf_takes_its_familys_season(random):
    means = 40 * wave(221, 7, 0.5)
    leaves = random.poisson(means[:214], (4, 214)).astype(float)
    leaves[3, :-5] = np.nan
    h = tc.Hierarchy.from_children({"all": list("abcd")})
    history = np.vstack([np.nansum(leaves, axis=0), leaves])
    forecast = Smoothing().fit(history, hierarchy=h).forecast(7).mean()
    assert_allclose(forecast[4], means[214:], rtol=0.2)
    assert_allclose(forecast[0], 4 * means[214:], rtol=0.12)


def test_a_trend_goes_on_unless_forbidden(random):
    y = random.poisson(1000 + 20 * np.arange(80))
    assert_allclose(Smoothing().fit(y).forecast(10).mean()[-1], 1000 + 20 * 89, rtol=0.04)
    assert Smoothing(trend=False).fit(y).forecast(10).mean()[-1] < 2700


def test_a_fall_stops_short_of_zero():
    means = Smoothing().fit(np.arange(300, 0, -10)).forecast(50).mean()
    assert 0 < means.min() <= means.max() < 3


@pytest.mark.parametrize(("before", "after"), [(30, 90), (90, 30), (1000, 1400)])
def test_a_shift_is_followed(random, before, after):
    y = random.poisson([before] * 200 + [after] * 12, (20, 212))
    assert_allclose(Smoothing().fit(y).forecast(7).mean().mean(axis=0), after, rtol=0.08)


@pytest.mark.parametrize("back", [1, 3, 40])
def test_a_spike_is_not(random, back):
    y = random.poisson(30, (20, 200))
    y[:, -back] = 3000
    forecast = Smoothing().fit(y).forecast(7)
    assert_allclose(forecast.mean().mean(axis=0), 30, rtol=0.12)
    assert np.sqrt(forecast.var()).mean() < 12


@pytest.mark.parametrize("mean", [0.01, 0.3, 8, 3e8])
@pytest.mark.parametrize("size", [np.inf, 3])
def test_counts_of_any_size_are_calibrated(random, mean, size):
    y = random.poisson(mean if size == np.inf else random.gamma(size, mean / size, (150, 505)), (150, 505))
    forecast = Smoothing().fit(y[:, :500]).forecast(5)
    assert forecast.is_count.all()
    assert_allclose(forecast.mean().mean(), mean, rtol=0.15 if mean < 0.1 else 0.05)
    assert 0.85 < held(forecast, y[:, 500:]) < 0.95


def test_steady_counts_are_narrower_than_a_poisson(random):
    forecast = Smoothing().fit(random.binomial(20, 0.9, (30, 200))).forecast(2)
    assert_allclose([forecast.mean().mean(), forecast.var().mean()], [18, 1.8], rtol=0.2)
    assert Smoothing().fit([7] * 50).forecast(2).quantile([0.001, 0.999]).tolist() == [[7, 7]] * 2


def test_a_random_walk_widens_as_the_root_of_the_horizon(random):
    forecast = Smoothing().fit(random.normal(size=(100, 300)).cumsum(axis=1)).forecast(16)
    assert_allclose(np.sqrt(forecast.var()).mean(axis=0)[[0, 3, 15]], [1, 2, 4], rtol=0.15)


def test_amounts_with_zeros_keep_an_atom(random):
    y = random.gamma(4, 2.5, (60, 400)) * (random.random((60, 400)) < 0.4)
    forecast = Smoothing().fit(y).forecast(1)
    found = forecast.cdf(0).mean(), forecast.mean().mean(), forecast.var().mean()
    assert_allclose(found, [0.6, 4, 0.4 * 125 - 16], rtol=0.12)


@pytest.mark.parametrize("rate", [0.004, 0.5, 0.98])
def test_rates_stay_rates(random, rate):
    y = random.binomial(300, rate, (60, 205)) / 300
    fitted = Smoothing().fit(y[:, :200])
    forecast = fitted.forecast(5)
    assert fitted.support == "proportion"
    assert (forecast.quantile(1) <= 1).all()
    assert_allclose(forecast.mean().mean(), rate, atol=0.05 * min(rate, 1 - rate))
    assert 0.82 < held(forecast, y[:, 200:]) < 0.96


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (-1e6, 1), (0, 1e-9), (0, 1e12)])
def test_real_values_have_additive_seasons_in_any_unit(random, shift, unit):
    means = 0.05 * np.arange(132) + 10 * wave(132, 12, 1) - 14
    y = means[:120] + random.normal(0, 0.5, 120)
    forecast = Smoothing().fit(shift + unit * y).forecast(12)
    assert_allclose((forecast.mean() - shift) / unit, means[120:], atol=0.8)
    assert_allclose(np.sqrt(forecast.var()) / unit, 0.6, rtol=0.4)


def test_regressors_recover_their_effects(random):
    price, offer = random.normal(5, 0.5, (20, 310)), random.random((20, 310)) < 0.1
    means = 40 * np.exp(-0.6 * (price - 5) + 0.9 * offer) * wave(310, 7, 0.3)
    known = np.stack([price, offer, np.full_like(price, 3)], axis=2)
    fitted = Smoothing().fit(random.poisson(means[:, :300]), regressors=known[:, :300])
    effects = fitted.describe("pandas").filter(like="effect").mean()
    assert_allclose(effects, [-0.6, 0.9, 0], atol=0.03)
    assert_allclose(fitted.forecast(10, regressors=known[:, 300:]).mean(), means[:, 300:], rtol=0.15)


def test_zeros_at_the_ends_are_absence_unless_kept(random):
    y = random.poisson(25, (2, 200)) * [np.arange(200) >= 190, np.arange(200) < 150]
    fitted = Smoothing().fit(y)
    assert fitted.describe("pandas")[["start", "closed"]].to_numpy().tolist() == [[190, False], [150, True]]
    assert_allclose(fitted.forecast(5).mean(), [[25] * 5, [0] * 5], rtol=0.2, atol=0.01)
    assert not Smoothing(trim_zeros=False).fit(y).describe("pandas")[["start", "closed"]].any(axis=None)


def test_final_gaps_are_forecast_through(random):
    y = 100 + random.normal(size=200).cumsum()
    whole, gappy = (Smoothing(None).fit(values) for values in (y, np.r_[y, [np.nan] * 9]))
    assert_allclose(gappy.forecast(1).mean(), whole.forecast(10).mean()[-1], atol=0.5)
    assert_allclose(gappy.forecast(1).var(), whole.forecast(10).var()[-1], rtol=0.2)


@pytest.mark.parametrize("y", [[40], [40, 44], [38, 44, 41], [np.nan, 40, np.nan]])
def test_a_tiny_history_gives_a_wide_forecast_near_it(y):
    forecast = Smoothing().fit(y).forecast(3)
    assert_allclose(forecast.mean(), 41, rtol=0.08)
    assert (forecast.var() >= 35).all()


@pytest.mark.parametrize(("steps", "most"), [(3, 320), (4, 100), (7, 45)])
def test_a_collapse_is_no_slope(random, steps, most):
    """Three low steps may yet be a holiday, so then the level need only have come half way."""
    forecast = Smoothing().fit(random.poisson([600] * 150 + [40] * steps, (20, 150 + steps))).forecast(28)
    assert (forecast[:, -1].quantile(0.98) >= 40).all()
    assert 25 < np.median(forecast.mean()[:, -1]) < most


@pytest.mark.parametrize("last", [2e3, 1e6, 1e12])
def test_a_mistyped_last_value_moves_little(random, last):
    y = random.poisson(80, (20, 120)).astype(float)
    y[:, -1] = last
    assert_allclose(Smoothing(7).fit(y).forecast(14).mean().mean(axis=0), 80, rtol=0.1)


@pytest.mark.parametrize("at", [0, 60, -2, -1])
def test_one_event_leaves_zero_the_likeliest(at):
    y = np.zeros(120)
    y[at] = 6
    chances = Smoothing().fit(y).forecast(5).cdf(0)
    assert ((chances > 0.7) & (chances < 1)).all()


def test_a_few_close_counts_are_not_taken_as_steady(random):
    forecast = Smoothing().fit(random.poisson(70, (300, 10))).forecast(1)
    assert (forecast.var() > 0.6 * forecast.mean()).all()


def test_an_unknown_effect_is_not_extrapolated(random):
    price = random.choice([19.98, 20.0], (30, 150, 1))
    forecast = Smoothing().fit(random.poisson(60, (30, 150)), regressors=price).forecast(1, regressors=[15])
    assert_allclose(forecast.mean(), 60, rtol=0.15)
    assert (forecast.var() > 3 * 60).all()


def test_real_values_scale_with_their_lengths(random):
    lengths = np.resize([31, 28, 31, 30], 44)
    y = lengths * random.normal([[-3], [0.2]], 0.05, (2, 44))
    fitted = Smoothing(None).fit(y[:, :36], lengths=lengths[:36]).update(y[:, 36:40], lengths=lengths[36:40])
    assert_allclose(fitted.forecast(4, lengths=lengths[40:]).mean(), [[-3], [0.2]] * lengths[40:], atol=1.5)
    assert_allclose(np.nanstd(fitted.residuals), 1.5, rtol=0.3)


def test_a_rate_that_was_always_zero_may_not_stay_so():
    mean = Smoothing().fit([[0.0] * 8, [0.05, 0.1] * 4]).forecast(1).mean()[0, 0]
    assert 0 < mean < 0.05 / 8
