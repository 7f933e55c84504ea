"""Scores on real base forecasts, against an independent program's."""

from functools import cache, partial

import datasets
import numpy as np
import pandas as pd
import pytest
import tiltcast as tc

LOADERS = {
    "syphilis": datasets.syphilis,
    "syphilis_poisson": partial(datasets.syphilis, poisson=True),
    "market_events": datasets.market_events,
    "m5": datasets.m5,
    "flu": datasets.flu,
    "infant_deaths": datasets.infant_deaths,
}
TREE_METHODS = [
    "convolution",
    "independent",
    "sequential",
    "coherent_tilt",
    "conditioning",
    "top_down",
    "blend",
]


@pytest.fixture(scope="module")
def load(data_dir):
    return cache(lambda name: LOADERS[name]())


@pytest.mark.parametrize("name", ["syphilis", "syphilis_poisson", "market_events", "m5"])
def test_every_reference_score_matches(name, load, data_dir):
    data, reference = load(name), pd.read_csv(data_dir.parent / "reference" / "crps.csv")
    rows = reference[reference.data == name]
    assert len(rows) >= 6
    for row in rows.itertuples():
        scores = np.split(
            tc.scores.crps(data.actual, data.reconcile(row.method)), [1, len(data.hierarchy.upper)]
        )
        found = [level.mean() if level.size else np.nan for level in scores]
        np.testing.assert_allclose(
            found, [row.total, row.other_aggregates, row.leaves], rtol=5e-3, err_msg=row.method
        )


@pytest.mark.parametrize("method", TREE_METHODS)
@pytest.mark.parametrize("name", ["m5", "infant_deaths", "market_events"])
def test_marginals_are_finite_and_their_means_add_up(name, method, load):
    data = load(name)
    forecast = data.reconcile(method, on_unreachable="raise")
    quantiles = forecast.quantile([0, 0.01, 0.5, 0.99])
    assert np.isfinite(quantiles).all()
    assert 0 <= quantiles.min() <= quantiles.max() <= (1 if name == "infant_deaths" else np.inf)
    if forecast.is_coherent:
        np.testing.assert_allclose(
            data.hierarchy.aggregate(forecast.bottom.mean()), forecast.mean(), rtol=1e-9
        )
    else:
        np.testing.assert_allclose(forecast.upper.mean(), data.upper().mean(), rtol=1e-9)
