"""Updating, saving and misusing a fitted Smoothing."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tiltcast as tc
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tiltcast._reconcile.storage import container
from tiltcast.models import FittedSmoothing, Smoothing

FIXTURES = Path(__file__).parents[1] / "fixtures"
SHOPS = tc.Hierarchy.from_children({"all": ["a", "b", "c"]})


@pytest.fixture(scope="module")
def history():
    random = np.random.default_rng(3)
    levels = 80 * np.exp(random.normal(0, 0.02, (3, 260)).cumsum(axis=1))
    return SHOPS.aggregate(random.poisson(levels * (1 + 0.4 * (np.arange(260) % 7 == 5)))).astype(float)


@pytest.fixture(scope="module")
def fitted(history):
    return Smoothing().fit(history[:, :240], hierarchy=SHOPS)


def moments(model, horizon=9, **known):
    forecast = model.forecast(horizon, **known)
    return np.array([forecast.mean(), forecast.var()])


def test_an_update_is_close_to_a_refit(history, fitted):
    refit = Smoothing().fit(history, hierarchy=SHOPS)
    assert_allclose(moments(fitted.update(history[:, 240:]))[0], moments(refit)[0], rtol=0.05)


def test_updates_compose_and_leave_the_model_alone(history, fitted):
    before = moments(fitted)
    stepwise = fitted.update(history[:, 240:243]).update(history[:, 243:])
    assert_array_equal(moments(stepwise), moments(fitted.update(history[:, 240:])))
    assert_array_equal(moments(fitted), before)
    assert stepwise.residuals.shape == (4, 200)
    assert_allclose(stepwise.residuals[:, -20], history[:, 240] - before[0, :, 0])


def test_an_update_with_nothing_seen_moves_the_forecast_on(fitted):
    later, ahead = moments(fitted.update(np.full((4, 2), np.nan)), 4), moments(fitted, 6)[..., 2:]
    assert_allclose(later[0], ahead[0])
    assert_allclose(later[1], ahead[1], rtol=0.02)


def test_carryover_is_what_a_surprise_leaves(history):
    fitted = Smoothing(None, robust=False, support="real").fit(history[0])
    expected = fitted.forecast(6).mean()
    moved = fitted.update(expected[0] + 2).forecast(5).mean()
    assert_allclose((moved - expected[1:]) / 2, fitted.carryover(6)[1:], rtol=1e-6)


def test_an_unseen_series_wakes_up():
    assert_allclose(Smoothing().fit([0] * 50).update([20] * 20).forecast(1).mean(), 20, rtol=0.05)


def test_threads_change_nothing(history):
    many = np.tile(history, (40, 1))
    one, two = (Smoothing(threads=threads).fit(many) for threads in (1, 2))
    assert_array_equal(moments(one), moments(two))


def test_it_saves_and_pickles(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    for copy in FittedSmoothing.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted)):
        assert_array_equal(moments(copy), moments(fitted))
        assert_array_equal(copy.residuals, fitted.residuals)
        assert copy.describe("polars")["series"].to_list() == list(SHOPS.nodes)


def test_the_first_saved_layout_forecasts_as_it_did():
    model = FittedSmoothing.load(FIXTURES / "smoothing-v2.tiltcast")
    known = {"regressors": [0, 1, 0], "lengths": [31, 28, 31]}
    expected = [[325.252323, 396.853503, 288.651971], [472.898316, 706.790434, 477.281471]]
    assert_allclose(moments(model, 3, **known)[:, 1], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: header.update(layout=2), "newer"),
        (lambda header, arrays: header.update(elapsed=-1), "corrupt"),
        (lambda header, arrays: header["choices"].update(periods=[1]), "corrupt"),
        (lambda header, arrays: header["choices"].update(periods=[12]), "corrupt"),
        (lambda header, arrays: header["choices"].pop("support"), "corrupt"),
        (lambda header, arrays: arrays.update(rows=arrays["rows"] * np.nan), "corrupt"),
        (lambda header, arrays: header.update(holds="Forecast"), "holds a Forecast"),
    ],
)
def test_a_wrong_file_is_refused(fitted, tmp_path, change, message):
    header, arrays = fitted._record.packed()
    change(header, arrays)
    container.write(tmp_path / "model", header, arrays)
    with pytest.raises(tc.InputError, match=message):
        FittedSmoothing.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Smoothing(period=1), "2 steps or more"),
        (lambda _: Smoothing(gain=0), "gain must be"),
        (lambda _: Smoothing(trend="yes"), "trend must be"),
        (lambda _: Smoothing(support="whole"), "support must be"),
        (lambda _: Smoothing(support="count").fit([1, 2.5]), r"y\[1\] is 2.5"),
        (lambda _: Smoothing().fit([1, np.inf]), r"y\[1\] is inf"),
        (lambda _: Smoothing().fit([[1, 2], [np.nan, np.nan]]), "series '1'"),
        (lambda _: Smoothing().fit(np.ones((3, 9)), hierarchy=SHOPS), "hierarchy.aggregate"),
        (lambda _: Smoothing().fit([1, 2], lengths=[1, 0]), r"lengths\[1\] is 0"),
        (lambda _: Smoothing().fit([1, 2], regressors=[0, 1]).forecast(2), "1 regressors"),
        (lambda _: Smoothing().fit([1, 2], lengths=[30, 31]).forecast(2), "Give lengths"),
        (lambda fitted: fitted.update([1, 2, 3, 4]), r"shaped \(4, steps\)"),
        (lambda fitted: fitted.update([[1], [2], [-3], [4]]), r"y\[2, 0\] is -3"),
    ],
)
def test_bad_input_is_named(fitted, call, message):
    with pytest.raises(tc.InputError, match=message):
        call(fitted)


VALUES = st.sampled_from([0, 0, 0, 1, 2, 1e9, np.nan])


@settings(max_examples=300)
@given(
    st.lists(st.tuples(VALUES, VALUES, VALUES, st.integers(1, 20)), min_size=1, max_size=12),
    st.sampled_from([1, 1e-9, 0.37, -1]),
    st.sampled_from([None, 2, 2.5, 7, (3, 12), "auto"]),
    st.booleans(),
)
def test_any_history_gives_a_finite_forecast(runs, unit, period, has_regressor):
    leaves = unit * np.array([run[:3] for run in runs for _ in range(run[3])]).T
    leaves[np.isnan(leaves).all(axis=1), -1] = 0
    history = np.vstack([np.nansum(leaves, axis=0), leaves])

    def known(steps):
        return {"regressors": np.arange(steps) % 5 == 0} if has_regressor else {}

    model = Smoothing(period).fit(history, hierarchy=SHOPS, **known(history.shape[1]))
    for one in model, model.update(history, **known(history.shape[1])):
        assert np.isfinite(one._record.rows).all()
        assert np.isfinite(one.carryover(30)).all()
        assert np.isfinite(moments(one, 30, **known(30))).all()
