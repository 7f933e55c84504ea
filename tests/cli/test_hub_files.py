"""A hub's file at the command line."""

from pathlib import Path

import polars as pl
import pytest
import tiltcast as tc
from hub_tables import ADMISSIONS, whole_file
from polars.testing import assert_frame_equal
from tiltcast._cli import main

KEYS = "--levels location --total US --time target_end_date --by reference_date,target --support count"


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole_file().write_csv("hub.csv", null_value="NA")
    with pytest.warns(UserWarning, match="Not reconciled"):
        return tc.reconcile_frame(whole_file(), layout="hub")


@pytest.mark.parametrize("options", ["", f"{KEYS} --layout hub"])
def test_only_the_counts_change_and_they_are_written_as_whole_numbers(expected, options, capsys):
    assert main(["reconcile", "hub.csv", *options.split(), "-o", "out.csv"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Warning: Not reconciled")
    given, written = (pl.read_csv(name, infer_schema=False) for name in ("hub.csv", "out.csv"))
    assert_frame_equal(written.drop("value"), given.drop("value"))
    assert written["value"].cast(pl.Float64).equals(expected["value"])
    assert written.filter(target=ADMISSIONS)["value"].str.contains(r"^\d+$").all()


@pytest.mark.parametrize("source", ["hub.csv", "hub.parquet"])
def test_parquet_comes_out_with_the_hub_s_types(expected, source):
    whole_file().write_parquet("hub.parquet")
    assert main(["reconcile", source, "-o", "out.parquet"]) == 0
    assert_frame_equal(pl.read_parquet("out.parquet"), expected)


def test_a_file_saved_by_a_spreadsheet_comes_out_as_the_hub_wants_it(expected):
    table = whole_file().with_columns(pl.col("output_type_id").str.replace(".", ",", literal=True))
    table.write_csv("saved.csv", separator=";", decimal_comma=True, date_format="%d.%m.%Y", include_bom=True)
    for name in ("hub", "saved"):
        assert main(["reconcile", f"{name}.csv", "-o", f"{name}-out.csv"]) == 0
    saved, clean = (pl.read_csv(f"{name}-out.csv", null_values=["NA"]) for name in ("saved", "hub"))
    assert_frame_equal(saved, clean)


def test_a_file_with_nothing_to_reconcile_comes_back_as_it_is(expected, capsys):
    whole_file().filter(output_type="pmf").write_csv("pmf.csv")
    assert main(["reconcile", "pmf.csv", "-o", "out.csv"]) == 0
    assert Path("out.csv").read_text() == Path("pmf.csv").read_text()
    assert main(["reconcile", "pmf.csv", "--layout", "long"]) == 1
    assert capsys.readouterr().err.count("their output_type is pmf") == 2


def test_another_file_needs_its_levels_and_has_no_hub_layout(expected, capsys):
    Path("base.csv").write_text("shop,mean\n,5\na,2\n")
    assert main(["reconcile", "base.csv"]) == 1
    assert "--levels" in capsys.readouterr().err
    assert main(["reconcile", "base.csv", "--levels", "shop", "--layout", "hub"]) == 1
    assert "--layout hub needs a hub's rows" in capsys.readouterr().err
