"""Writing a table, in the format that the file's extension names."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import polars as pl
import xlsxwriter

from tiltcast._base.atomic import atomic_write
from tiltcast._base.errors import InputError, LimitError

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def write_csv(frame: pl.DataFrame, stream: BinaryIO, separator: str = ",") -> None:
    """A label or a column's name that a spreadsheet would run as a formula gets a leading apostrophe."""
    names = pl.select(_escaped(pl.lit(pl.Series(frame.columns)))).to_series()
    frame = frame.with_columns(_escaped(pl.col(pl.String)).name.keep())
    frame = frame.rename(dict(zip(frame.columns, names, strict=True)))
    for start in range(0, max(len(frame), 1), 100_000):
        chunk = frame.slice(start, 100_000).write_csv(separator=separator, include_header=start == 0)
        stream.write(chunk.encode())


def _escaped(text: pl.Expr) -> pl.Expr:
    is_formula = text.str.contains(r"^\s*[=+\-@]") & ~text.str.contains(r"^[+-][\d.]*$")
    return pl.when(is_formula).then("'" + text).otherwise(text)


def _write_xlsx(frame: pl.DataFrame, stream: BinaryIO) -> None:
    if frame.height >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
        raise LimitError(
            f"{frame.height:,} rows of {frame.width:,} columns do not fit on a sheet. Write .csv or .parquet."
        )
    packed = io.BytesIO()
    options = {"constant_memory": True, "remove_timezone": True, "nan_inf_to_errors": True}
    with xlsxwriter.Workbook(packed, options) as book:
        sheet = book.add_worksheet()
        # Left to itself, the writer makes formulas and links of text that looks like them.
        sheet.add_write_handler(str, lambda _, *cell: sheet.write_string(*cell))
        for index, column in enumerate(frame):
            shown = {pl.Date: "yyyy-mm-dd", pl.Datetime: "yyyy-mm-dd hh:mm:ss", pl.String: "@"}
            style = book.add_format({"num_format": shown.get(column.dtype.base_type(), "General")})
            longest = column.head(1000).cast(pl.String).str.len_chars().fill_null(0).to_list()
            width = 10 if column.dtype.is_float() else min(max(longest, default=0), 60)
            sheet.set_column(index, index, 2 + max(width, len(column.name)), style)
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, frame.columns, book.add_format({"bold": True}))
        for index, row in enumerate(frame.fill_nan(None).iter_rows(), start=1):
            sheet.write_row(index, 0, row)
    stream.write(packed.getbuffer())


_WRITERS: dict[str, Callable[[pl.DataFrame, BinaryIO], object]] = {
    ".csv": write_csv,
    ".tsv": partial(write_csv, separator="\t"),
    ".parquet": pl.DataFrame.write_parquet,
    ".xlsx": _write_xlsx,
}


def check_destination(path: str) -> None:
    """Refuses a path that could not be written, so that the refusal comes before the work."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"The name of the output, {path}, must end in one of {', '.join(_WRITERS)}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"There is no folder {Path(path).parent} to write {Path(path).name} in.")


def write_table(frame: pl.DataFrame, path: str) -> None:
    """Writes the whole table, or leaves `path` as it was."""
    check_destination(path)
    with atomic_write(path) as stream:
        _WRITERS[Path(path).suffix.lower()](frame, stream)
