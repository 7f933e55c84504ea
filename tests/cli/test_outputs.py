import sys
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from matplotlib.figure import Figure
from rich.cells import cell_len
from tiltcast._backtest import progress
from tiltcast._cli.console import fitted
from tiltcast._cli.pictures import backtest_figure, forecast_figure
from tiltcast._files.read import Dialect, Table
from tiltcast._files.write import write_table

SALES = "--levels region,shop --time date --target sold --where item=tea"


def result(name, draws=0):
    numbers = [
        "mean",
        "sd",
        "q0.05",
        "q0.25",
        "q0.5",
        "q0.75",
        "q0.95",
        *(f"draw_{k + 1}" for k in range(draws)),
    ]
    keys = {"unique_id": ["Total", f"Midlands/{name}"], "region": [None, "Midlands"], "town": [None, name]}
    return pl.DataFrame(keys | {"week": date(2025, 3, 1)} | dict.fromkeys(numbers, 123456.7))


@pytest.mark.parametrize("room", [30, 60, 80, 132])
@pytest.mark.parametrize(
    "frame", [result("Derby"), result("Royal Leamington Spa" * 4, 50), result("東京都" * 9)]
)
def test_a_table_fits_its_terminal_and_says_what_it_lacks(frame, room):
    lines = fitted(frame, room, ["region", "town"])
    assert max(map(cell_len, lines)) <= room
    assert "mean" in lines[0].split()
    assert frame["town"][1][-3:] in lines[3]
    hidden = set(frame.columns) - set(lines[0].split()) - {"region", "town"}
    assert bool(hidden) == ("--output" in "".join(lines))


def test_the_interval_outlasts_the_inner_quantiles():
    header = fitted(result("Derby"), 70, ["region", "town"])[0].split()
    assert header == ["unique_id", "week", "mean", "sd", "q0.05", "q0.5", "q0.95"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_column_names_never_become_formulas(tmp_path, suffix):
    names, path = ["=1+1", "@SUM(A1)", "-A1", "+B2", "-5"], tmp_path / f"out{suffix}"
    write_table(pl.DataFrame(dict.fromkeys(names, "a")), str(path))
    if suffix == ".xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(path).active[1]} == {"s"}
    else:
        assert path.read_text().replace(",", "\t").split()[:5] == ["'=1+1", "'@SUM(A1)", "'-A1", "'+B2", "-5"]
    assert Table(str(path), Dialect()).columns == names


@pytest.mark.parametrize(
    ("line", "example", "name", "mark"),
    [
        (f"forecast {SALES} --horizon 3", "sales", "a.png", b"\x89PNG"),
        (f"backtest {SALES} --origins 2 --scores crps", "sales", "a.pdf", b"%PDF"),
        ("reconcile --levels state --total US --time week --support count", "base", "a.svg", b"<?xml"),
    ],
)
def test_each_command_can_draw(command, line, example, name, mark):
    assert command(f"{line} --plot {name}", tc.example(example)).out.count("\n") > 3
    assert Path(name).read_bytes().startswith(mark)
    assert "must end in one of .png" in command(f"{line} --plot a.doc absent.csv", status=1).err


def test_the_pictures_show_the_result():
    sales = pl.read_csv(tc.example("sales"), try_parse_dates=True).filter(item="tea")
    keys = {"hierarchy": ["region", "shop"], "time": "date", "target": "sold"}
    forecast = tc.forecast(sales, horizon=2, **keys)
    top = forecast_figure(forecast).axes[0]
    assert top.get_title("left") == "Total"
    assert top.lines[-1].get_ydata().tolist() == forecast.select("Total").quantile(0.5)["q0.5"].to_list()
    scores = tc.backtest_frame(sales, origins=2, scores=["crps"], methods=["base", "blend"], **keys)
    dots = backtest_figure(scores, []).axes[0].lines[-1]
    assert dots.get_xdata().tolist() == scores.filter(method="blend")["ratio"].to_list()


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_a_tree_is_coloured_by_label(kind):
    tree = tc.Hierarchy.from_children({"farm": ["hens", "geese"]})
    ax = tc.plot.tree(tree, kind({"geese": 1, "farm": 7, "hens": 6}), ax=Figure().subplots())
    assert ax.collections[1].get_array().tolist() == [7, 6, 1]
    with pytest.raises(tc.InputError, match="no nodes: 'ducks'"):
        tc.plot.tree(tree, kind({"ducks": 1, "farm": 7, "hens": 6}))


@pytest.mark.parametrize("has_rich", [True, False])
def test_progress_is_counted_with_or_without_rich(monkeypatch, capsys, has_rich):
    if not has_rich:
        monkeypatch.setitem(sys.modules, "rich", None)
    assert list(progress.with_progress("abcd", 4, True)) == list("abcd")
    shown = capsys.readouterr().err
    assert ("4/4" in shown, "━" in shown) == (True, has_rich)


def test_an_example_is_printed_as_it_is(command):
    assert command("example base").out == tc.example("base").read_text()
