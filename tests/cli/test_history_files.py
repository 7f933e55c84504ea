"""Each file holds the same history in another shape, so the forecasts must be the same too."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

DAYS = pd.date_range("2024-01-15", periods=30)
COUNTS = np.random.default_rng(8).poisson([[30], [12], [50]], (3, 30))
NAMES = ["Alba", "Korea, South", "Mira"]
WIDE = pd.DataFrame(COUNTS, pd.Index(NAMES, name="place"), DAYS.rename("day"))
LONG = WIDE.stack().rename("n").reset_index()
KEYS = "--levels place --time day --target n"


@pytest.fixture
def forecast(command):
    def run(content, options, *more, status=0):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        Path("in").write_bytes(content.encode() if isinstance(content, str) else content)
        output = command(f"forecast in --lags 1 --method convolution {options}", *more, status=status)
        return output.err if status else pd.read_csv(io.StringIO(output.out)).assign(said=output.err)

    return run


@pytest.fixture
def means(forecast):
    return forecast(LONG, KEYS)["mean"].tolist()


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"{name}.csv", content)
    return packed.getvalue()


def test_running_totals_with_a_column_for_each_day(forecast, means):
    totals = WIDE.cumsum(axis=1).reindex(columns=DAYS.insert(0, pd.Timestamp("2024-01-14")), fill_value=0)
    totals.columns = [f"{day.month}/{day.day}/24" for day in totals.columns]
    table = totals.reset_index().assign(Lat=3.5, Long=-20.1, Province=None)
    result = forecast(table, "--levels place --cumulative")
    assert (result["mean"].tolist(), result["ds"][0], result["said"][0]) == (means, "2024-02-14", "")
    assert "--cumulative" in forecast(table, "--levels place")["said"][0]


def test_a_blank_level_may_be_a_part_and_not_the_total(forecast, means):
    table = LONG.assign(land="L", place=LONG["place"].replace("Mira", ""))
    keys = KEYS.replace("place", "land,place")
    assert "--blank" in forecast(table, keys, status=1)
    assert forecast(table, f"{keys} --blank Mainland")["mean"].tolist()[1:] == means


def test_years_as_columns_under_titles_in_a_zip(forecast, means):
    table = pd.concat([WIDE, WIDE.sum().to_frame("World").T]).set_axis(range(1994, 2024), axis=1)
    table = table.reindex(index=["Unclassified", *table.index], columns=range(1990, 2025))
    rows = table.rename_axis("Country Name").to_csv(quoting=1).replace("\n", ",\n")
    text = '\ufeff"Data Source","Yearbook",\n\n"Last Updated Date","2025-07-01",\n\n' + rows
    result = forecast(zipped(Metadata_Country="a,b", API=text), "--total World --levels", "Country Name")
    assert (result["mean"].tolist(), result["ds"][0]) == (means, 2024)
    assert "no value at all for 'Country Name=Unclassified'" in result["said"][0]


@pytest.mark.parametrize("time", ["WEEK", "YEAR,WEEK", "WEEK,YEAR"])
def test_weeks_beside_years_with_a_week_53_that_iso_lacks(forecast, means, time):
    weeks = [(2014, week) for week in range(40, 54)] + [(2015, week) for week in range(1, 17)]
    table = LONG.drop(columns="day").join(pd.DataFrame(weeks * 3, columns=["YEAR", "WEEK"]))
    text = "VISITS REPORTED BY PROVIDERS\n" + pd.concat([table, table[:30].assign(place="Z", n="X")]).to_csv(
        index=False
    )
    result = forecast(text, KEYS.replace("day", time))
    assert (result["mean"].tolist(), result["WEEK"][0]) == (means, "2015-W17")


def test_year_month_and_day_columns(forecast, means):
    table = LONG.assign(y=2024, m=LONG["day"].dt.month, d=LONG["day"].dt.day).drop(columns="day")
    result = forecast(table, KEYS.replace("day", "y,m,d"))
    assert (result["mean"].tolist(), result["date"][0]) == (means, "2024-02-14")


def test_a_column_for_each_series(forecast, means):
    table = WIDE.T.set_axis(["a", "b", "c"], axis=1).reset_index().assign(note="checked")
    assert forecast(table, "--levels a,b,c --time day")["mean"].tolist() == means
    result = forecast(table.assign(Sum=COUNTS.sum(axis=0)), "--levels place --time day --total Sum")
    assert result["mean"].tolist() == means
    assert "a column for each place: 'a', 'b', 'c', 'Sum'" in result["said"][0]
    assert "line 4, column 'b': '1O' is not a number" in forecast(
        table.assign(b=table["b"].astype(str).mask(table.index == 2, "1O")),
        "--levels place --time day",
        status=1,
    )


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %I:%M:%S %p"])
def test_a_log_is_summed_by_the_day_on_the_wall(forecast, means, spelling):
    log = LONG.loc[LONG.index.repeat(LONG["n"])].assign(n=1)
    seconds = np.random.default_rng(2).integers(4 * 3600, 24 * 3600, len(log))
    times = (log["day"] + pd.to_timedelta(seconds + 42 * 86_400, "s")).dt.tz_localize("America/Chicago")
    result = forecast(log.assign(day=times.dt.strftime(spelling)), f"{KEYS} --every day")
    assert (result["mean"].tolist(), result["day"][0][:10]) == (means, "2024-03-27")


@pytest.mark.parametrize(
    "conditions",
    [
        ["measure=cases", "day<=2024-02-13"],
        ["Measure != deaths,tests", "day < 14 Feb 2024"],
        ["n<1000", "place=Alba,Korea, South,Mira"],
    ],
)
def test_the_row_filter(forecast, means, conditions):
    others = [LONG.assign(measure=name, n=2000) for name in ("deaths", "tests")]
    later = LONG[:1].assign(measure="cases", n=2000, day=pd.Timestamp("2024-02-14"))
    table = pd.concat([LONG.assign(measure="cases"), *others, later])
    result = forecast(table, KEYS, *(f"--where={condition}" for condition in conditions))
    assert (result["mean"].tolist(), result["said"][0]) == (means, "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "(--where)"),
        ("--where kind=c", "no row whose 'kind' is 'c'. It has 'a', 'b'"),
        ("--where kind", "a condition such as"),
        ("--where sort=a", "no column 'sort'"),
        ("--where kind=a --where n>1e9", "No row of in is left by --where 'n>1e9'"),
    ],
)
def test_a_filter_that_is_needed_or_wrong(forecast, options, message):
    table = pd.concat([LONG.assign(kind="a"), LONG.assign(kind="b")])
    assert message in forecast(table, f"{KEYS} {options}", status=1)


def test_compressed_files(forecast, means):
    text = LONG.to_csv(index=False)
    assert forecast(gzip.compress(text.encode("utf-16")), KEYS)["mean"].tolist() == means
    two = zipped(old="place,day,n\n", new=text)
    assert "'old.csv', 'new.csv'. Pick one with --sheet" in forecast(two, KEYS, status=1)
    assert forecast(two, f"{KEYS} --sheet new")["mean"].tolist() == means


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(big=data)])
def test_the_size_limit_is_on_what_is_unpacked(forecast, monkeypatch, pack):
    monkeypatch.setattr("tiltcast._files.cells.MAX_FILE_BYTES", 50_000)
    assert "unpacked, holds more than" in forecast(pack(b"a,b\n" * 20_000), KEYS, status=1)


@pytest.mark.parametrize(
    ("column", "error", "message"),
    [
        (4, "#VALUE!", "Sheet1!E7, row 7, column 'n': '#VALUE!' is not a number"),
        (4, "", "Sheet1!E7, row 7, column 'n': '#UNCALCULATED!'"),
        (3, "#NUM!", "Sheet1!D7, row 7, column 'day': '#NUM!' is not a date"),
        (2, "#REF!", "Sheet1!C7, row 7, column 'place': '#REF!' is an error value"),
    ],
)
def test_an_error_cell_is_named(forecast, column, error, message):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([LONG.columns, *LONG.astype({"day": str}).to_numpy()], start=1):
            sheet.write_row(row, 2, cells)
        sheet.write_formula(6, column, "=A1/A2", None, error)
    assert message in forecast(packed.getvalue(), KEYS, status=1)
