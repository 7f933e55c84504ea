import numpy as np
import pytest
import tiltcast as tc
from scipy.special import logit


@pytest.mark.parametrize("simulator", [tc.simulate.counts, tc.simulate.proportions])
def test_a_seed_fixes_the_history(simulator):
    hierarchy, history = simulator(50, seed=1)
    assert history.shape == (len(hierarchy.nodes), 50)
    np.testing.assert_array_equal(history, simulator(50, seed=1)[1])
    assert not np.array_equal(history, simulator(50, seed=2)[1])
    with pytest.raises(tc.LimitError):
        simulator(10**12)


def test_counts_have_the_stated_level_memory_and_misreporting():
    _, history = tc.simulate.counts(50_000, seed=1)
    log_variance = 0.1**2 / (1 - 0.7**2)
    means = history[1:].mean(axis=1) - [-0.2, -0.1, 0, 0.1]
    drift = 0.3 * (np.log(means) - log_variance / 2)
    assert ((drift > 0.4) & (drift < 0.5)).all()
    autocovariance = np.cov(history[0, 1:], history[0, :-1])[0, 1]
    assert autocovariance == pytest.approx((means**2).sum() * np.expm1(0.7 * log_variance), rel=0.2)
    gap = history[1:].sum(axis=0) - history[0]
    assert (gap.mean(), gap.var()) == pytest.approx((-0.2, 0.56 + 0.29 + 0.66 + 0.49), abs=0.04)


@pytest.mark.parametrize("logit_lag", [False, True])
def test_proportions_follow_the_stated_recursion(logit_lag):
    hierarchy, history = tc.simulate.proportions(20_000, logit_lag=logit_lag, seed=1)
    last = logit(history[1:, :-1]) if logit_lag else history[1:, :-1]
    errors = logit(history[1:, 1:]) - [[0.85], [0.5]] - [[0.5], [0.4]] * last
    np.testing.assert_allclose(errors.mean(axis=1), 0, atol=0.004)
    np.testing.assert_allclose(np.cov(errors) / 0.15**2, [[1, -0.6], [-0.6, 1]], atol=0.03)
    average = hierarchy.aggregate(history[1:])[0]
    assert np.mean((history[0] - average) ** 2 / (average * (1 - average))) == pytest.approx(
        1 / 201, rel=0.03
    )
