import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import tiltcast as tc
from tiltcast.models import CountAutoregression
from tiltcast.models._smoothing.context import in_hierarchy

HIERARCHY, HISTORY = tc.simulate.counts(60, seed=1)


class Recorder:
    """A user's model: Poisson at the average. It keeps what it was shown."""

    def __init__(self):
        self.seen = []

    def fit(self, y, regressors=None):
        self.seen.append((y, regressors))
        return Average(np.nanmean(y, axis=1))


class Average:
    def __init__(self, means):
        self.means = means

    def forecast(self, horizon, regressors=None):
        return tc.Poisson(np.tile(self.means[:, None], horizon))


@pytest.mark.parametrize(("window", "starts"), [(None, [0, 0, 0]), (10, [39, 43, 47]), (50, [0, 3, 7])])
def test_no_future_value_reaches_a_fit(window, starts):
    model, clock = Recorder(), np.tile(np.arange(60.0), (4, 1))
    result = tc.backtest(
        HIERARCHY, clock, model, horizon=3, origins=3, stride=4, window=window, regressors=clock[0]
    )
    assert result.origins == (49, 53, 57)
    for (y, regressors), start, origin in zip(model.seen, starts, result.origins, strict=True):
        assert y[1].tolist() == regressors[:, 0].tolist() == list(range(start, origin))
        assert y.base is None
    assert result.actual[1].tolist() == [[49, 50, 51], [53, 54, 55], [57, 58, 59]]


def test_changing_the_future_changes_no_forecast():
    changed = HISTORY.copy()
    changed[:, 50:] *= 3
    before, after = (
        tc.backtest(HIERARCHY, y, origins=[50, 51], horizon=2).means["blend"] for y in (HISTORY, changed)
    )
    np.testing.assert_array_equal(before[:, 0], after[:, 0])
    assert (before[:, 1] != after[:, 1]).all()


def test_the_table_matches_a_loop_written_out():
    losses, held = {"convolution": [], "blend": []}, []
    for origin in range(47, 59):
        base, actual = (
            CountAutoregression().fit(HISTORY[:, :origin]).forecast(2),
            HISTORY[:, origin : origin + 2],
        )
        for method, found in losses.items():
            forecast = tc.reconcile(HIERARCHY, base[1:], base[:1], method=method)
            found.append(tc.scores.crps(actual, forecast)[1:].mean())
        held.append(tc.scores.coverage(actual, forecast, 0.5)[1:])
    result = tc.backtest(
        HIERARCHY, HISTORY, CountAutoregression(), methods=list(losses), origins=12, horizon=2, coverage=0.5
    )
    row = result.rows()[3]
    assert row[:3] == ("crps", HIERARCHY.levels[-1], "blend")
    mean = np.mean(losses["blend"])
    pvalue = tc.scores.diebold_mariano(losses["blend"], losses["convolution"], 2).pvalue
    assert row[3:] == pytest.approx((mean, mean / np.mean(losses["convolution"]), np.mean(held), pvalue))
    assert result.rows(benchmark="blend")[2].ratio == pytest.approx(1 / row.ratio)
    assert f"{row.ratio:.3f}" in str(result).splitlines()[7]
    for backend in ("pandas", "polars"):
        assert list(result.to_frame(backend)["value"]) == [row.value for row in result.rows()]


def test_only_the_default_and_mint_take_the_models_residuals():
    fitted = in_hierarchy(tc.models.Smoothing(), HIERARCHY).fit(HISTORY[:, :50])
    base = fitted.forecast(2)
    arguments = HIERARCHY, base[1:], base[:1]
    expected = {
        "default": tc.reconcile(*arguments, residuals=fitted.residuals),
        "projection": tc.reconcile(*arguments, method="projection"),
        "mint_shrink": tc.baselines.mint(*arguments, fitted.residuals),
        "mint_ols": tc.baselines.mint(*arguments, weights="ols"),
    }
    result = tc.backtest(HIERARCHY, HISTORY, methods=list(expected), origins=[50], horizon=2)
    for method, forecast in expected.items():
        np.testing.assert_allclose(result.means[method][:, 0], forecast.mean())


def test_the_default_is_compared_unless_it_would_repeat_blend():
    usual = ("base", "convolution", "blend")
    assert tc.backtest(HIERARCHY, HISTORY, origins=1).methods == (*usual, "default")
    assert tc.backtest(HIERARCHY, HISTORY, CountAutoregression(), origins=1).methods == usual


def test_every_score_baseline_and_custom_function_runs():
    methods = {
        "exact": "conditioning",
        "sampled": "buis",
        "own": lambda h, b, u: tc.reconcile(h, b, u, method="conditioning"),
    }
    scores = {name: name for name in ("crps", "brier", "log_score", "interval", "energy", "variogram")}
    scores["error"] = lambda actual, forecast: np.abs(actual - forecast.mean())
    result = tc.backtest(HIERARCHY, HISTORY, CountAutoregression(), methods=methods, scores=scores, origins=4)
    for row in result.rows():
        assert row.ratio == pytest.approx(1, abs=0.1 if row.method == "sampled" else 0)
    np.testing.assert_allclose(result.scores["error"]["own"], np.abs(result.actual - result.means["exact"]))


def test_proportions_with_weights_that_change():
    _, rates = tc.simulate.proportions(30, seed=1)
    share = np.linspace(0.2, 0.8, 30)
    hierarchy = tc.Hierarchy.from_children({"all": ["a", "b"]}, weights={"a": share, "b": 1 - share})
    result = tc.backtest(hierarchy, rates[1:], methods=["convolution", "logit_mint"], origins=[20], horizon=2)
    total, a, b = result.means["convolution"][:, 0]
    np.testing.assert_allclose(total, share[20:22] * a + (1 - share[20:22]) * b)
    np.testing.assert_allclose(result.means["logit_mint"], result.means["convolution"], rtol=0.05)


def test_missing_outcomes_are_left_out():
    leaves = HISTORY[1:].copy()
    leaves[0, :30] = leaves[1, 57] = np.nan
    result = tc.backtest(HIERARCHY, leaves, origins=6)
    assert np.isnan(result.scores["energy"]["blend"][:, 0]).tolist() == [False] * 3 + [True] + [False] * 2
    assert np.isfinite([row.value for row in result.rows()]).all()


def run(executor=None):
    return tc.backtest(HIERARCHY, HISTORY, origins=5, horizon=2, executor=executor)


def assert_as_in_one_process(executor):
    np.testing.assert_equal(pickle.loads(pickle.dumps(run(executor))).rows(), run().rows())


def test_threads_and_processes_give_the_same_result():
    with ThreadPoolExecutor(2) as executor:
        assert_as_in_one_process(executor)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_as_in_one_process(executor)
        with pytest.raises(tc.InputError, match="At origin 59, in method 'logit_mint'"):
            tc.backtest(
                HIERARCHY, HISTORY, CountAutoregression(), methods="logit_mint", origins=1, executor=executor
            )


def test_a_dask_cluster_gives_the_same_result():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        assert_as_in_one_process(client.get_executor())


def test_progress_goes_to_stderr_and_only_when_wanted(capsys):
    run()
    assert capsys.readouterr() == ("", "")
    tc.backtest(HIERARCHY, HISTORY, origins=3, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "3/3" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": HISTORY.T}, "4 or 5 rows"),
        ({"model": CountAutoregression(), "methods": "mint_shrink"}, "'mint_shrink'.*needs residuals"),
        (
            {"history": np.where(np.arange(60) < [[0], [55], [0], [0]], np.nan, 1)},
            "no history to fit for 'Total', 'B'",
        ),
        ({"model": CountAutoregression}, "object with a fit method"),
        ({"methods": ["blnd"]}, "'blend'.*not.*'blnd'"),
        ({"methods": {"own": lambda h, b, u: b}}, r"method 'own'.*shaped \(5, 1\)"),
        ({"scores": {"own": lambda actual, forecast: 0}}, "score 'own' must be shaped"),
        ({"benchmark": "buis"}, "not among the methods"),
        ({"origins": 60}, "room for 59"),
        ({"origins": [0, 60]}, "from 1 to 59"),
        ({"horizon": 60}, "too short"),
        ({"regressors": [1, 2]}, "regressors must be shaped"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tc.InputError, match=message):
        tc.backtest(**{"hierarchy": HIERARCHY, "history": HISTORY, **options})


def test_the_demo_needs_no_optional_package():
    blocked = ["pandas", "polars", "pyarrow", "rich", "click", "statsforecast", "matplotlib", "tqdm"]
    code = f"import sys; sys.modules.update(dict.fromkeys({blocked}))\n"
    code += "from tiltcast._cli.demo import run_demo; print(run_demo())"
    text = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    means = {line.split()[0]: line.split()[2] for line in text.splitlines() if " to " in line}
    assert float(means["Total"]) == pytest.approx(float(means["North"]) + float(means["South"]), abs=0.011)
    assert "blend" in text.partition("energy")[2]
