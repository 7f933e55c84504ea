import itertools
import pickle

import numpy as np
import pytest
import scoringrules
import tiltcast as tc
from scipy import stats
from scipy.special import expit, logit
from tiltcast.baselines import Ensemble, buis, logit_mint

TREE = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]])
PAIR = tc.Hierarchy.from_children({"total": ["a", "b"]})
SHARES = tc.Hierarchy.from_children({"total": ["a", "b"]}, weights={"a": 0.75, "b": 0.25})


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 0, 2]])
def test_buis_converges_to_conditioning_whatever_the_row_order(order):
    hierarchy = tc.Hierarchy.from_matrix(TREE[order])
    bottom = tc.NegativeBinomial([[1, 2], [3, 2], [5, 1], [2, 6]], 4)
    upper = tc.Poisson(np.array([[15, 9], [6, 3], [6, 8]])[order])
    values = np.arange(40)[:, None, None]
    exact = tc.reconcile(hierarchy, bottom, upper, method="conditioning").cdf(values)
    for draws in (1000, 100_000):
        assert (
            np.abs(buis(hierarchy, bottom, upper, draws=draws, seed=1).cdf(values) - exact).max()
            < 4 / draws**0.5
        )


def test_buis_matches_enumeration_where_aggregates_overlap():
    matrix, means, upper = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), [1, 2, 1.5], [5, 2, 4]
    leaves = np.array(list(itertools.product(range(16), repeat=3)))
    weights = stats.poisson.pmf(leaves, means).prod(axis=1) * stats.poisson.pmf(
        leaves @ matrix.T, upper
    ).prod(axis=1)
    hierarchy = tc.Hierarchy.from_matrix(matrix)
    draws = buis(hierarchy, tc.Poisson(means), tc.Poisson(upper), draws=200_000, seed=1).sample(
        200_000, seed=1
    )
    np.testing.assert_array_equal(draws, hierarchy.aggregate(draws[3:]))
    np.testing.assert_allclose(draws[3:].mean(axis=1), np.average(leaves, 0, weights), atol=0.02)
    np.testing.assert_allclose(np.cov(draws[3:]), np.cov(leaves.T, aweights=weights, ddof=0), atol=0.03)


def test_buis_matches_the_gaussian_closed_form():
    forecast = buis(SHARES, tc.Normal([0, 4], [2, 4]), {"total": tc.Normal(3, 1)}, draws=100_000, seed=1)
    assert (forecast.mean()[0], forecast.var()[0]) == pytest.approx(
        ((1 + 3 * 3.25) / 4.25, 3.25 / 4.25), rel=0.02
    )


def test_buis_leaves_out_what_it_cannot_reach():
    with pytest.warns(tc.UnreachableWarning, match="total"):
        forecast = buis(PAIR, tc.Binomial(1, [0.5, 0.5]), tc.Pmf([[0, 0, 0, 1]]), seed=1)
    assert forecast.mean() == pytest.approx([1, 0.5, 0.5], abs=0.02)
    with pytest.raises(tc.InputError, match="not only a mean, for 'total'"):
        buis(PAIR, tc.Poisson([1, 2]), {"total": 3})
    with pytest.raises(tc.LimitError):
        buis(PAIR, tc.Poisson([1, 2]), tc.Poisson([3]), draws=10**10)


def test_logit_mint_matches_the_formula_with_hierarchicalforecasts_shrinkage():
    from hierarchicalforecast.methods import MinTrace

    random = np.random.default_rng(0)
    residuals = 0.2 * np.array([[1, 0.5, 0.3], [1, 0.4, 0], [0.5, 0, 1]]) @ random.normal(size=(3, 30))
    # The peer centres its residuals, and refuses any that are centred exactly.
    residuals -= residuals.mean(axis=1, keepdims=True) + 1e-4
    centre, summing = np.array([-1.0, -1.5, 0.5]), SHARES.summing_matrix().toarray()
    mean, spread = expit(centre), residuals.std(axis=1, ddof=1)
    base = tc.Beta.from_moments(mean, mean * (1 - mean) * spread)
    peer = MinTrace("mint_shrink")
    peer.fit(S=summing, y_hat=centre[:, None], y_insample=residuals, y_hat_insample=0 * residuals)
    projection = summing @ peer.P
    logits = logit(
        logit_mint(SHARES, base[1:], base[:1], residuals, draws=400_000, seed=1).sample(400_000, seed=1)
    )
    np.testing.assert_allclose(logits, summing @ logits[1:], atol=1e-9)
    np.testing.assert_allclose(logits.mean(axis=1), projection @ centre, atol=0.002)
    np.testing.assert_allclose(np.cov(logits), projection @ peer.W @ projection.T, rtol=0.02)


@pytest.mark.parametrize(
    ("upper", "residuals", "message"),
    [
        ({"total": 0.5}, np.eye(3), "distribution for 'total'"),
        (tc.Normal([2], 1), np.eye(3), "'total' is 2"),
        (tc.Beta([2], 1), np.eye(2), r"shaped \(3, time\)"),
        (tc.Beta([2], 1), np.full((3, 4), np.nan), "at least 2 times"),
    ],
)
def test_logit_mint_names_bad_input(upper, residuals, message):
    with pytest.raises(tc.InputError, match=message):
        logit_mint(SHARES, tc.Beta([1, 2], 3), upper, residuals)


@pytest.mark.parametrize("whole", [False, True])
def test_an_ensemble_is_the_empirical_distribution(whole):
    draws = np.random.default_rng(0).gamma(3, size=(2, 3, 50))
    draws = draws.round() if whole else draws
    ensemble, actual = pickle.loads(pickle.dumps(Ensemble(draws, names=["a", "b"]))), np.full((2, 3), 2.0)
    np.testing.assert_allclose(ensemble.var(), draws.var(axis=-1))
    np.testing.assert_allclose(
        ensemble["b"].quantile(0.31), np.quantile(draws[1], 0.31, -1, method="inverted_cdf")
    )
    expected = scoringrules.crps_ensemble(actual, draws, estimator="nrg", backend="numpy")
    np.testing.assert_allclose(tc.scores.crps(actual, ensemble), expected)
    np.testing.assert_allclose(
        tc.scores.energy(actual, ensemble.sample(50, seed=1)), tc.scores.energy(actual, draws)
    )
    assert ensemble.sample(80, seed=1).dtype == (np.int64 if whole else np.float64)
