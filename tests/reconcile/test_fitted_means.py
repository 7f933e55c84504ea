"""The means of projection with fitted dependence, against dense least squares and a general optimiser."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

TREE = tc.Hierarchy.from_children({"T": ["A", "B"], "A": ["a", "b"], "B": ["c", "d", "e"]})
GRID = tc.Hierarchy.from_children({"all": ["x", "y", "z"]}).cross(tc.Hierarchy.temporal(4, [2, 4]))
SIGNED = tc.Hierarchy.from_matrix([[0.5, 0.5, 0, 2], [1, -1, 3, 0], [0, 1, 1, 1], [0, 2, 2, 0]])
SHIFTING = tc.Hierarchy.from_children({"T": ["a", "b"], "U": ["b", "c"]}, {"b": [0.5, -1, 2]})
STRUCTURES = [TREE, GRID, SIGNED, SHIFTING]


def structural(summing, variances):
    count = len(summing) - summing.shape[1]
    own, leaves = variances[:count], variances[count:]
    independent, lockstep = summing[:count] ** 2 @ leaves, (abs(summing[:count]) @ leaves**0.5) ** 2
    return np.diag([*(independent * own / own.clip(independent, lockstep)), *leaves])


def learned(summing, errors):
    times, apart = errors.shape[1], ~np.eye(len(errors), dtype=bool)
    moments = errors @ errors.T / times
    standard = errors / np.sqrt(moments.diagonal())[:, None]
    products = standard[:, None] * standard[None]
    intensity = (products.var(axis=2, ddof=1) / times)[apart].sum() / (products.mean(axis=2) ** 2)[
        apart
    ].sum()
    intensity = np.clip(intensity, 0.05, 0.9)
    return (1 - intensity) * moments + intensity * structural(summing, moments.diagonal())


def least_squares(summing, means, weights):
    weighted = np.linalg.solve(weights, summing).T
    return summing @ np.linalg.solve(weighted @ summing, weighted @ means)


def inputs(h, times=40, gap=0.3):
    """Base means that fail to add up by about `gap` standard deviations, and errors with a shared part."""
    rng, nodes = np.random.default_rng(5), len(h.nodes)
    sds = rng.lognormal(0, 0.6, (nodes, 3))
    means = h.aggregate(rng.normal(20, 5, (len(h.bottom), 3))) + gap * sds * rng.normal(size=sds.shape)
    shared = h.summing_matrix(0) @ (rng.normal(size=(len(h.bottom), times)) + rng.normal(size=times))
    return means, sds, shared + rng.normal(0.2, 1, (nodes, times))


def run(h, means, sds, **options):
    base, count = tc.Normal(means, sds), len(h.upper)
    return tc.reconcile(h, base[count:], base[:count], dependence="fitted", **options)


@pytest.mark.parametrize("h", STRUCTURES)
def test_without_residuals_the_weights_are_structural(h):
    means, sds, _ = inputs(h, gap=3)
    found = run(h, means, sds).mean()
    for step in range(3):
        summing = h.summing_matrix(step).toarray()
        expected = least_squares(summing, means[:, step], structural(summing, sds[:, step] ** 2))
        assert_allclose(found[:, step], expected, atol=1e-8)


@pytest.mark.parametrize("h", STRUCTURES)
@pytest.mark.parametrize("times", [3, 40, 3000])
def test_with_residuals_the_means_are_generalised_least_squares(h, times):
    means, sds, errors = inputs(h, times, gap=0.05)
    found = run(h, means, sds, residuals=errors).mean()
    for step in range(3):
        summing = h.summing_matrix(step).toarray()
        assert_allclose(
            found[:, step], least_squares(summing, means[:, step], learned(summing, errors)), atol=1e-7
        )


def test_residuals_move_no_level_by_more_than_the_cap():
    means, sds, errors = inputs(GRID, gap=20)
    means += GRID.aggregate(np.full((12, 3), 1000))
    change = (run(GRID, means, sds, residuals=errors).mean() - run(GRID, means, sds).mean()) / sds
    by_level = pd.DataFrame(change**2).groupby(list(GRID.levels)).mean() ** 0.5
    assert_allclose(by_level.max(), 0.7, rtol=1e-6)


def test_leaves_at_their_margin_leave_the_rest_to_the_others():
    rng, summing = np.random.default_rng(1), GRID.summing_matrix().toarray()
    bottom = tc.NegativeBinomial(rng.lognormal(1, 1.5, 12), rng.uniform(0.1, 5, 12))
    upper = tc.Normal(summing[:-12] @ bottom.mean() * rng.choice([0, 0, 1.5], len(GRID.upper)), 0.2)
    scale = structural(summing, np.r_[upper.var(), bottom.var()]).diagonal() ** -0.5
    floor, targets = 0.05 * bottom.mean(), np.r_[upper.mean(), bottom.mean()]
    expected = optimize.lsq_linear(
        scale[:, None] * summing, scale * targets, (floor, np.inf), method="bvls"
    ).x
    assert np.isclose(expected, floor).sum() >= 2
    assert_allclose(tc.reconcile(GRID, bottom, upper).bottom.mean(), expected, rtol=1e-8)


def test_a_small_heavy_tailed_leaf_takes_only_its_share():
    h = tc.Hierarchy.from_matrix([[1, 1, 1], [1, 1, 0], [1, 0, 1]])
    bottom = tc.NegativeBinomial([2, 800, 900], [0.1, 500, 500])
    moves = (
        tc.reconcile(h, bottom, tc.Poisson(1.3 * h.aggregate(bottom.mean())[:3])).bottom.mean()
        - bottom.mean()
    )
    assert 0 < moves[0] / bottom.var()[0] < (moves / bottom.var())[1:].sum()


def test_nodes_that_are_the_same_sum_count_once():
    twice = tc.Hierarchy.from_children({"top": ["T"], "T": ["A", "b"], "A": ["a"]})
    once = tc.Hierarchy.from_children({"T": ["a", "b"]})
    errors = dict(zip(once.nodes, inputs(once)[2], strict=True))
    base = {"T": tc.NegativeBinomial(30, 4), "a": tc.Poisson(8), "b": tc.Poisson(14)}
    leaves = {name: base[name] for name in "ab"}
    expected = tc.reconcile(once, leaves, {"T": base["T"]}, residuals=errors)
    upper = {"top": base["T"], "T": base["T"], "A": base["a"]}
    found = tc.reconcile(twice, leaves, upper, residuals={"top": errors.pop("T"), **errors})
    assert_allclose(found[["top", "T", "A", "a", "b"]].mean(), expected[["T", "T", "a", "a", "b"]].mean())
    differing = tc.reconcile(twice, leaves, {"A": tc.Normal(12, 8**0.5)}, dependence="fitted")
    assert_allclose(differing[["A", "a"]].mean(), 10)


def test_residuals_may_be_labelled_in_any_order():
    means, sds, errors = inputs(TREE)
    errors[[1, 4]] = np.nan
    expected = run(TREE, means, sds, residuals=errors).mean()
    frame = pd.DataFrame(errors, index=TREE.nodes).dropna().iloc[::-1]
    mapping = {name: row.to_numpy() for name, row in frame.iterrows()}
    for given in (
        frame,
        frame.T,
        frame.astype("Float64"),
        mapping,
        pl.DataFrame(mapping),
        pd.DataFrame(errors),
    ):
        assert_array_equal(run(TREE, means, sds, residuals=given).mean(), expected)


def test_residuals_that_say_nothing_change_nothing():
    means, sds, errors = inputs(GRID)
    means, sds = means[:, 0], sds[:, 0]
    for nothing in (0 * errors, np.nan * errors, errors[:, :1]):
        assert_allclose(
            run(GRID, means, sds, residuals=nothing).mean(), run(GRID, means, sds).mean(), atol=1e-7
        )


def test_gaps_and_constant_rows_barely_move_the_means():
    means, sds, errors = inputs(GRID, times=2000)
    errors[3], errors[-1] = 0, 1.5
    gappy = np.where(np.random.default_rng(0).random(errors.shape) < 0.02, np.nan, errors)
    whole, holed, plain = (run(GRID, means, sds, residuals=each).mean() for each in (errors, gappy, None))
    assert np.abs(holed - whole).mean() < 0.25 * np.abs(plain - whole).mean()


def test_pins_hold_beside_residuals():
    means, sds, errors = inputs(GRID, gap=3)
    pins = [GRID.nodes[0], GRID.nodes[2], GRID.nodes[-1]]
    assert_allclose(run(GRID, means, sds, residuals=errors, fixed=pins)[pins].mean(), means[[0, 2, -1]])


def test_a_forecast_that_certain_leaves_cannot_meet_is_reported():
    with pytest.warns(tc.UnreachableWarning, match="'A'"):
        tc.reconcile(TREE, tc.Poisson([0, 0, 1, 1, 1]), {"A": tc.Poisson(9)}, dependence="fitted")


@pytest.mark.parametrize(
    ("h", "options", "method", "dependence"),
    [
        (TREE, {}, "blend", "independent"),
        (TREE, {"residuals": np.ones((8, 5))}, "projection", "fitted"),
        (TREE, {"dependence": "independent"}, "projection", "independent"),
        (TREE, {"method": "projection", "residuals": np.ones((8, 5))}, "projection", "fitted"),
        (GRID, {}, "projection", "fitted"),
        (GRID, {"method": "projection"}, "projection", "independent"),
        (GRID, {"method": "projection", "dependence": "fitted"}, "projection", "fitted"),
    ],
)
def test_what_a_call_runs(h, options, method, dependence):
    fc = tc.reconcile(h, tc.Poisson(np.ones(len(h.bottom))), **options)
    assert (fc.method, fc.dependence) == (method, dependence)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"residuals": np.ones((5, 8))}, r"shape \(5, 8\).*\(8, times\).*transpose"),
        ({"residuals": np.ones(8)}, r"shape \(8,\)"),
        ({"residuals": np.ones((8, 0))}, "at least one time"),
        ({"residuals": {"T": [1, 2], "Z": [1, 2]}}, "unknown.*'Z'"),
        ({"residuals": {"T": [1, 2], "a": [1]}}, r"residuals\['a'\] has shape \(1,\)"),
        ({"residuals": pd.DataFrame(np.ones((2, 3)), index=["a", "a"])}, "duplicate names: 'a'"),
        ({"residuals": {"c": [1, np.inf]}}, "'c' at time 1 is inf"),
        ({"residuals": np.ones((8, 5)), "method": "blend"}, "Only method='projection' takes `residuals`"),
        ({"residuals": np.ones((8, 5)), "dependence": "independent"}, "no use for `residuals`"),
        ({"dependence": "copula"}, "'fitted' or 'independent', not 'copula'"),
        ({"carryover": [1, 1, 1]}, r"shape \(3,\), but needs shape \(8, 2\)"),
        ({"carryover": [0.5, 1]}, r"carryover\[0\] is 0.5"),
        ({"carryover": [1, np.nan]}, r"carryover\[1\] is nan"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tc.InputError, match=message):
        tc.reconcile(TREE, tc.Poisson(np.ones((5, 2))), **options)
