import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from pandas.testing import assert_frame_equal
from tiltcast._frames import distinct, grid

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2024-01-01", periods=28)
COUNTS = np.random.default_rng(5).poisson([40, 25, 10], (28, 3))
WIDE = pd.DataFrame(COUNTS, DAYS.rename("ds"), ["ash", "elm", "oak"])
LONG = WIDE.reset_index().melt("ds", var_name="yard", value_name="y")
LIBRARIES = [pd.DataFrame.copy, pl.from_pandas, lambda frame: pl.from_pandas(frame).to_arrow()]


def series(result, node="Total"):
    return nw.from_native(result).filter(nw.col("unique_id") == node)["y"].to_list()


def summed(frame, hierarchy="yard", node="Total", **options):
    return series(tc.aggregate_frame(frame, hierarchy, **options), node)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("kind", [str, "category"])
@pytest.mark.parametrize("order", ["yard", "ds", "y"])
def test_a_table_read_in_pieces_is_the_same(monkeypatch, library, kind, order):
    frame = pd.concat(
        [LONG.drop(index=range(28, 33)).assign(site=site, y=LONG["y"] * site) for site in (1, 2)]
    )
    frame = library(frame.dropna().astype({"yard": kind}).sort_values(order, kind="stable"))
    monkeypatch.setattr(distinct, "_CHUNK_ROWS", 37)
    monkeypatch.setattr(grid, "_BLOCK_CELLS", 12)
    expected = COUNTS.sum(axis=1) - COUNTS[:, 1] * (np.arange(28) < 5)
    assert summed(frame, by="site") == [*expected, *(2 * expected)]


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_column_for_each_series(library):
    wide, total = library(WIDE.reset_index()), COUNTS.sum(axis=1).tolist()
    assert summed(wide, ["ash", "elm", "oak"]) == total
    assert summed(wide, {"all": ["ash", "oak"]}, "all") == COUNTS[:, [0, 2]].sum(axis=1).tolist()
    with pytest.warns(UserWarning, match="read as wide, with a column for each yard: 'ash', 'elm', 'oak'"):
        assert summed(wide) == total


def test_numbered_levels_of_a_long_table_are_not_series():
    numbered = LONG.assign(zone=1, yard=LONG.index // 28).rename(columns={"y": "felled"})
    with pytest.raises(tc.InputError, match="no column 'y'"):
        summed(numbered, ["zone", "yard"])


@pytest.mark.parametrize("library", LIBRARIES[:2])
@pytest.mark.parametrize(
    ("names", "first"),
    [
        (DAYS.astype(str), "2024-01-01"),
        ([f"{day.month}/{day.day}/24" for day in DAYS], "2024-01-01"),
        ([str(year) for year in range(1990, 2018)], "1990"),
        ([f"d_{step}" for step in range(1, 29)], "1"),
        ([f"2024-W{week:02}" for week in range(1, 29)], "2024-W01"),
    ],
)
def test_a_column_for_each_time(library, names, first):
    wide = pd.DataFrame(COUNTS.T, columns=list(names)).assign(yard=WIDE.columns, latitude=51.5)
    wide[names[-1]] = np.nan
    result = tc.aggregate_frame(library(wide), "yard")
    assert series(result) == COUNTS.sum(axis=1)[:-1].tolist()
    assert str(result["ds"][0]).startswith(first)


def test_a_row_for_each_year_and_a_column_for_each_month():
    table = pd.DataFrame(
        np.arange(24.0).reshape(2, 12) % 5,
        columns=pd.date_range("2023", periods=12, freq="MS").strftime("%b"),
    )
    table.iloc[1, 9:] = np.nan
    result = tc.aggregate_frame(table.assign(Year=[2023, 2024], yard="ash"), "yard")
    assert series(result) == [month % 5 for month in range(21)]
    assert result["ds"].max() == pd.Timestamp("2024-09-01")


@pytest.mark.parametrize(
    ("name", "periods", "last"),
    [
        ("week", [51, 52, 1, 2], "2024-W02"),
        ("period", ["W51", "W52", "W01", "W02"], "2024-W02"),
        ("month", [11, 12, 1, 2], "2024-02-01"),
        ("period", ["November", "December", "January", "February"], "2024-02-01"),
        ("period", ["Q3", "Q4", "Q1", "Q2"], "2024-04-01"),
        ("week", [11, 12, 13, 14], "14"),  # which run on through the new year
    ],
)
def test_a_year_column_beside_the_time(name, periods, last):
    frame = pl.DataFrame({"yard": "ash", "Year": [2023, 2023, 2024, 2024], name: periods, "y": [4, 3, 5, 1]})
    result = tc.aggregate_frame(frame.reverse(), "yard", time=name)
    assert (series(result), str(result[name][-1])) == ([4, 3, 5, 1], last)


def test_a_year_that_describes_a_series_is_not_its_time():
    cars = pl.DataFrame(
        {"yard": list("aaabbb"), "model_year": [2019] * 3 + [2021] * 3, "week": [1, 2, 3] * 2, "y": 2}
    )
    assert tc.aggregate_frame(cars, "yard", time="week").rows()[:3] == [
        ("Total", week, 4) for week in (1, 2, 3)
    ]


def test_numbers_that_start_again_each_year_must_say_what_they_are():
    frame = pl.DataFrame({"yard": "ash", "year": [2023, 2023, 2024, 2024], "ds": [7, 8, 1, 2], "y": 1})
    with pytest.raises(tc.InputError, match="'ds' starts again with each 'year'"):
        summed(frame)


def events(days, zone=None, seed=3):
    rng = np.random.default_rng(seed)
    offsets = rng.integers(0, days, 40 * days) * 86_400 + rng.integers(8 * 3600, 22 * 3600, 40 * days)
    times = (pd.Timestamp("2024-02-26") + pd.to_timedelta(offsets, "s")).tz_localize(zone)
    yards = rng.choice(["ash", "elm", "oak"], len(times), p=[0.8, 0.19, 0.01])
    return pd.DataFrame({"yard": yards, "ds": times, "y": rng.integers(1, 5, len(times))})


@pytest.mark.parametrize("zone", [None, "America/Denver"])
@pytest.mark.parametrize("round_to", ["s", "min", "h", "D"])
@pytest.mark.parametrize(("every", "rule"), [("day", "D"), ("week", "W-SUN")])
def test_a_log_is_summed(zone, round_to, every, rule):
    log = events(35, zone)
    log["ds"] = log["ds"].dt.floor(round_to)
    result = tc.aggregate_frame(log, "yard", every=every, missing="zero")
    for node, rows in [("Total", log), ("elm", log[log["yard"] == "elm"])]:
        assert series(result, node) == rows.set_index("ds")["y"].resample(rule).sum().tolist()
    assert result["ds"][0] == pd.Timestamp("2024-02-26", tz=zone)


def test_a_day_without_an_event_is_no_gap_in_a_week():
    log = events(35).query("yard != 'oak'")
    log = log[(log["yard"] == "ash") | (log["ds"].dt.day % 3 == 0)]
    assert summed(log, every="week") == log.set_index("ds")["y"].resample("W-SUN").sum().tolist()


def test_a_log_that_was_cut_at_noon_loses_its_last_day():
    log = events(20)
    whole = summed(log, every="day", missing="zero")
    assert summed(log[log["ds"] < "2024-03-16 12:00"], every="day", missing="zero") == whole[:-1]


def test_a_log_without_every_is_told_of_it():
    for log in (events(9), events(9).assign(ds=lambda log: log["ds"].dt.floor("D"))):
        with pytest.raises(tc.InputError, match="log of events, set `every`"):
            summed(log)


def test_repeats_that_are_no_log_are_pointed_out():
    with pytest.warns(UserWarning, match="Each series has 2 rows at a time"):
        assert sum(summed(pd.concat([LONG, LONG]), every="week")) == 2 * COUNTS.sum()
    with pytest.warns(UserWarning, match="duplicate rows for 'ash' at 2024-01-04"):
        assert sum(summed(pd.concat([LONG, LONG[3:4]]), every="week")) == COUNTS.sum() + COUNTS[3, 0]


def running(counts):
    return pd.DataFrame({"yard": "ash", "ds": range(len(counts)), "y": counts})


@pytest.mark.parametrize("start", [0, 100_000])
def test_running_totals_are_noticed_and_differenced(start):
    totals = LONG.assign(y=start + LONG.groupby("yard")["y"].cumsum())
    with pytest.warns(UserWarning, match="running totals.*`cumulative`"):
        summed(totals)
    assert_frame_equal(
        tc.aggregate_frame(totals, "yard", cumulative=True),
        tc.aggregate_frame(LONG.query("ds > '2024-01-01'"), "yard"),
    )
    weekly = summed(totals, cumulative=True, every="week")
    assert weekly == COUNTS[7:].reshape(3, -1).sum(axis=1).tolist()


def test_a_population_is_not_taken_for_a_running_total():
    people = (5e6 * 1.01 ** np.arange(60) + np.random.default_rng(1).normal(0, 9e3, 60)).round()
    assert summed(running(people)) == people.tolist()


def test_corrections_and_fresh_starts_of_running_totals():
    with pytest.warns(UserWarning, match="falls by 4 for 'ash' at 2"):
        assert summed(running([50, 60, 56, 58, 65]), cumulative=True) == [10, 0, 2, 7]
    with pytest.warns(UserWarning, match="falls by 60"):
        assert summed(running([50, 60, 0, 72, 80]), cumulative=True) == [10, 0, 12, 8]
    assert summed(running([50, 60, 71, 9, 20]), cumulative=True) == [10, 11, 9, 11]
    assert summed(running([50, 60, np.nan, 66]), cumulative=True, missing="zero") == [10, 0, 6]
    late = pd.concat([running([5, 7, 9, 12]), running([0, 0, 3, 4])[2:].assign(yard="elm")])
    assert summed(late, cumulative=True) == [2, 5, 4]


def test_a_published_total_gives_way_to_its_parts_if_it_is_close():
    total = COUNTS.sum(axis=1)

    def with_total(values):
        return pd.concat([LONG, pd.DataFrame({"yard": "Sum", "ds": DAYS, "y": values})])

    close = with_total(total + 2 * (DAYS.day == 9) - (DAYS.day == 20))
    with pytest.warns(
        UserWarning, match=f"2024-01-09 is {total[8] + 2}, but its parts sum to {total[8]}, the widest of 2"
    ):
        assert summed(close, node="Sum", total="Sum") == total.tolist()
    with pytest.warns(UserWarning, match="'Sum' all but equals the sum of the other series"):
        summed(close)
    with pytest.raises(tc.InputError, match="differ by more than 5%"):
        summed(with_total(total + 20), total="Sum")


def test_a_total_label_for_each_crossed_column():
    cells = pd.concat([LONG.assign(grade="A"), LONG.assign(grade="B", y=2 * LONG["y"])])
    table = pd.concat([cells, cells.assign(yard="Forest")])
    table = (
        pd.concat([table, table.assign(grade="Any")]).groupby(["yard", "grade", "ds"], as_index=False).sum()
    )
    levels, total = [["yard"], ["grade"]], ["Forest", "Any"]
    assert summed(table, levels, "Forest", total=total) == (3 * COUNTS.sum(axis=1)).tolist()
    ahead = tc.forecast_frame(table, levels, total=total, method="convolution")
    assert ahead.loc[0, ["yard", "grade"]].tolist() == total
    with pytest.raises(tc.InputError, match="No row has the `total` label 'All'"):
        summed(table, levels, total=["Forest", "All"])


def test_a_series_without_any_value_is_left_out_aloud():
    with pytest.warns(UserWarning, match="no value at all for 'yard=elm'"):
        assert (
            summed(LONG.assign(y=LONG["y"].where(LONG["yard"] != "elm")))
            == (COUNTS[:, 0] + COUNTS[:, 2]).tolist()
        )
