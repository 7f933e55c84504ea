"""The joint distribution of projection with fitted dependence."""

import pickle

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats


def flat(leaves, prefix="x"):
    return tc.Hierarchy.from_children({prefix.upper(): [f"{prefix}{k}" for k in range(leaves)]})


GRID = flat(2).cross(flat(3, "y"))
SPREAD = np.array([1, 2, 0.5, 3, 1, 5])
FAMILIES = {
    "sparse": lambda: tc.Poisson(0.02 * SPREAD),
    "huge": lambda: tc.NegativeBinomial(1e8 * SPREAD, [3, 1e4, 50, 1e7, 0.5, 9]),
    "heavy": lambda: tc.NegativeBinomial(300 * SPREAD, [0.02, 0.05, 0.1, 0.3, 0.01, 1]),
    "uneven": lambda: tc.NegativeBinomial([0.01, 3e7, 2, 0, 900, 0.5], [1, 0.05, 3, 1, 40, 0.2]),
    "binomial": lambda: tc.Binomial([1, 3, 40, 10**7, 5000, 2], [0.5, 0.9, 0.99, 0.3, 0.9999, 0.01]),
    "poles": lambda: tc.Gamma([0.1, 0.3, 0.2, 1, 50, 0.15], 1e-6 * SPREAD),
    "zeros": lambda: tc.Inflated(tc.Gamma(2, SPREAD), zero=0.7),
    "atoms": lambda: tc.Inflated(tc.Beta(SPREAD, 0.7), zero=0.3, one=0.4),
    "nearly one": lambda: tc.Beta(3e4 * SPREAD, 0.4),
    "far": lambda: tc.Normal(1e9 * SPREAD, SPREAD),
    "lumpy": lambda: tc.Pmf(np.tile(np.bincount([0, 0, 0, 3000, 3001, 9000]) / 6, (6, 1))),
    "quantiles": lambda: tc.Quantiles([0.1, 0.3, 0.5, 0.9], np.outer(SPREAD, [0, 0, 2, 30]), "nonnegative"),
}


def widened(h, bottom, share=0.4):
    """Forecasts that agree with the leaves' means, with variances part of the way to lockstep."""
    summing = h.summing_matrix()[: len(h.upper)]
    independent, lockstep = summing.power(2) @ bottom.var(), (abs(summing) @ bottom.var() ** 0.5) ** 2
    return tc.Normal(summing @ bottom.mean(), np.sqrt(independent + share * (lockstep - independent)))


def largest_cdf_gap(distributions, draws):
    ordered = np.sort(draws, axis=1)
    points = ordered[:, 500::1000]
    points = points + 1e-15 * abs(points)  # one atom's draws may differ by rounding
    seen = np.array([np.searchsorted(row, at, "right") for row, at in zip(ordered, points, strict=True)])
    return np.abs(distributions.cdf(points.T).T - seen / draws.shape[1]).max()


@pytest.mark.parametrize("family", FAMILIES)
def test_every_marginal_is_that_of_the_draws(family):
    bottom, count = FAMILIES[family](), len(GRID.upper)
    fc = tc.reconcile(GRID, bottom, widened(GRID, bottom))
    draws = fc.sample(400_000, seed=1)
    assert largest_cdf_gap(fc, draws) < 0.005
    assert_allclose(fc.mean(), GRID.aggregate(bottom.mean()), rtol=1e-9)
    assert_allclose(fc.bottom.quantile([0.1, 0.7]), bottom.quantile([0.1, 0.7]), rtol=1e-6)
    assert_allclose(draws, GRID.aggregate(draws[count:]), rtol=1e-12)
    assert (draws.dtype == np.int64) == bottom.is_count.all() == fc.is_count.all()
    assert ((bottom.quantile(0) <= draws[count:].min(1)) & (draws[count:].max(1) <= bottom.quantile(1))).all()


@pytest.mark.parametrize("weights", [[1 / 3, 1 / 7, 11 / 21], [1, -1, 2], [1, 1000, 100_000]])
def test_weighted_counts_keep_their_atoms(weights):
    h, bottom = tc.Hierarchy.from_matrix([weights]), tc.Poisson([0.5, 2, 1])
    fc = tc.reconcile(h, bottom, widened(h, bottom), dependence="fitted")
    assert largest_cdf_gap(fc, fc.sample(400_000, seed=2)) < 0.005
    assert_allclose(fc.upper.var(), widened(h, bottom).var(), rtol=0.03)


def test_a_large_hierarchy_of_poissons_has_the_closed_form():
    h, rates = flat(60).cross(flat(5, "y")), np.random.default_rng(0).lognormal(0, 2, 300)
    fc, sums = tc.reconcile(h, tc.Poisson(rates)), h.aggregate(rates)[: len(h.upper)]
    points = stats.poisson.ppf(np.linspace(0.001, 0.999, 99)[:, None], sums)
    assert np.abs(fc.upper.cdf(points) - stats.poisson.cdf(points, sums)).max() < 0.005


def test_many_unfinished_aggregates_are_simulated_in_several_passes():
    rng = np.random.default_rng(0)
    matrix = np.zeros((2600, 700))
    matrix[np.arange(2600)[:, None], rng.integers(0, 700, (2600, 3))] = 1
    fc = tc.reconcile(tc.Hierarchy.from_matrix(matrix), tc.Poisson(np.ones(700)))
    assert_allclose(fc.upper.var(), matrix.sum(axis=1), rtol=0.03)


@pytest.mark.parametrize("scale", [0.3, 5, 2000])
def test_shared_shocks_give_every_node_its_true_sd(scale):
    h, rng = flat(6).cross(flat(8, "y")), np.random.default_rng(3)
    means = scale * rng.lognormal(0, 0.7, 48)
    rows, columns = np.divmod(np.arange(48), 8)
    shocks = 1.04 * (1 + 0.08 * (rows[:, None] == rows)) * (1 + 0.15 * (columns[:, None] == columns))
    summing = h.summing_matrix().toarray()
    variances = np.diag(summing @ (np.outer(means, means) * (shocks - 1) + np.diag(means)) @ summing.T)
    centres = summing @ means
    base = tc.NegativeBinomial(centres, centres**2 / (variances - centres))
    assert_allclose(tc.reconcile(h, base[-48:], base[:-48]).var() ** 0.5, variances**0.5, rtol=0.03)


def test_variances_stay_between_independence_and_lockstep():
    fc = tc.reconcile(flat(4), tc.Normal(np.zeros((4, 3)), 1), tc.Normal(0, [[1, 3, 9]]), dependence="fitted")
    assert_allclose(fc["X"].var() ** 0.5, [2, 3, 4], rtol=0.005)


@pytest.mark.parametrize("upper", [None, [0.0]])
def test_residuals_give_the_width_of_an_aggregate_that_has_none(upper):
    rng = np.random.default_rng(0)
    errors = 0.6 * rng.normal(size=(5, 4000)) + 0.8 * rng.normal(size=4000)
    named = {f"x{k}": row for k, row in enumerate(errors)}
    fc = tc.reconcile(flat(5), tc.Normal(np.zeros(5), 10), upper, residuals=named)
    assert_allclose(fc["X"].var(), 100 * (5 + 20 * 0.64), rtol=0.03)


def test_paths_carry_surprises_over_and_still_add_up():
    shares = np.array([1, 0.6, 0.3, 0.3])
    moving = np.tril(shares[abs(np.subtract.outer(range(4), range(4)))])
    covariance = moving @ moving.T
    bottom = tc.Normal(np.zeros((6, 4)), np.outer(SPREAD, covariance.diagonal() ** 0.5))
    draws = tc.reconcile(GRID, bottom, widened(GRID, bottom), carryover=shares).sample(50_000, seed=0)
    assert_allclose(draws, GRID.aggregate(draws[-6:]), atol=1e-9)
    for node in draws:
        assert_allclose(np.cov(node) / node[0].var(), covariance, atol=0.04)
    apart = tc.reconcile(GRID, bottom, widened(GRID, bottom)).sample(50_000, seed=0)
    assert_allclose(np.corrcoef(apart[0]), np.eye(4), atol=0.02)


@pytest.mark.parametrize(
    "h", [GRID, tc.Hierarchy.from_children({"T": ["A", "b"], "A": list("cdefg")}, {"A": [0.3, 2]})]
)
def test_some_nodes_draw_as_they_do_among_all(h):
    bottom = tc.Gamma(2, np.outer(SPREAD, [1, 2]))
    upper = tc.Gamma(3, h.aggregate(bottom.mean())[:-6] / 3)
    fc, nodes, some = (
        tc.reconcile(h, bottom, upper, carryover=[1, 0.4]),
        np.array([0, 1, 7]),
        np.empty((3, 2, 99)),
    )
    fc._solution.draw_nodes(5, nodes, some, 2)
    assert_array_equal(some, fc.sample(99, seed=5)[nodes])


def trajectories(count=1500):
    """Two leaves that move together and one that moves against them, with a shock that lasts both steps."""
    rng = np.random.default_rng(4)
    return rng.poisson(
        np.exp(3 + np.array([0.5, 0.4, -0.3])[:, None, None] * rng.normal(size=count)), (3, 2, count)
    )


@pytest.mark.parametrize("support", ["count", "nonnegative"])
def test_joint_draws_keep_their_dependence_over_nodes_and_steps(support):
    given = trajectories()
    fc = tc.reconcile(flat(3), tc.Samples(given, support))
    draws = fc.sample(200_000, seed=0)
    assert fc.dependence == "fitted"
    assert largest_cdf_gap(fc[:, 1], draws[:, 1]) < 0.005
    assert_allclose(fc["X"].var(), given.sum(axis=0).var(axis=1), rtol=0.04)
    assert_allclose(np.corrcoef(draws[1:].reshape(6, -1)), np.corrcoef(given.reshape(6, -1)), atol=0.02)


def test_a_wider_total_widens_joint_draws_and_a_narrower_one_leaves_them():
    given = trajectories()
    total = given.sum(axis=0)
    fc = tc.reconcile(
        flat(3), tc.Samples(given, "count"), tc.Normal([total.mean(1)], total.std(1) * [1.2, 0.5])
    )
    assert_allclose(fc["X"].var() ** 0.5, total.std(1) * [1.2, 1], rtol=0.04)


def test_which_draws_count_as_joint():
    given, h = trajectories(200), flat(3)
    joint = tc.Samples(given, "count")
    expected = tc.reconcile(h, joint).var()
    shuffled = tc.Samples(given[::-1], "count", names=h.bottom[::-1])
    by_name = {name: tc.Samples(row, "count") for name, row in zip(h.bottom, given, strict=True)}
    for same in (shuffled, by_name, pickle.loads(pickle.dumps(joint))):
        assert_array_equal(tc.reconcile(h, same).var(), expected)
    for apart in (tc.Samples(given, "count", joint=False), tc.Samples(np.sort(given), "count")):
        assert tc.reconcile(h, apart).method == "blend"
    assert_allclose(tc.reconcile(h, joint, method="projection")["X"].var(), joint.var().sum(axis=0))


def test_threads_neighbouring_steps_files_and_pickles_change_nothing(tmp_path):
    bottom = tc.Samples(np.concatenate([trajectories(100)] * 2), "count")
    upper = tc.NegativeBinomial(1.1 * GRID.aggregate(bottom.mean())[:-6], 3)
    options = {"residuals": np.random.default_rng(0).normal(size=(12, 30)), "carryover": [1, 0.5]}
    fc = tc.reconcile(GRID, bottom, upper, threads=1, **options)
    fc.save(tmp_path / "saved")
    copies = tc.Forecast.load(tmp_path / "saved"), pickle.loads(pickle.dumps(fc))
    for other in (tc.reconcile(GRID, bottom, upper, threads=3, **options), *copies):
        assert other.dependence == "fitted"
        assert_array_equal(other.var(), fc.var())
        assert_array_equal(other.sample(50, seed=1), fc.sample(50, seed=1))
    assert_array_equal(
        tc.reconcile(GRID, bottom[:, 1], upper[:, 1]).var(), tc.reconcile(GRID, bottom, upper).var()[:, 1]
    )
