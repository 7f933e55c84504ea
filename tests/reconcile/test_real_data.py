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
@pytest.mark.parametrize("name", ["m5", "flu", "infant_deaths", "market_events"])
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


def test_blend_gives_honest_intervals_for_national_flu_admissions(load):
    data = load("flu")
    blend, conditioning, actual = data.reconcile()["US"], data.reconcile("conditioning")["US"], data.actual[0]
    low, high = blend.quantile([0.05, 0.95]).T
    assert ((low <= actual) & (actual <= high)).mean() >= 0.8
    assert tc.scores.crps(actual, blend).mean() <= 0.92 * tc.scores.crps(actual, conditioning).mean()


def ln_convolve(a, b, length):
    """A convolution done wholly in logs, where nothing can underflow."""
    length, shifts = min(length, len(a) + len(b) - 1), np.flatnonzero(b[:length] > -np.inf)
    largest, total = np.full(length, -1e300), np.zeros(length)
    for shift in shifts:
        part = largest[shift : shift + len(a)]
        np.maximum(part, a[: len(part)] + b[shift], out=part)
    for shift in shifts:
        part = largest[shift : shift + len(a)]
        total[shift : shift + len(a)] += np.exp(a[: len(part)] + b[shift] - part)
    with np.errstate(divide="ignore"):
        return largest + np.log(total)


@pytest.mark.parametrize(("name", "parent", "step"), [("m5", "HOUSEHOLD_2", ()), ("flu", "US", (30,))])
def test_leaves_under_a_much_wider_forecast_match_a_pass_in_logs(name, parent, step, load):
    data = load(name).at(list(step)) if step else load(name)
    forecast, bottom = data.reconcile("top_down"), data.bottom()
    leaves = data.hierarchy.children(parent)
    k = np.arange(forecast[parent].quantile(1 - 1e-13).item() + 1)
    with np.errstate(divide="ignore"):
        rows = [
            np.log(np.trim_zeros(bottom[data.hierarchy.bottom.index(leaf)].pmf(k), "b")) for leaf in leaves
        ]
    chosen, others = int(np.argmax([len(row) for row in rows])), np.zeros(1)
    for row in rows[:chosen] + rows[chosen + 1 :]:
        others = ln_convolve(others, row, len(k))
    total = ln_convolve(others, rows[chosen], len(k))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.nan_to_num(np.log(forecast[parent].pmf(k)) - total, nan=-np.inf, neginf=-np.inf)
    expected = [
        np.exp(own + others[: len(k) - j] + ratio[j : j + len(others)]).sum()
        for j, own in enumerate(rows[chosen])
    ]
    np.testing.assert_allclose(forecast[leaves[chosen]].pmf(k[: len(expected)]), expected, rtol=0, atol=1e-10)
