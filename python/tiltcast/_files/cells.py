"""From a file to a grid of cells, with no meaning given to them yet."""

import csv
import io
import re
import sys
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from tiltcast._base.errors import InputError
from tiltcast._files.archives import ZIP_MARK, check_size, read_stream, unpacked
from tiltcast._files.encoding import decode
from tiltcast._files.workbooks import read_sheet

MAX_FILE_BYTES = 2 << 30
HEAD_ROWS = 100
LINE = "\0line"  # no header can hold this name
_SEPARATORS = ",;\t|"
_WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Cells:
    """A file's rows, with the column `LINE` to say where each one is."""

    frame: pl.DataFrame
    has_names: bool = False  # else the header is among the rows
    separator: str | None = None
    exact: pl.DataFrame | None = None  # a workbook's numbers, which its text rounds
    addresses: dict[str, str] | None = None  # a workbook's columns, such as Sheet1!C


def read_cells(path: str, name: str, *, encoding: str | None = None, sheet: str | None = None) -> Cells:
    """Tells the format from the content, since extensions are often wrong. `-` is standard input."""
    if path == "-":
        data = read_stream(sys.stdin.buffer, MAX_FILE_BYTES, name)
    else:
        check_size(Path(path).stat().st_size, MAX_FILE_BYTES, name)
        with open(path, "rb") as stream:
            data = read_stream(stream, MAX_FILE_BYTES, name)
    data, is_member = unpacked(data, MAX_FILE_BYTES, name, sheet)
    if data.startswith(b"PAR1"):
        return _parquet(data, name)
    if data.startswith(_WORKBOOK_MARKS):
        text, exact, addresses = read_sheet(data, MAX_FILE_BYTES, name, None if is_member else sheet)
        return Cells(text.with_row_index(LINE, 1), exact=exact, addresses=addresses)
    if data.startswith(b"\x1f\x8b") or data[257:262] == b"ustar":
        raise InputError(f"{name} is a tar archive, or is compressed twice. Unpack it first.")
    return _delimited(decode(data, encoding, name), name)


def _parquet(data: bytes, name: str) -> Cells:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_size(
            8 * scan.select(pl.len()).collect().item() * len(scan.collect_schema()), MAX_FILE_BYTES, name
        )
        return Cells(scan.collect().with_row_index(LINE, 1), has_names=True)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file: {str(error).splitlines()[0]}") from None


def _delimited(text: str, name: str) -> Cells:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    if not text or text.isspace():
        raise InputError(f"{name} is empty.")
    head = text[: 1 << 22].split("\n", HEAD_ROWS)[:HEAD_ROWS]
    declared = re.fullmatch(r'"?sep=(.)"?', head[0], re.IGNORECASE)
    try:
        separator = declared[1] if declared else max(_SEPARATORS, key=lambda mark: _fit(head, mark))
        # One spare column shows up the rows that have too many fields.
        width = 1 + max(map(len, csv.reader(head, delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        raise InputError(f"{name} is not a CSV, TSV, Parquet or xlsx table.") from None
    schema = {str(i): pl.String() for i in range(width)}
    lines = pl.Series("line", [text]).str.split("\n").explode()
    if '"' in text:
        # Quotes that guard nothing, as most writers' do, can simply go.
        mark = f"\\x{{{ord(separator):x}}}"
        field = f'(?:"[^"{mark}]*"|[^"{mark}]*)'
        if separator == " " or not lines.str.contains(f"^{field}(?:{mark}{field})*$").all():
            return Cells(_quoted(text, separator, schema, name), separator=separator)
        lines = lines.str.replace_all('"', "", literal=True)
    fields = lines.str.splitn(separator, width).struct.rename_fields(list(schema)).struct.unnest()
    last = pl.col(str(width - 1)).str.strip_chars(separator)
    return Cells(fields.with_columns(last).with_row_index(LINE, 1), separator=separator)


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines this separator cuts into the same number of fields, and that number."""
    rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    # Decimal commas can cut every line evenly too, but they leave the true separator in the fields.
    if separator == "," and 2 * sum(any(";" in f or "\t" in f for f in row) for row in rows) > len(rows):
        return min(1, len(widths)), 0
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _quoted(text: str, separator: str, schema: dict[str, pl.String], name: str) -> pl.DataFrame:
    """Python's parser is slower than Polars', but takes stray quotes and spaces as spreadsheets do."""
    width = len(schema)
    # A last line of our own comes back as a row only if every quote before it was closed.
    reader = csv.reader(io.StringIO(text + "\nend"), delimiter=separator, skipinitialspace=True)
    chunks, rows, line = [], [], 1
    try:
        while True:
            for row in islice(reader, 100_000):
                rows.append(
                    [line, *row[: width - 1], *[""] * (width - 1 - len(row)), "".join(row[width - 1 :])]
                )
                line = reader.line_num + 1
            if not rows:
                break
            chunks.append(pl.DataFrame(rows, schema={LINE: pl.UInt32(), **schema}, orient="row"))
            rows = []
        frame = pl.concat(chunks)
        line = frame[LINE][-1]
        if line == reader.line_num:
            return frame.head(-1)
    except csv.Error:
        pass
    raise InputError(f"{name}, line {line}: a quotation mark is opened and never closed.")
