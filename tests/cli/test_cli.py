import io
import re
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from tiltcast._cli import console

BASE = "week,area,mean,size\n2024-01-13,US,12.5,4\n2024-01-13,007,2.5,3\n2024-01-13,=1+1,4,inf\n"
RECONCILE = "reconcile base.csv --levels area --total US --time week"


@pytest.fixture
def run(command, tmp_path):
    (tmp_path / "base.csv").write_text(BASE)
    return command


def table(output, **options):
    return pl.read_csv(io.StringIO(output.out), **options)


def test_syphilis_history_to_a_forecast_table(run, data_dir):
    options = "--levels region,state --time week_ending --target cases --horizon 2 --lags 2 -o out.parquet"
    run(f"forecast {options}", data_dir / "syphilis.csv")
    history = pl.read_csv(data_dir / "syphilis.csv", try_parse_dates=True)
    model = tc.models.CountAutoregression(lags=2)
    expected = tc.forecast_frame(
        history, ["region", "state"], time="week_ending", target="cases", horizon=2, model=model
    )
    result = pl.read_parquet("out.parquet")
    assert_frame_equal(result, expected, check_dtypes=False)
    assert result.height == 2 * 62
    assert result.drop_nulls("state")["mean"].sum() == pytest.approx(result["mean"][:2].sum())


def test_infant_deaths_to_rates(run, data_dir):
    options = "--levels state,sex --time year --target deaths --per infants"
    result = table(run(f"forecast {options}", data_dir / "infant_deaths.csv"))
    assert (result.height, set(result["year"])) == (25, {2004})
    assert 0.003 < result["q0.05"][0] < result["mean"][0] < result["q0.95"][0] < 0.007
    latest = pl.read_csv(data_dir / "infant_deaths.csv").filter(year=2003)
    leaves = result.join(latest, on=["state", "sex"])
    assert np.average(leaves["mean"], weights=leaves["infants"]) == pytest.approx(result["mean"][0], rel=1e-5)


def test_flu_quantiles_are_reconciled(run, data_dir):
    options = "--levels node --total US --time week_ending --support count"
    result = table(run(f"reconcile {options}", data_dir / "flu_quantiles.csv"))
    assert result.height == 57 * 53
    areas = result.filter(pl.col("node") != "US").group_by("week_ending").agg(pl.col("mean").sum())
    assert_allclose(areas.sort("week_ending")["mean"], result.filter(node="US")["mean"], rtol=1e-6)


def test_a_backtest_and_a_hierarchy_from_another_file(run, data_dir):
    history, keys = data_dir / "syphilis.csv", "--levels region,state --time week_ending"
    scores = table(
        run(f"backtest {keys} --target cases --origins 3 --methods base,blend --scores crps", history)
    )
    assert scores["method"].to_list() == ["base", "blend"] * 3
    base = data_dir / "syphilis_base.csv"
    result = table(run(f"reconcile {keys} --id node --hierarchy", history, base, "--total", "United States"))
    assert (result.height, result["node"][-1]) == (62 * 26, "W.S. Central/Texas")


@pytest.mark.parametrize(
    "structure",
    ["Parent;Child\nUS;007\nUS;=1+1\n", "unique_id,007,=1+1\nUS,1,1\n007,1,0\n=1+1,0,1\n"],
)
def test_hierarchy_files(run, tmp_path, structure):
    (tmp_path / "h.csv").write_text(structure)
    result = table(run("reconcile base.csv --hierarchy h.csv --id area --time week"))
    assert_frame_equal(result, table(run(RECONCILE)).drop("unique_id"))


def test_a_file_as_people_save_it_and_standard_input(run, tmp_path, monkeypatch):
    clean = run(RECONCILE).out
    assert [line.split(",")[0] for line in clean.splitlines()] == ["unique_id", "US", "007", "'=1+1"]
    untidy = (
        BASE.replace(",", ";").replace(".", ",").replace("2024-01-13", "13.01.2024").replace("mean", " MEAN")
    )
    (tmp_path / "base.csv").write_text("Forecasts\n\n" + untidy, encoding="utf-16")
    assert run(RECONCILE).out == clean
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(BASE.encode())))
    assert run(RECONCILE.replace("base.csv", "-")).out == clean


@pytest.mark.parametrize("name", ["out.xlsx", "out.tsv", "out.parquet"])
def test_its_own_long_output_can_be_read_again(run, name):
    run(f"{RECONCILE} --layout long -o {name}")
    again = table(run(f"{RECONCILE.replace('base.csv', name)} --support count --method convolution"))
    assert again[1:].select("area", "q0.5").equals(table(run(RECONCILE))[1:].select("area", "q0.5"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (RECONCILE.replace("base", "absent"), "absent.csv: No such file"),
        (RECONCILE.replace("base.csv", "."), "directory|denied"),
        (RECONCILE.replace("area", "state"), "no column 'state'"),
        (RECONCILE + " --model size", "incomplete|support"),
        (RECONCILE + " -o out.txt", "must end in"),
        (RECONCILE + " -o absent/out.csv", "no folder"),
        (RECONCILE + " -o base.csv", "overwrite the input"),
        (RECONCILE + " --dates sideways", "--dates must be"),
        ("reconcile base.csv", "--levels"),
        (RECONCILE + " --model mean --weight size", "set --support"),
        ("forecast base.csv --levels area", "Set --time to one of 'week'"),
        ("forecast base.csv --levels area --time week --target mean --per size --lags 2", "--lags is for"),
        ("forecast base.csv --levels area --time week --target mean -o out.csv", "more than one time"),
    ],
)
def test_an_error_is_one_sentence_and_nothing_is_written(run, tmp_path, line, message):
    output = run(line, status=1)
    assert re.fullmatch(f"Error: .*({message}).*\n", output.err)
    assert (output.out, [path.name for path in tmp_path.iterdir()]) == ("", ["base.csv"])


@pytest.mark.parametrize("name", ["", "reconcile", "forecast", "backtest", "demo"])
def test_help_has_examples(run, name):
    assert f"  tiltcast {name}" in run(f"{name} --help").out.partition("Example")[2]


def test_a_wrong_option_exits_with_2(run):
    assert "--support" in run(f"{RECONCILE} --support some", status=2).err


def test_a_terminal_gets_an_aligned_table_and_a_spinner(run, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for stream in [sys.stdout, sys.stderr]:
        monkeypatch.setattr(stream, "isatty", lambda: True)
    output = run(RECONCILE)
    assert output.out.splitlines()[0].split()[:4] == ["unique_id", "area", "week", "mean"]
    assert "Reconciling 3 rows" in output.err
    assert run(f"{RECONCILE} --quiet").err == ""


def test_a_log_hears_of_long_stages_only(capsys, monkeypatch):
    with console.stage("Short", quiet=False):
        pass
    monkeypatch.setattr(console, "_SECONDS_BEFORE_PROGRESS", 0)
    with console.stage("Long", quiet=False):
        for _ in range(1000):
            if logged := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert logged.startswith("Long...")


def without_extras(*arguments):
    absent = ["click", "rich", "polars", "pandas", "pyarrow", "matplotlib", "statsforecast"]
    code = f"import runpy, sys; sys.modules.update(dict.fromkeys({absent}))\n"
    code += "runpy.run_module('tiltcast', run_name='__main__')"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_the_plain_install_runs_the_demo_and_says_how_to_get_the_rest():
    demo, other = without_extras("demo"), without_extras("forecast", "cases.csv")
    assert (demo.returncode, demo.stderr) == (0, "")
    assert "blend" in demo.stdout
    assert other.returncode == 1
    assert other.stderr.endswith("pip install 'tiltcast[cli]'\n")
