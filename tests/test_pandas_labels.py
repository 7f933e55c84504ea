"""A pandas index of node names is followed, whatever its order."""

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose

H = tc.Hierarchy.from_children({"total": ["a", "b"]})
MEANS = pd.Series({"b": 9.0, "a": 2.0})
ROWS = pd.DataFrame({0: MEANS - 1, 1: MEANS + 1})


@pytest.mark.parametrize(
    "bottom",
    [
        tc.Poisson(MEANS),
        tc.NegativeBinomial(MEANS, 5),
        tc.Normal(MEANS, MEANS / 10),
        tc.Samples(ROWS, "real"),
        tc.Quantiles([0.25, 0.75], ROWS, "real"),
        tc.Pmf(pd.DataFrame(np.eye(10)[[9, 2]], index=MEANS.index)),
    ],
)
def test_an_index_names_the_distributions(bottom):
    assert_allclose(tc.reconcile(H, bottom).mean(), [11, 2, 9], rtol=1e-6)


def test_an_index_that_is_not_of_the_rows_names_nothing():
    assert tc.Samples(MEANS, "real").names is None
    assert tc.Poisson(pd.concat([MEANS, MEANS])).names is None
    assert tc.Normal(MEANS, np.ones((3, 2))).names is None
    assert tc.Poisson(MEANS.reset_index(drop=True)).names is None


def test_parameters_in_different_orders_are_refused():
    with pytest.raises(tc.InputError, match="mean and size must have the same index"):
        tc.NegativeBinomial(MEANS, MEANS.sort_index())


@pytest.mark.parametrize("score", [tc.scores.crps, tc.scores.interval, tc.scores.brier])
def test_outcomes_are_matched_by_label(score):
    forecast = tc.reconcile(H, tc.Poisson([2, 9]))
    assert_allclose(score(pd.Series({"b": 7, "total": 8, "a": 1}), forecast), score([8, 1, 7], forecast))


def test_values_and_histories_are_matched_by_label():
    assert H.aggregate(MEANS).tolist() == [11, 2, 9]
    history = pd.DataFrame(np.random.default_rng(1).poisson([[90], [2]], (2, 20)), index=MEANS.index)
    assert_allclose(
        tc.backtest(H, history, origins=2).actual, tc.backtest(H, history.values[::-1], origins=2).actual
    )


def test_a_last_label_alone_gets_a_suggestion():
    with pytest.raises(KeyError, match="did you mean 'West/CA'"):
        tc.Poisson([1], names=["West/CA"])["CA"]
