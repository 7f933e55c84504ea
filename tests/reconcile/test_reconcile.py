"""What `reconcile` accepts, refuses and reports."""

import pickle

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc

H = tc.Hierarchy.from_children({"US": ["West", "East"], "West": ["CA", "OR"], "East": ["NY", "NJ"]})
GROUPED = tc.Hierarchy.from_matrix([[1, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 0]])
MEANS = np.array([4.0, 1.0, 3.0, 2.0])
TARGETS = np.array([14.0, 6.0, 7.0])
COHERENT = ["convolution", "coherent_tilt", "conditioning", "top_down", "blend"]
METHODS = [*COHERENT, "independent", "sequential"]


def test_shapes_follow_the_inputs():
    single = tc.reconcile(H, tc.Poisson(MEANS), tc.Normal(TARGETS, 3))
    batch = tc.reconcile(H, tc.Poisson(np.outer(MEANS, [1, 2])), tc.Normal(np.outer(TARGETS, [1, 2]), 3))
    for forecast, steps in [(single, ()), (batch, (2,))]:
        assert (forecast.method, forecast.is_coherent, forecast.names) == ("blend", True, H.nodes)
        assert forecast.shape == forecast.mean().shape == tc.scores.crps(3, forecast).shape == (7, *steps)
        assert forecast.quantile([0.05, 0.95]).shape == (7, *steps, 2)
        assert forecast.sample(5, seed=1).shape == (7, *steps, 5)
        assert (
            forecast.gamma.shape == forecast.upper.shape == forecast.diagnostics.status.shape == (3, *steps)
        )
        assert (forecast.bottom.shape, forecast["West"].shape) == ((4, *steps), steps)
    np.testing.assert_array_equal(batch[:, 0].mean(), single.mean())
    assert batch["West"].cdf(6)[0] == single["West"].cdf(6)


def test_poisson_tilts_are_log_ratios():
    bottom = tc.Poisson(MEANS)
    np.testing.assert_allclose(
        tc.reconcile(H, bottom, TARGETS, method="independent").gamma, np.log([1.4, 1.2, 1.4])
    )
    np.testing.assert_allclose(
        tc.reconcile(H, bottom, TARGETS, method="sequential").gamma, np.log([14 / 13, 1.2, 1.4])
    )


@pytest.mark.parametrize(
    "upper",
    [
        [14, 6, 7],
        TARGETS.astype(np.float32),
        np.repeat(TARGETS, 2)[::2],
        {"East": 7, "US": 14.0, "West": np.int8(6)},
        {"East": tc.Poisson(7), "US": 14, "West": tc.Gamma(3, 2)},
        pd.Series({"East": 7, "US": 14, "West": 6}),
        tc.Poisson([7, 14, 6], names=["East", "US", "West"]),
    ],
)
def test_upper_comes_in_many_forms(upper):
    forecast = tc.reconcile(H, tc.Poisson(MEANS), upper, method="sequential")
    np.testing.assert_allclose(forecast.upper.mean(), TARGETS, rtol=1e-12)


def test_leaves_are_matched_by_name():
    named = tc.Poisson(MEANS[::-1], names=H.bottom[::-1])
    for bottom in (named, {name: named[name] for name in named.names}):
        np.testing.assert_array_equal(tc.reconcile(H, bottom).bottom.mean(), MEANS)


def test_later_changes_to_the_inputs_do_not_reach_the_forecast():
    means, targets = MEANS.copy(), TARGETS.copy()
    forecast = tc.reconcile(H, tc.Poisson(means), targets, method="coherent_tilt")
    means[:], targets[:] = 0, 0
    assert forecast.bottom.mean().sum() == pytest.approx(14)


def test_nodes_without_a_forecast_are_left_to_their_children():
    for upper in ([np.nan, 6, np.nan], {"West": 6}, tc.Poisson([6], names=["West"])):
        report = tc.reconcile(H, tc.Poisson(MEANS), upper, method="sequential").diagnostics
        np.testing.assert_allclose(report.reached, [11, 6, 5])
        np.testing.assert_array_equal(report.target, [np.nan, 6, np.nan])
        assert report.status.tolist() == ["unused", "ok", "unused"]


def test_blend_given_only_a_mean_meets_it_halfway():
    assert tc.reconcile(H, tc.Poisson(MEANS), {"US": 20})["US"].mean() == pytest.approx(15, rel=1e-12)


def test_a_target_on_the_edge_gives_a_point_mass():
    forecast = tc.reconcile(H, tc.Poisson(MEANS), [9, 0, np.nan], method="coherent_tilt")
    np.testing.assert_allclose(forecast.mean(), [9, 0, 9, 0, 0, 5.4, 3.6])
    assert (forecast["West"].pmf(0), forecast.gamma[1], forecast.diagnostics.status[1]) == (
        1,
        -np.inf,
        "edge",
    )


@pytest.mark.parametrize("method", METHODS[1:])
def test_unreachable_forecasts_warn_once_and_are_left_out(method):
    bottom = tc.Binomial(np.full((4, 2), 3), 0.5)
    upper = tc.concat([tc.Binomial([[12, 12]], 0.5), tc.Binomial([[6, 50], [50, 50]], [[0.5, 1], [1, 1]])])
    with pytest.warns(tc.UnreachableWarning, match="'West', step 1.*'East', step 0.*1 more step") as caught:
        forecast = tc.reconcile(H, bottom, upper, method=method)
    assert len(caught) == 1
    assert forecast.diagnostics.status.tolist() == [["ok", "ok"], ["ok", "unreachable"], ["unreachable"] * 2]
    np.testing.assert_allclose(forecast["East"].mean(), 3)
    assert not forecast.gamma[2].any()
    with pytest.raises(tc.UnreachableError, match="'West', step 1"):
        tc.reconcile(H, bottom, upper, method=method, on_unreachable="raise")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("upper", [tc.Poisson([5, 0, 5]), tc.Normal([5, 0, 5], 2)])
def test_an_all_zero_branch_gives_zeros(method, upper):
    forecast = tc.reconcile(
        H, tc.NegativeBinomial([0, 0, 3, 2], 2), upper, method=method, on_unreachable="raise"
    )
    assert np.isfinite(forecast.var()).all()
    assert not forecast[["West", "CA", "OR"]].quantile(1).any()
    assert not forecast.sample(50, seed=0)[[1, 3, 4]].any()


@pytest.mark.parametrize(
    ("bottom", "upper", "options", "message"),
    [
        (MEANS, None, {}, "bottom must be a distribution"),
        (tc.Poisson([1, 2]), None, {}, r"shape \(2,\).*4 leaves"),
        (tc.Poisson(np.ones((4, 0))), None, {}, r"shape \(4, 0\)"),
        (tc.Poisson([1, 2], names=["CA", "OR"]), None, {}, "no forecast for the leaves 'NY', 'NJ'"),
        (tc.Poisson(MEANS, names=["CA", "OR", "NY", "TX"]), None, {}, "unknown names.*'TX'"),
        (tc.Poisson(MEANS), [1, 2], {}, r"upper has shape \(2,\), but needs shape \(3,\)"),
        (tc.Poisson(MEANS), {"Europe": 3}, {}, "unknown names.*'Europe'"),
        (tc.Poisson(MEANS), {"CA": 3}, {}, "names the leaves 'CA'"),
        (tc.Poisson(MEANS), {"US": [1, 2]}, {}, r"upper\['US'\] has shape \(2,\)"),
        (tc.Poisson(MEANS), pd.Series([1, 2], ["US", "US"]), {}, "duplicate names: 'US'"),
        (tc.Poisson(np.ones((4, 2))), {"East": [1, np.inf]}, {}, "'East', step 1.*infinite"),
        (tc.Poisson(MEANS), TARGETS, {"method": "top_down"}, "'West'.*only its mean"),
        (tc.Poisson(MEANS), {"US": 3}, {"method": "conditioning"}, "'US'.*only its mean"),
        (tc.Poisson(MEANS), None, {"method": "mint"}, "no method 'mint'"),
        (tc.Poisson(MEANS), None, {"fixed": ["US"]}, "projection"),
        (tc.Poisson(MEANS), None, {"on_unreachable": "skip"}, "on_unreachable"),
        (tc.Poisson(MEANS), None, {"tolerance": 0}, "tolerance"),
        (tc.Poisson(MEANS), None, {"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_named(bottom, upper, options, message):
    with pytest.raises(tc.InputError, match=message):
        tc.reconcile(H, bottom, upper, **options)


@pytest.mark.parametrize("method", ["sequential", *COHERENT[1:]])
def test_tree_methods_refuse_a_grouped_structure(method):
    with pytest.raises(tc.InputError, match=r"needs a tree.*projection"):
        tc.reconcile(GROUPED, tc.Poisson(MEANS), method=method)


def test_convolution_and_independent_work_on_a_grouped_structure():
    np.testing.assert_allclose(
        tc.reconcile(GROUPED, tc.Poisson(MEANS), TARGETS, method="independent").upper.var(), TARGETS
    )
    summed = tc.reconcile(GROUPED, tc.Poisson(MEANS), TARGETS, method="convolution")
    np.testing.assert_allclose(summed.var(), GROUPED.aggregate(MEANS))
    draws = summed.sample(100, seed=3)
    np.testing.assert_array_equal(draws, GROUPED.aggregate(draws[3:]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", [tc.NegativeBinomial, tc.Gamma])
def test_results_do_not_depend_on_threads_and_survive_pickling(method, family):
    scale = np.random.default_rng(0).uniform(1, 3, 20)
    bottom, upper = family(np.outer(MEANS, scale), 1.5), family(np.outer(TARGETS, scale), 1.5)
    one, two = (tc.reconcile(H, bottom, upper, method=method, threads=threads) for threads in (1, 2))
    for other in (two, pickle.loads(pickle.dumps(one))):
        np.testing.assert_array_equal(other.cdf(7.0), one.cdf(7.0))
        np.testing.assert_array_equal(other.sample(200, seed=5), one.sample(200, seed=5))
    assert (one.sample(200, seed=6) != one.sample(200, seed=5)).any()


def test_a_forecast_prints_a_table():
    lines = repr(tc.reconcile(H, tc.Poisson(MEANS))).splitlines()
    assert lines[0] == "Forecast by blend (adds up): 3 aggregates, 4 leaves"
    assert lines[2].split() == ["US", "10", "3.1623", "5", "10", "15"]
