"""Joint draws, trajectories and fitted values that come in a table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from hub_tables import MEANS, quantiles, samples
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from tiltcast._cli import main

TREE = tc.Hierarchy.from_children({"US": ["02", "08", "41"]})
COUNT = 300

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def paths(shared, seed=1, means=MEANS):
    """Each location's counts, shaped (2, COUNT). A level lasts both steps, and may be `shared`."""
    rng = np.random.default_rng(seed)
    levels = np.broadcast_to(rng.gamma(25, 1 / 25, (1 if shared else len(means), COUNT)), (len(means), COUNT))
    return {
        place: rng.poisson(mean * level, (2, COUNT))
        for (place, mean), level in zip(means.items(), levels, strict=True)
    }


def drawn(table, places=4):
    """A hub layout's samples, shaped (locations, steps, draws)."""
    return table.filter(output_type="sample")["value"].to_numpy().reshape(places, 2, COUNT)


def lag_correlations(draws):
    return np.array([np.corrcoef(own)[0, 1] for own in draws])


def test_shared_ids_stay_one_outcome_over_locations_and_steps():
    table = samples(paths(shared=True), id="s{draw}")
    before, after = drawn(table), drawn(tc.reconcile_frame(table, layout="hub"))
    assert_array_equal(after[0], after[1:].sum(axis=0))
    assert all(
        np.corrcoef(old.ravel(), new.ravel())[0, 1] > 0.99
        for old, new in zip(before[1:], after[1:], strict=True)
    )
    assert_allclose(
        after.mean(axis=2), tc.reconcile_frame(table)["mean"].to_numpy().reshape(4, 2), rtol=0.003
    )
    shuffled = tc.reconcile_frame(table.sample(fraction=1, shuffle=True, seed=2), layout="hub")
    assert_frame_equal(shuffled, tc.reconcile_frame(table, layout="hub"), check_row_order=False)


@pytest.mark.parametrize("method", [None, "blend"])
@pytest.mark.parametrize("with_quantiles", [False, True])
def test_a_location_s_own_ids_stay_trajectories_and_are_matched_to_add_up(method, with_quantiles):
    table = samples(paths(shared=False))
    table = pl.concat([table, quantiles()]) if with_quantiles else table
    forecast = tc.reconcile_forecasts(table, method=method)
    after = drawn(forecast.to_frame(layout="hub"))
    assert_array_equal(after[0], after[1:].sum(axis=0))
    assert_allclose(lag_correlations(after[1:]), lag_correlations(drawn(table)[1:]), atol=0.03)
    assert_allclose(after.std(axis=2).ravel(), np.sqrt(forecast.distribution.var()), rtol=0.05)


def test_new_draws_follow_the_trajectories_or_say_that_they_do_not():
    table = samples(paths(shared=False))
    new = tc.reconcile_forecasts(table).sample(4000, seed=1).reshape(4, 2, -1)
    assert_allclose(lag_correlations(new[1:]), lag_correlations(drawn(table)[1:]), atol=0.1)
    apart = tc.reconcile_forecasts(table, joint=False).sample(4000, seed=1).reshape(4, 2, -1)
    assert_allclose(lag_correlations(apart), 0, atol=0.06)
    with pytest.warns(UserWarning, match="were trajectories, but this method"):
        tc.reconcile_frame(table, method="blend", draws=5)


def test_the_nation_s_samples_leave_room_for_a_remainder():
    table = samples(paths(shared=True, means=MEANS | {"US": 1500}), id="{draw}")
    after = drawn(tc.reconcile_frame(table, remainder=True, layout="hub"))
    assert (after[0] > after[1:].sum(axis=0)).all()
    assert_allclose(after.mean(axis=2), drawn(table).mean(axis=2), rtol=0.01)
    assert lag_correlations(after).min() > 0.6


def test_ids_decide_whether_the_leaves_move_together():
    leaves = paths(shared=True, means={place: MEANS[place] for place in TREE.bottom})
    draws = np.array(list(leaves.values()))
    together, apart = draws.sum(axis=0).std(axis=1), np.sqrt(draws.var(axis=2).sum(axis=0))
    for id, joint, expected in [
        ("{draw}", True, together),
        ("{draw}", False, apart),
        ("{place}{draw}", True, apart),
    ]:
        assert_allclose(
            tc.reconcile_frame(samples(leaves, id), TREE, joint=joint)["sd"][:2], expected, rtol=0.04
        )


def test_joint_leaves_stay_joint_under_an_aggregate_of_another_kind():
    draws = np.array(list(paths(shared=True).values()))[1:, 0]
    wide = pl.DataFrame({"unique_id": TREE.bottom} | {f"draw_{k}": draws[:, k] for k in range(COUNT)})
    total = pl.DataFrame({"unique_id": ["US"], "mean": draws.sum(axis=0).mean(), "sd": 60.0})
    result = tc.reconcile_frame(pl.concat([wide, total], how="diagonal"), TREE, support="count")
    assert result["sd"][0] == pytest.approx(draws.sum(axis=0).std(), rel=0.04)


def test_groups_do_not_share_trajectories():
    draws = np.array(list(paths(shared=True).values()))[:, 0]
    wide = pl.DataFrame({"unique_id": TREE.nodes} | {f"draw_{k}": draws[:, k] for k in range(COUNT)})
    both = pl.concat([wide.with_columns(run=run) for run in (1, 2)])
    totals = tc.reconcile_forecasts(both, TREE, by="run", support="count").select("US").sample(4000, seed=1)
    assert abs(np.corrcoef(totals)[0, 1]) < 0.06


def base_and_fitted(seed):
    """statsforecast's two tables, and the residuals in them."""
    rng, mean = np.random.default_rng(seed), np.array(list(MEANS.values()), float)
    residuals = (
        rng.normal(0, 1, (4, 40)) * rng.uniform(3, 30, (4, 1)) + rng.normal(0, 0.05, 40) * mean[:, None]
    )
    half = 1.2815515655446004 * mean / 8
    base = pd.DataFrame(
        {"unique_id": TREE.nodes, "ds": 40, "ETS": mean, "ETS-lo-80": mean - half, "ETS-hi-80": mean + half}
    )
    fitted = pd.DataFrame(
        {"unique_id": np.repeat(TREE.nodes, 40), "ds": np.tile(range(40), 4), "ETS": 50.0, "Naive": 0.0}
    )
    return base, fitted.assign(y=50 + residuals.ravel()).sample(frac=1, random_state=1), residuals


@pytest.mark.parametrize("method", [None, "projection"])
def test_fitted_values_are_the_array_api_s_residuals(method):
    base, fitted, residuals = base_and_fitted(1)
    normal = tc.Normal(base["ETS"].to_numpy(), base["ETS"].to_numpy() / 8)
    expected = tc.reconcile(TREE, normal[1:], normal[:1], residuals=residuals)
    result = tc.reconcile_frame(base, TREE, fitted=fitted, support="real", method=method)
    assert_allclose(result[["mean", "sd"]].T, [expected.mean(), np.sqrt(expected.var())], rtol=1e-6)


def test_each_group_learns_from_its_own_fitted_values():
    runs = [base_and_fitted(seed)[:2] for seed in (1, 2)]
    base, fitted = (
        pd.concat([each.assign(run=k) for k, each in enumerate(tables)]) for tables in zip(*runs, strict=True)
    )
    alone = [tc.reconcile_frame(b, TREE, fitted=f, support="count")["mean"] for b, f in runs]
    assert_allclose(
        tc.reconcile_frame(base, TREE, by="run", fitted=fitted, support="count")["mean"], np.ravel(alone)
    )
    assert not np.allclose(*alone)


@pytest.mark.parametrize("options", [{"method": "blend"}, {"dependence": "independent"}])
def test_fitted_values_are_refused_by_what_cannot_use_them(options):
    base, fitted, _ = base_and_fitted(1)
    with pytest.raises(tc.InputError, match="learns from `fitted`"):
        tc.reconcile_frame(base, TREE, fitted=fitted, support="count", **options)


def test_fitted_values_and_dependence_at_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base, fitted, _ = base_and_fitted(3)
    base.to_csv("base.csv", index=False)
    fitted.to_csv("fitted.csv", index=False, sep=";", decimal=",")
    command = "reconcile base.csv --levels unique_id --total US --support count -q -o out.csv"
    for flag, options in [
        ("--fitted=fitted.csv", {"fitted": fitted}),
        ("--dependence=fitted", {"dependence": "fitted"}),
    ]:
        assert main([*command.split(), flag]) == 0
        expected = tc.reconcile_frame(base, TREE, support="count", **options)
        assert_allclose(pd.read_csv("out.csv")[["mean", "sd"]], expected[["mean", "sd"]], rtol=1e-9)
