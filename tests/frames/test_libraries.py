"""Other libraries' tables: saved output where the library is light, and its columns' names otherwise."""

import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import stats
from tiltcast._cli import main

FOLDER = Path(__file__).parent / "libraries"
TREE = {"all": ["north", "south"]}
AS_READ = {"support": "real", "method": "convolution", "quantiles": [0.025, 0.1, 0.5, 0.9, 0.975]}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Each file's options, and the columns of the result that must equal its own.
SAVED = {
    "statsforecast-normal": ({}, {"mean": "AutoETS", "q0.1": "AutoETS-lo-80", "q0.975": "AutoETS-hi-95"}),
    "statsforecast-conformal": ({}, {"mean": "AutoETS", "q0.1": "AutoETS-lo-80", "q0.975": "AutoETS-hi-95"}),
    "mlforecast": ({}, {"mean": "LinearRegression", "q0.9": "LinearRegression-hi-80"}),
    "prophet": (
        {"id": "series", "coverage": 0.8},
        {"mean": "yhat", "q0.1": "yhat_lower", "q0.9": "yhat_upper"},
    ),
    "statsmodels-arima": ({"id": "series"}, {"mean": "mean", "sd": "mean_se", "q0.975": "mean_ci_upper"}),
    "statsmodels-ets": ({"id": "series", "coverage": 0.95}, {"mean": "mean", "q0.025": "pi_lower"}),
    "statsmodels-ols": ({"id": "series", "coverage": 0.95}, {"mean": "mean", "q0.975": "obs_ci_upper"}),
    "darts-quantiles": ({"id": "series"}, {"q0.1": "sales_q0.100", "q0.5": "sales_q0.500"}),
    "darts-poisson": ({"id": "series", "support": "count"}, {"mean": "sales_lambda"}),
    "gluonts": ({}, {"mean": "mean", "q0.1": "0.1", "q0.9": "0.9"}),
    "r-forecast": ({"id": "series", "time": "step"}, {"mean": "Point Forecast", "q0.1": "Lo 80"}),
    "r-forecast-dotted": ({"id": "series", "time": "step"}, {"mean": "Point.Forecast", "q0.975": "Hi.95"}),
}


def from_command(tmp_path, name, options):
    (tmp_path / "tree.csv").write_text("parent,child\nall,north\nall,south\n")
    words = [f"--{key}={','.join(map(str, v)) if isinstance(v, list) else v}" for key, v in options.items()]
    words += [] if "levels" in options else [f"--hierarchy={tmp_path / 'tree.csv'}"]
    assert main(["reconcile", str(FOLDER / f"{name}.csv"), *words, "-q", f"-o{tmp_path / 'out.csv'}"]) == 0
    return pd.read_csv(tmp_path / "out.csv")


@pytest.mark.parametrize("name", SAVED)
def test_saved_output_is_read_as_it_was_written(name, tmp_path, capsys):
    (options, same), table = SAVED[name], pd.read_csv(FOLDER / f"{name}.csv")
    result = tc.reconcile_frame(table, TREE, **AS_READ | options)
    # Prophet's bounds are simulated, and GluonTS's mean lies a little off that of its three quantiles' curve.
    error = 0.05 if name in ("prophet", "gluonts") else 1e-3
    for ours, theirs in same.items():
        assert_allclose(result[ours][2:], table[theirs][2:], rtol=1e-5 if ours == "mean" else error)
    written = from_command(tmp_path, name, AS_READ | options)
    assert_allclose(written.iloc[:, 2:], result.iloc[:, 2:], rtol=1e-9)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("name", "headers", "column"), [("interval", 3, 1), ("quantiles", 2, 3)])
def test_sktime_s_column_index(name, headers, column, tmp_path):
    table = pd.read_csv(FOLDER / f"sktime-{name}.csv", header=list(range(headers)), index_col=[0, 1])
    results = [tc.reconcile_frame(given, TREE, **AS_READ) for given in (table, table.reset_index())]
    for result in [*results, from_command(tmp_path, f"sktime-{name}", AS_READ)]:
        assert_allclose(result["q0.9"][2:], table.iloc[2:, column], rtol=1e-4)


def test_darts_samples_become_whole_and_keep_their_mean():
    table = pd.read_csv(FOLDER / "darts-samples.csv")
    result = tc.reconcile_frame(table, TREE, id="series", support="count", method="convolution")
    assert_allclose(result["mean"][2:], table.iloc[2:, 2:].mean(axis=1), atol=0.5 / 60)


@pytest.mark.parametrize("model", ["plain", "logged"])
def test_a_fable_with_intervals(model, tmp_path):
    table, options = pd.read_csv(FOLDER / "r-fable.csv"), AS_READ | {"time": "Month", "model": model}
    own = table[table[".model"] == model][2:]
    highs = own["95%"].str.extract(r", (.*)\]")[0].astype(float)
    frame = tc.reconcile_frame(table, "shop", **options)
    for result in [frame, from_command(tmp_path, "r-fable", options | {"levels": "shop"})]:
        assert result["shop"].tolist()[::2] == ["<aggregated>", "north", "south"]
        assert_allclose(result["mean"][2:], own[".mean"], rtol=1e-5)
        assert_allclose(result["q0.975"][2:], highs, rtol=0.02)


def test_a_fable_without_intervals_needs_a_plain_normal():
    table, options = pd.read_csv(FOLDER / "r-fable.csv").iloc[:, :-2], AS_READ | {"time": "Month"}
    assert_allclose(tc.reconcile_frame(table, "shop", model="plain", **options)["sd"][2::2] ** 2, [757, 250])
    with pytest.raises(tc.InputError, match=r"'Sales' holds 't\(N\(.*hilo"):
        tc.reconcile_frame(table, "shop", model="logged", **options)
    with pytest.raises(tc.InputError, match="several models, 'logged', 'plain'"):
        tc.reconcile_frame(table, "shop", **options)


def normal_table(levels, mean=(90.0, 60.0, 30.0), sd=(15.0, 12.0, 8.0)):
    columns = {name: stats.norm.ppf(level, mean, sd) for name, level in levels.items()}
    return pl.DataFrame({"unique_id": ["all", "north", "south"], **columns})


@pytest.mark.parametrize(
    ("levels", "models"),
    [
        ({"TFT-median": 0.5, "TFT-lo-80.0": 0.1, "TFT-hi-80.0": 0.9}, ["TFT", "TFT-median", "tft"]),
        ({"TFT": 0.5, "TFT-median": 0.5, "TFT_ql0.1": 0.1, "TFT_ql0.5": 0.5, "TFT_ql0.9": 0.9}, ["TFT"]),
        ({"TFT-median": 0.5, "TFT-lo-80": 0.1, "TFT-hi-80": 0.9, "TFT-loc": 0.5, "TFT-scale": 0.2}, []),
        ({"timesfm": 0.5, "timesfm-q-0.1": 0.1, "timesfm-q-0.5": 0.5, "timesfm-q-0.9": 0.9}, ["timesfm"]),
        ({"predictions": 0.5, "0.1": 0.1, "0.5": 0.5, "0.9": 0.9}, ["predictions"]),
        ({"mean": 0.5, "p10": 0.1, "p50": 0.5, "p90": 0.9}, ["mean"]),
        ({"y_q0.10": 0.1, "y_q0.50": 0.5, "y_q0.90": 0.9}, ["y", "y_q0.50"]),
        ({".mean": 0.5, "80%_lower": 0.1, "80%_upper": 0.9}, [".mean"]),
        ({"forecast": 0.5, "forecast_lower_80": 0.1, "forecast_upper_80": 0.9}, ["forecast"]),
        ({"median": 0.5, "lo80": 0.1, "hi80": 0.9}, []),
    ],
)
def test_naming_a_model_or_none_keeps_its_spread(levels, models):
    for model in [None, *models]:
        result = tc.reconcile_frame(normal_table(levels), TREE, model=model, **AS_READ)
        assert_allclose(
            result["q0.1", "q0.9"][1:], stats.norm.ppf([0.1, 0.9], [[60], [30]], [[12], [8]]), 1e-4
        )


def test_a_named_column_takes_the_plain_quantiles_beside_it():
    table = normal_table({"mine": 0.5, "q0.1": 0.1, "q0.9": 0.9, "other": 0.7})
    result = tc.reconcile_frame(table, TREE, model="mine", **AS_READ)
    assert_allclose(result["q0.9"][1:], table["q0.9"][1:])


def test_one_model_of_several_is_read_without_a_word_of_the_others():
    table = normal_table({"A": 0.5, "A-lo-80": 0.1, "A-hi-80": 0.9, "B-q-0.1": 0.3, "B-q-0.9": 0.6})
    assert_allclose(tc.reconcile_frame(table, TREE, model="B", **AS_READ)["q0.9"][1:], table["B-q-0.9"][1:])
    with pytest.raises(tc.InputError, match="several models, 'A', 'B'"):
        tc.reconcile_frame(table, TREE, **AS_READ)


def test_an_interval_s_coverage_is_assumed_aloud_or_given():
    table = normal_table({"yhat": 0.5, "yhat_lower": 0.025, "yhat_upper": 0.975})
    assert_allclose(tc.reconcile_frame(table, TREE, coverage=0.95, **AS_READ)["sd"][1:], [12, 8])
    assert_allclose(tc.reconcile_frame(table, TREE, coverage=95, **AS_READ)["sd"][1:], [12, 8])
    with pytest.warns(UserWarning, match=r"'yhat_upper' .* of 80%. Set `coverage`"):
        assumed = tc.reconcile_frame(table, TREE, **AS_READ)
    assert_allclose(assumed["q0.9"][1:], table["yhat_upper"][1:])


def test_an_interval_of_no_library_needs_its_coverage():
    table = normal_table({"mean": 0.5, "lower": 0.05, "upper": 0.95})
    assert_allclose(tc.reconcile_frame(table, TREE, coverage=0.9, **AS_READ)["sd"][1:], [12, 8])
    with pytest.warns(UserWarning, match=r"'lower', 'upper' were not used.*`coverage`"):
        tc.reconcile_frame(table, TREE, support="count")
    with pytest.raises(tc.InputError, match=r"'lower', 'upper' do not say.*`coverage`"):
        tc.reconcile_frame(table.drop("mean"), TREE, support="count")
    with pytest.raises(tc.InputError, match="`coverage` is for intervals"):
        tc.reconcile_frame(table.drop("lower", "upper"), TREE, support="count", coverage=0.9)
    with pytest.raises(tc.InputError, match="cannot be 0"):
        tc.reconcile_frame(table, TREE, support="count", coverage=0)


@pytest.mark.parametrize("name", ["variance", "pred_sd", "Std Error", "upr", "y_p95", "sales_lower"])
def test_a_spread_that_is_not_used_is_named(name):
    with pytest.warns(UserWarning, match=f"'{name}' look like a spread"):
        tc.reconcile_frame(normal_table({"mean": 0.5, name: 0.9}), TREE, support="count")


def test_other_columns_draw_no_warning():
    names = ["holiday", "season", "price", "visits", "variant", "location_name", "q1"]
    with warnings.catch_warnings(record=True) as caught:
        tc.reconcile_frame(normal_table(dict.fromkeys(["mean", *names], 0.5)), TREE, support="count")
    assert caught == []


def test_darts_likelihoods():
    ids = {"unique_id": ["all", "north", "south"]}
    counts = tc.reconcile_frame(pl.DataFrame(ids | {"y_r": 4.0, "y_p": 0.75}), TREE, method="convolution")
    assert counts.row(1)[1:3] == pytest.approx([stats.nbinom.mean(4, 0.25), stats.nbinom.std(4, 0.25)])
    with pytest.warns(UserWarning, match="y_mu and y_sigma were read as a Gaussian"):
        normal = tc.reconcile_frame(pl.DataFrame(ids | {"y_mu": 9.0, "y_sigma": 2.0}), TREE, **AS_READ)
    assert normal.row(1)[1:3] == pytest.approx([9, 2])


def test_gluonts_forecast_objects():
    index, draws = pd.period_range("2025-03-17", periods=2), np.random.default_rng(1).poisson(9, (2, 50, 2))
    shared = {"start_date": index[0], "index": index}
    sampled = (
        SimpleNamespace(item_id=name, samples=own, **shared)
        for name, own in zip(TREE["all"], draws, strict=True)
    )
    result = tc.reconcile_frame(sampled, TREE, support="count")
    assert result["timestamp"].tolist() == list(index.to_timestamp()) * 3
    assert_allclose(result["mean"][2:], draws.mean(axis=1).ravel())
    shared |= {"forecast_keys": ["0.1", "0.9"], "forecast_array": np.array([[1.0, 2], [5, 7]])}
    result = tc.reconcile_frame(
        [SimpleNamespace(item_id=name, **shared) for name in TREE["all"]], TREE, **AS_READ
    )
    assert_allclose(result["q0.9"][2:], [5, 7, 5, 7])
