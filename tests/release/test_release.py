"""Programs written against release e16a80d keep working, and what it saved still opens."""

import json
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import released
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from tiltcast._cli import main

FOLDER = Path(__file__).parent / "e16a80d"
SURFACE, FLAGS, NUMBERS, EXAMPLES = (
    json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
    for name in ("surface", "flags", "numbers", "examples")
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture(scope="module")
def unpickled():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


def test_every_name_and_parameter_is_still_there():
    now = released.surface()
    assert set(SURFACE) - set(now) == set()
    for name, then in SURFACE.items():
        positional = [each[:2] for each in then if each[1].startswith("POSITIONAL")]
        assert [each[:2] for each in now[name][: len(positional)]] == positional, name
        assert {each[0] for each in then} <= {each[0] for each in now[name]}, name
        required = {each[0] for each in now[name] if each[2] and not each[1].startswith("VAR")}
        assert required <= {each[0] for each in then if each[2]}, name


def test_every_flag_and_choice_is_still_there():
    now = released.flags()
    for command, flags in FLAGS.items():
        assert set(flags) <= set(now[command]), command
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag] or choices), (command, flag)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_manuals_examples_still_run(page):
    namespace = {"__name__": "__main__"}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), namespace)
    assert "tc" in namespace


@pytest.mark.parametrize(
    ("command", "rows"),
    [
        ("forecast in.csv --levels region,state --time week --target cases --horizon 4", 24),
        ("forecast in.csv --levels region --levels state --time week --target cases --period 7 --lags 2", 9),
        ("forecast in.csv --levels region,state --time week --target cases --per people", 6),
        ("reconcile in.csv --levels state --total CA --time week --support count", 90),
        ("backtest in.csv --levels region,state --time week --target cases --methods conditioning,blend", 8),
    ],
)
def test_the_manuals_commands_still_run(command, rows):
    places = pl.DataFrame({"region": ["West", "West", "East"], "state": ["CA", "OR", "NY"]})
    table = places.join(pl.DataFrame({"week": range(1, 31)}), how="cross")
    table = table.with_columns(cases=np.random.default_rng(1).poisson(20, 90), people=1000)
    table.with_columns(**{"0.1": 8, "0.5": pl.col("cases") + 8, "0.9": 60}).write_csv("in.csv")
    assert main([*command.split(), "-q", "-o", "out.csv"]) == 0
    assert len(pl.read_csv("out.csv")) == rows


def assert_has_the_numbers_of(name, distribution, continuous_error):
    got, expected = np.array(released.summary(distribution)), np.array(NUMBERS[name])
    error = 1e-7 if np.all(distribution.is_count) else continuous_error
    assert_allclose((got - expected) / expected[:, 1:2], 0, atol=error, err_msg=name)


def test_named_methods_and_models_keep_their_numbers():
    for name, distribution in released.results().items():
        # A CDF may move by its tolerance of 1e-5, which is 1e-4 sd at the 5% quantile.
        assert_has_the_numbers_of(name, distribution, 2e-4)


def test_saved_files_open_with_the_same_numbers():
    paths = sorted(FOLDER.glob("*.tiltcast"))
    assert len(paths) == 3
    for path in paths:
        assert released.summary(tc.Forecast.load(path)) == pytest.approx(
            np.array(NUMBERS[path.stem.replace("-", " ")]), rel=1e-12
        )


def test_pickled_distributions_and_forecasts_load(unpickled):
    for name, distribution in unpickled["distributions"].items():
        assert_has_the_numbers_of(name, distribution, 2e-4)
    forecast = unpickled["distributions"]["projection on crossed"]
    draws = forecast.sample(20, seed=1)
    assert_array_equal(forecast.hierarchy.aggregate(draws[-4:]), draws)


def test_pickled_models_load(unpickled):
    for name, fitted in unpickled["fitted"].items():
        assert_has_the_numbers_of(name, fitted.forecast(3), 1e-7)
    counts, rates = unpickled["models"]
    assert_allclose(counts.fit(np.full((1, 30), 4.0)).forecast(1).mean(), 4, rtol=1e-3)
    assert isinstance(rates, tc.models.LogitARIMA)


def test_other_pickles_load(unpickled):
    assert unpickled["hierarchies"] == {name: problem[0] for name, problem in released.problems().items()}
    assert unpickled["diagnostics"].status.tolist() == ["ok", "ok"]
    assert "conditioning" in str(unpickled["backtest"])
    kinds = [tc.InputError, tc.LimitError, tc.UnreachableError, tc.UnreachableWarning]
    assert list(map(type, unpickled["errors"])) == kinds
    assert unpickled["functions"] == {name: getattr(tc, name) for name in unpickled["functions"]}
