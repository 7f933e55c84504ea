import gzip
import os
import tracemalloc
import unicodedata
from datetime import date, datetime, timezone

import openpyxl
import polars as pl
import pytest
from tiltcast import InputError, LimitError
from tiltcast._base.atomic import atomic_write
from tiltcast._files import cells
from tiltcast._files.read import Dialect, Table
from tiltcast._files.write import write_table

CLEAN = "week,area,cases\n2024-01-06,007,1234.5\n2024-01-13,Zürich,0.25\n2024-01-20,NA,\n"
ROWS = [
    (date(2024, 1, 6), "007", 1234.5),
    (date(2024, 1, 13), "Zürich", 0.25),
    (date(2024, 1, 20), "NA", None),
]


def rows(path, **dialect):
    table = Table(str(path), Dialect(**dialect), ["week", "area", "cases"])
    return pl.DataFrame([table.times("week"), table.labels("area"), *table.numbers(["cases"])]).rows()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def column(saved):
    def table(values, separator=";", **dialect):
        text = f"id{separator}x\n" + "".join(f'a{separator}"{value}"\n' for value in values)
        return Table(str(saved(text)), Dialect(**dialect), ["x"])

    return table


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "header case and spaces": CLEAN.replace("week,area,cases", " Week ,AREA,Cases "),
    "title rows": "Weekly cases, by area\nExported:,2024-02-01,by,export\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "index column": "\n".join(f"{i or ''},{line}" for i, line in enumerate(CLEAN.splitlines())),
    "spaces and quotes": CLEAN.replace("1234.5", '"1,234.5"').replace(",", ", ").replace("1, 2", "1,2"),
    "line breaks and colour codes": CLEAN.replace("week", '"week\n"').replace("007", "\x1b[1m007\x1b[0m"),
    "percentages": CLEAN.replace("0.25", "25%"),
    "not available": CLEAN.replace("NA,", "NA,n/a"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, variant):
    assert rows(saved(SAME[variant])) == ROWS


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("Zürich", "cp1252"),
        ("Białystok", "cp1250"),
        ("Нижний Новгород", "cp1251"),
        ("東京都の北区", "cp932"),
        ("Рали Ситоро", "cp1251"),
        ("서울특별시", "cp949"),
        ("浙江省杭州市", "gb18030"),
    ],
)
def test_a_legacy_code_page_is_guessed_aloud_or_named(saved, label, encoding, recwarn):
    path = saved(CLEAN.replace("Zürich", label).encode(encoding))
    assert rows(path, encoding=encoding)[1][1] == label
    assert not recwarn
    with pytest.warns(UserWarning, match=f"{encoding}.*line 3.*--encoding"):
        assert rows(path)[1][1] == label


def test_a_stray_byte_does_not_spoil_the_rest(saved):
    path = saved(CLEAN.encode().replace(b"007", b"Gen\xe8ve"))
    with pytest.warns(UserWarning, match="mixed"):
        assert [row[1] for row in rows(path)] == ["Genève", "Zürich", "NA"]


def test_a_note_under_the_table_is_left_out_aloud(saved):
    with pytest.warns(UserWarning, match="line 6"):
        assert rows(saved(CLEAN + "\nSource: the ministry\n")) == ROWS


def test_labels_that_nearly_agree_are_pointed_out(saved):
    with pytest.warns(UserWarning, match="'Zürich', 'zürich.'"):
        rows(saved(CLEAN.replace("NA", "zürich.")))


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1.234,5", "7"], [1234.5, 7]),
        (["1\u00a0234\u00a0567,5", "−2"], [1234567.5, -2]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["12,34,567", "1'000"], [1234567, 1000]),
        (["7%", "0,07 %"], [0.07, 0.0007]),
        (["1,5E+03", "１２"], [1500, 12]),
        (["$5.50", "(3)", "Inf"], [5.5, -3, float("inf")]),
    ],
)
def test_number_spellings(column, texts, expected):
    assert column(texts).numbers(["x"])[0].to_list() == expected


def test_an_ambiguous_number_names_its_flag(column):
    with pytest.raises(InputError, match=r"line 3.*'1\.234'.*--decimal"):
        column(["5", "1.234"]).numbers(["x"])
    assert column(["1.234"], decimal=",").numbers(["x"])[0][0] == 1234
    assert column(["1.234"], decimal=".").numbers(["x"])[0][0] == 1.234
    assert column(["1.234"], separator=",").numbers(["x"])[0][0] == 1.234


def test_points_between_tabs_that_could_mark_thousands_are_pointed_out(column, recwarn):
    assert column(["1.234", "2.5"], separator="\t").numbers(["x"])[0].to_list() == [1.234, 2.5]
    assert not recwarn
    with pytest.warns(UserWarning, match=r"line 3.*'1\.234'.*--decimal comma"):
        column(["980", "1.234"], separator="\t").numbers(["x"])


def test_flags_are_numbers(column):
    assert column(["TRUE", "false", "Yes", ""]).numbers(["x"])[0].to_list() == [1, 0, 1, None]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",,y,y\n,,0.8,0.8\n,,lower,upper\nid,ds,,\n", ["id", "ds", "y_0.8_lower", "y_0.8_upper"]),
        (",,y,y\n,,0.1,0.9\nid,ds,,\n", ["id", "ds", "y_0.1", "y_0.9"]),
    ],
)
def test_a_header_that_pandas_stacked_is_joined(saved, header, names):
    assert Table(str(saved(header + "a,1,2,3\nb,1,2,3\n")), Dialect()).columns == names


@pytest.mark.parametrize("text", ["about 5", "#DIV/0!", "1,5", "1 2"])
def test_what_is_no_number_is_named(column, text):
    with pytest.raises(InputError, match=f"line 4, column 'x': '{text}' is not a number"):
        column(["1.5", "2.5", text]).numbers(["x"])


@pytest.mark.parametrize(
    "text",
    [
        "2024/01/31",
        "31/01/2024",
        "1/31/2024",
        "31.01.24",
        "31 Jan 2024",
        "31-Jan-24",
        "January 31st, 2024",
        "Wed, 31 Jan 2024",
        "20240131",
        "2024-01-31 00:00:00",
        "1/31/2024 12:00 AM",
        "2024-01-31T00:00:00+01:00",
        "2024年1月31日",
    ],
)
def test_date_spellings(column, text):
    assert column([text]).times("x").to_list() == [date(2024, 1, 31)]


@pytest.mark.parametrize(
    "text", ["2024-04", "Apr 2024", "Apr-24", "2024M04", "04/2024", "202404", "2024Q2", "Q2 2024", "2024-W14"]
)
def test_a_period_is_its_first_day(column, text):
    assert column([text]).times("x").to_list() == [date(2024, 4, 1)]


def test_years_and_times(column):
    assert column(["1999", "2000.0"]).times("x").to_list() == [1999, 2000]
    assert column(["2024-01-31 1:30 pm"]).times("x")[0] == datetime(2024, 1, 31, 13, 30)
    assert column(["2024-01-31T13:30+02:00"]).times("x")[0] == datetime(
        2024, 1, 31, 11, 30, tzinfo=timezone.utc
    )


def test_ambiguous_dates_name_their_flag(column):
    with pytest.raises(
        InputError, match=r"'01/02/2024' could be 01 February or 02 January.*--dates day-first"
    ):
        column(["01/01/2024", "01/02/2024"]).times("x")
    assert column(["01/02/2024"], dates="day-first").times("x")[0] == date(2024, 2, 1)
    assert column(["01/02/2024"], dates="%m/%d/%Y").times("x")[0] == date(2024, 1, 2)
    assert column(["01/02/2024", "13/02/2024"]).times("x")[0] == date(2024, 2, 1)
    with pytest.raises(InputError, match="another order"):
        column(["13/02/2024", "02/14/2024"]).times("x")
    with pytest.raises(InputError, match=r"2024-01-31.*--dates serial"):
        column(["45322"]).times("x")
    assert column(["45322"], dates="serial").times("x")[0] == date(2024, 1, 31)
    assert column(["45322"], dates="number").times("x")[0] == 45322


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (",,\n,,\n", "is empty"),
        ("week,area,cases\n", "no rows"),
        (CLEAN.replace("cases", "count"), "no column 'cases'. It has 'week', 'area', 'count'"),
        (CLEAN.replace("cases", "cases,cases"), "2 columns named 'cases'"),
        (CLEAN.replace("Zürich", "Paris, Texas"), "line 3 has more fields"),
        (CLEAN.replace("Zürich", '"Zürich'), "line 3: a quotation mark"),
        ("week,area,cases\n1,,2\n", "'area' has no values"),
        (CLEAN + "Total,,1234.75\n", "line 5.*'Total' is not a date.*totals"),
        (CLEAN + ",Total,1234.75\n", "line 5, column 'week' is empty"),
        (CLEAN.replace("01-13", "02-30"), "line 3.*'2024-02-30' is not a date"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "not a workbook"),
    ],
)
def test_a_broken_file_gets_its_cause_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        rows(saved(content))


def test_a_workbook_with_titles_mixed_cells_and_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in [[], ["Cases"], [], ["Week", "Area", "Cases"], [date(2024, 1, 6), "007", 1.2345678901234e-7]]:
        book.active.append(row)
    book.active.append(["13 Jan 2024", 12, "25%"])
    book.save(tmp_path / "one.xlsx")
    expected = [(date(2024, 1, 6), "007", 1.2345678901234e-7), (date(2024, 1, 13), "12", 0.25)]
    assert rows(tmp_path / "one.xlsx") == expected
    book.copy_worksheet(book.active).append([date(2024, 1, 20), "x", "many"])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        rows(tmp_path / "two.xlsx")
    assert rows(tmp_path / "two.xlsx", sheet="Sheet") == expected
    with pytest.raises(InputError, match="row 7, column 'cases': 'many'"):
        rows(tmp_path / "two.xlsx", sheet="Sheet Copy")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as sparse:
        sparse.truncate(cells.MAX_FILE_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="2 GiB"):
            rows(tmp_path / "huge.csv")
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx"])
def test_the_limit_counts_the_unpacked_size(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"packed{suffix}"
    write_table(pl.DataFrame({"week": [1] * 5000, "area": "a", "cases": 0}), str(path))
    monkeypatch.setattr(cells, "MAX_FILE_BYTES", path.stat().st_size + 1)
    with pytest.raises(LimitError):
        rows(path)


FORMULAS = ["=1+1", "{=A1}", "@SUM(A1)", "+A1", "-5", "007", "https://example.org"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet", ".XLSX"])
def test_what_is_written_reads_back(tmp_path, suffix):
    frame = pl.DataFrame({"week": date(2024, 1, 6), "area": FORMULAS, "cases": 1.25e-11})
    write_table(frame, str(tmp_path / f"out{suffix}"))
    assert rows(tmp_path / f"out{suffix}") == frame.rows()


def test_labels_never_become_formulas(tmp_path):
    for name in ["out.xlsx", "out.csv"]:
        write_table(pl.DataFrame({"area": FORMULAS}), str(tmp_path / name))
    written = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in written] == [(label, "s") for label in FORMULAS]
    assert (tmp_path / "out.csv").read_text().split()[1:6] == ["'=1+1", "{=A1}", "'@SUM(A1)", "'+A1", "-5"]


def test_a_table_too_long_for_a_sheet_is_refused(tmp_path):
    with pytest.raises(LimitError, match="parquet"):
        write_table(pl.DataFrame({"x": pl.zeros(1 << 20, eager=True)}), str(tmp_path / "out.xlsx"))
    assert not list(tmp_path.iterdir())


def test_an_interrupted_write_leaves_the_old_file(saved):
    path = saved("old")

    def interrupted():
        with atomic_write(path) as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [(path.name, "old")]


@pytest.mark.skipif(os.name != "posix", reason="links and modes are POSIX's")
def test_a_write_keeps_links_and_permissions(saved):
    path = saved("old")
    path.chmod(0o600)
    link = path.with_name("link.csv")
    link.symlink_to(path)
    with atomic_write(link) as stream:
        stream.write(b"new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (True, "new", 0o600)
