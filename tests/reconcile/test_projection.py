import pickle

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

TREE = tc.Hierarchy.from_children({"T": ["A", "B"], "A": ["a", "b"], "B": ["c", "d"]})
GRID = tc.Hierarchy.from_children({"all": ["x", "y", "z"]}).cross(tc.Hierarchy.temporal(4, [2, 4]))
WEIGHTED = tc.Hierarchy.from_matrix([[0.5, 0.5, 0, 2], [1, -1, 3, 0], [0, 1, 1, 1], [0, 1, 1, 1]])
STRUCTURES = [TREE, GRID, WEIGHTED, tc.Hierarchy.temporal(12)]
FAR_APART = pytest.mark.filterwarnings("ignore:The base forecast of")
BOTH_FORMS = pytest.mark.parametrize("dependence", ["independent", "fitted"])


def mint(h, means, covariance, step=None):
    summing = h.summing_matrix(step).toarray()
    weighted = summing.T @ np.linalg.inv(covariance)
    return summing @ np.linalg.solve(weighted @ summing, weighted @ means)


def normal_inputs(h, steps=3):
    rng, count = np.random.default_rng(0), len(h.upper)
    means, sds = rng.normal(10, 5, (len(h.nodes), steps)), np.exp(rng.normal(0, 1.5, (len(h.nodes), steps)))
    return means, sds, tc.Normal(means[count:], sds[count:]), tc.Normal(means[:count], sds[:count])


@pytest.mark.parametrize("h", STRUCTURES)
def test_normal_means_are_mint(h):
    means, sds, bottom, upper = normal_inputs(h)
    fc = tc.reconcile(h, bottom, upper, method="projection")
    for step in range(3):
        assert_allclose(fc.mean()[:, step], mint(h, means[:, step], np.diag(sds[:, step] ** 2)), atol=1e-9)
    assert_allclose(fc.var(), h.summing_matrix().power(2) @ bottom.var(), rtol=1e-9)
    assert_allclose(fc.upper.mean(), upper.mean() - upper.var() * fc.gamma, atol=1e-9)


@pytest.mark.parametrize("h", STRUCTURES)
@pytest.mark.parametrize("by_step", [False, True])
def test_a_full_covariance_gives_mint(h, by_step):
    means, sds, bottom, _ = normal_inputs(h)
    count, rng = len(h.upper), np.random.default_rng(1)
    matrices = np.stack([np.cov(rng.normal(size=(count, count + 5))) for _ in range(3)], axis=-1)
    given = matrices if by_step else matrices[..., 0]
    fc = tc.reconcile(h, bottom, means[:count], method="projection", covariance=given)
    for step in range(3):
        full = np.diag(sds[:, step] ** 2)
        full[:count, :count] = matrices[..., step * by_step]
        assert_allclose(fc.mean()[:, step], mint(h, means[:, step], full), atol=1e-9)


@BOTH_FORMS
def test_a_labelled_covariance_with_a_pin_and_a_gap(dependence):
    names = ["B", "T", "A"]
    frame = pd.DataFrame([[2, 1, 0.5], [1, 3, 1], [0.5, 1, 4]], names, names)
    options = {"dependence": dependence, "covariance": frame}
    fc = tc.reconcile(TREE, tc.Normal(np.ones(4), 1), {"T": 10, "B": 3}, fixed=["T"], **options)
    # With the total pinned, A's leaves say B = 8, its own say 2 and its forecast 3, each with variance 2.
    assert_allclose(fc.upper.mean(), [10, 10 - 13 / 3, 13 / 3])
    assert fc.diagnostics.status.tolist() == ["ok", "unused", "ok"]


def test_weights_that_vary_by_step():
    h = tc.Hierarchy.from_children({"T": ["a", "b"], "U": ["b", "c"]}, {"b": [0.5, -1, 2]})
    means, sds, bottom, upper = normal_inputs(h)
    expected = [mint(h, means[:, step], np.diag(sds[:, step] ** 2), step) for step in range(3)]
    assert_allclose(tc.reconcile(h, bottom, upper, method="projection").mean().T, expected, atol=1e-9)


def test_poisson_leaves_match_a_general_optimiser():
    rng, count = np.random.default_rng(2), len(GRID.upper)
    rates, matrix = rng.gamma(2, 2, 12), GRID.summing_matrix().toarray()[:count]
    targets = matrix @ rates * rng.uniform(0.5, 2, count)

    def gradient(log_means):
        """Of the primal: the leaves' relative entropy plus the aggregates' squared errors."""
        return log_means - np.log(rates) + matrix.T @ ((matrix @ np.exp(log_means) - targets) / targets)

    expected = matrix @ np.exp(optimize.root(gradient, np.log(rates), tol=1e-13).x)
    fc = tc.reconcile(GRID, tc.Poisson(rates), tc.Poisson(targets), method="projection")
    assert (fc.method, fc.is_coherent) == ("projection", True)
    values = np.arange(120)[:, None]
    assert_allclose(fc.upper.cdf(values), stats.poisson.cdf(values, expected), atol=1e-9)


def test_pinned_margins_are_iterative_proportional_fitting():
    h = tc.Hierarchy.from_children({"R": ["r0", "r1"]}).cross(tc.Hierarchy.from_children({"C": ["c0", "c1"]}))
    pins = {"R/C": 20, "r0/C": 5, "r1/C": 15, "R/c0": 12, "R/c1": 8}
    table = np.array([[1.0, 2.0], [3.0, 4.0]])
    fc = tc.reconcile(h, tc.Poisson(table.ravel()), pins, method="projection", fixed=pins)
    for _ in range(100):
        table *= [[5], [15]] / table.sum(axis=1, keepdims=True)
        table *= [12, 8] / table.sum(axis=0)
    assert_allclose(fc.bottom.mean(), table.ravel(), rtol=1e-11)


@BOTH_FORMS
def test_mixed_counts_add_up_in_draws_and_survive_pickling(dependence):
    bottom = tc.concat(
        [tc.NegativeBinomial([2.0] * 4, 0.05), tc.Binomial([5] * 4, 0.3), tc.Pmf([[0.5, 0, 0.5]] * 3 + [[1]])]
    )
    upper = 1.6 * GRID.aggregate(bottom.mean())[: len(GRID.upper)]
    fc = tc.reconcile(GRID, bottom, upper, dependence=dependence, fixed=["all/k4-1", "x/k1-1"])
    assert_allclose(fc["all/k4-1"].mean(), upper[0], rtol=1e-9)
    assert_allclose(fc["x/k1-1"].mean(), 2, rtol=1e-12)
    assert_allclose(fc.mean(), GRID.aggregate(fc.bottom.mean()), rtol=1e-9)
    draws = fc.sample(20_000, seed=1)
    assert draws.dtype == np.int64
    assert_array_equal(draws, GRID.aggregate(draws[len(GRID.upper) :]))
    assert (np.abs(draws.mean(axis=1) - fc.mean()) <= 5 * np.sqrt(fc.var() / 20_000)).all()
    assert_array_equal(pickle.loads(pickle.dumps(fc)).sample(20_000, seed=1), draws)


@BOTH_FORMS
def test_proportions_stay_within_bounds(dependence):
    h = tc.Hierarchy.from_matrix([[0.3, 0.7, 0], [0, 0.5, 0.5]])
    fc = tc.reconcile(h, tc.Beta([2, 0.5, 30], [5, 3, 2]), [0.6, 0.7], dependence=dependence, fixed=h.upper)
    assert_allclose(fc.upper.mean(), [0.6, 0.7], rtol=1e-9)
    assert_allclose(fc.mean(), h.aggregate(fc.bottom.mean()), rtol=1e-9)
    draws = fc.sample(1000, seed=0)
    assert ((draws >= 0) & (draws <= 1)).all()


@BOTH_FORMS
def test_a_plain_mean_weighs_as_much_as_the_leaves(dependence):
    fc = tc.reconcile(TREE, tc.Normal(np.ones(4), [1, 2, 3, 4]), {"T": 10}, dependence=dependence)
    assert_allclose(fc["T"].mean(), 7)


@BOTH_FORMS
def test_zeros(dependence):
    upper = {"T": tc.Poisson(4.0), "A": tc.Poisson(0.0), "B": tc.Poisson(0.5)}
    fc = tc.reconcile(TREE, tc.Poisson([1.0, 2, 0, 0]), upper, dependence=dependence)
    assert_array_equal(fc.quantile(0.999), 0)
    assert fc.diagnostics.status.tolist() == ["ok", "edge", "ok"]


@FAR_APART
def test_extreme_targets():
    tiny = tc.reconcile(TREE, tc.Poisson(np.zeros(4)), tc.Normal([1e-300] * 3, 1), method="projection")
    assert_array_equal(tiny.mean(), 0)
    with pytest.raises(tc.InputError, match=r"'A'.*did not converge"):
        tc.reconcile(TREE, tc.NegativeBinomial(np.ones(4), 1), {"A": 1e50}, method="projection", fixed=["A"])


@BOTH_FORMS
def test_a_plain_mean_out_of_reach_is_left_out(dependence):
    with pytest.warns(tc.UnreachableWarning, match="'A'"):
        fc = tc.reconcile(TREE, tc.Binomial([1] * 4, 0.5), {"A": 3}, dependence=dependence)
    assert_allclose(fc.bottom.mean(), 0.5)


@FAR_APART
@BOTH_FORMS
def test_many_heavy_tailed_leaves_meet_redundant_pins(dependence):
    groups = {f"g{g}": [f"i{g}-{i}" for i in range(20)] for g in range(10)}
    h = tc.Hierarchy.from_children({"all": list(groups), **groups}).cross(tc.Hierarchy.temporal(6))
    rng = np.random.default_rng(3)
    means = rng.lognormal(0, 1, len(h.bottom))
    targets = h.aggregate(means * rng.lognormal(0.3, 1, len(means)))[: len(h.upper)]
    bottom = tc.NegativeBinomial(means, rng.uniform(0.2, 2, len(means)))
    fc = tc.reconcile(h, bottom, targets, dependence=dependence, fixed=h.upper)
    assert_allclose(fc.upper.mean(), targets, rtol=1e-9)
    assert_array_equal(
        tc.reconcile(h, bottom, targets, dependence=dependence, fixed=h.upper, threads=1).gamma, fc.gamma
    )


@pytest.mark.parametrize(
    ("upper", "options", "message"),
    [
        ({"T": [8, 9], "A": 4, "B": 4}, {"fixed": ["T", "A", "B"]}, "'T', 'A', 'B' contradict.*step 1"),
        ({"T": 3, "A": 4, "B": 1}, {"fixed": ["T", "A"]}, "of 'T', 'A' contradict"),
        ({"A": 5}, {"fixed": ["A", "a", "b", "c"]}, "of 'A', 'a', 'b' contradict"),
        ({"A": [1, -1]}, {"fixed": "A"}, "node 'A', step 1 is unreachable"),
        ({"T": 3}, {"fixed": ["Z"]}, "unknown.*'Z'"),
        ({"T": 3}, {"fixed": ["A"]}, "'A'.*no forecast"),
        ({"T": 3}, {"covariance": np.eye(2)}, "shape"),
        ({"T": 3}, {"covariance": np.tri(3)}, "symmetric between 'T' and 'A'"),
        ({"T": 3}, {"covariance": 1 - np.eye(3)}, "semi-definite"),
        ({"T": 3}, {"covariance": np.full((3, 3), np.nan)}, "finite"),
        ({"T": 3}, {"covariance": np.eye(3), "method": "blend"}, "projection"),
    ],
)
@BOTH_FORMS
def test_bad_input_is_named(dependence, upper, options, message):
    with pytest.raises(tc.InputError, match=message):
        tc.reconcile(TREE, tc.Poisson(np.ones((4, 2))), upper, **{"dependence": dependence, **options})
