"""Files of format version 2 open with the numbers that they were saved with. The fixtures never change."""

import json
import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from tiltcast._reconcile.storage import container

FOLDER = Path(__file__).parents[1] / "fixtures"
SAVED = json.loads((FOLDER / "numbers-v2.json").read_text("utf-8"))


def summary(forecast):
    return np.stack([forecast.mean(), forecast.var(), forecast.quantile(0.9)], axis=-1).reshape(-1, 3)


@pytest.mark.parametrize("name", ["paths", "joint", "wide"])
def test_a_forecast_opens(name):
    forecast = tc.Forecast.load(FOLDER / f"{name}-v2.tiltcast")
    assert_allclose(summary(forecast), SAVED[name], rtol=1e-12)
    total, a, b = forecast.sample(4000, seed=1)
    assert_array_equal(total, a + b)
    assert_allclose(total.std(axis=-1), np.sqrt(forecast.var()[0]), rtol=0.1)
    if forecast.dependence == "fitted":
        assert np.corrcoef(total)[0, 1] > 0.3


def test_a_forecast_from_history_opens_with_its_keys_history_and_models():
    forecast = tc.LabelledForecast.load(FOLDER / "history-v2.tiltcast")
    assert_allclose(summary(forecast.distribution), SAVED["history"], rtol=1e-12)
    sales = pl.DataFrame({"item": "tea", "region": ["North", "South"], "date": "2025-11-03", "sold": [7, 4]})
    assert forecast.score(sales)["n"].to_list() == [1, 2]
    assert forecast.models().select("item", "unique_id").row(0) == ("cocoa", "Total")
    assert len(forecast.select(item="tea").plot().lines[0].get_ydata()) == 3


def test_a_hubs_forecast_opens_and_gives_its_submission():
    forecast = tc.LabelledForecast.load(FOLDER / "hub-v2.tiltcast")
    assert_allclose(summary(forecast.distribution), SAVED["hub"], rtol=1e-12)
    assert forecast.to_frame(layout="hub").select("location", "value").rows() == list(
        map(tuple, SAVED["submission"])
    )


@pytest.mark.parametrize("name", ["paths", "joint", "history", "hub"])
def test_a_missing_or_cut_array_is_refused_or_harmless(name, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    holder = tc.Forecast if name in ("paths", "joint") else tc.LabelledForecast
    header, arrays = container.read(FOLDER / f"{name}-v2.tiltcast", holder.__name__)
    opened = set()
    for key, array in arrays.items():
        for changed in ({key: array[:-1]}, {}) if array.size else ({},):
            container.write(tmp_path / "f", header, {k: v for k, v in arrays.items() if k != key} | changed)
            try:
                holder.load(tmp_path / "f").to_frame(draws=2)
            except tc.InputError:
                continue
            opened.add(key)
    assert opened <= {"carryover", "ranks", "selected"}
