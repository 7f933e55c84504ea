"""A workbook's one table, as text and as the numbers that its text rounds."""

import io
import re
import zipfile
from contextlib import suppress
from typing import NamedTuple

import fastexcel
import polars as pl
from xlsxwriter.utility import xl_col_to_name

from tiltcast._base.errors import InputError, listing
from tiltcast._files.archives import check_size

ERROR_VALUE = r"^#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|UNCALCULATED!)$"
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=)["']e["']""")
# Programs that write a formula often leave its value for the spreadsheet to work out.
_BARE_FORMULA = re.compile(
    rb'<c ((?:(?!t=")[^>])*?)(?:t="n")?><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class Sheet(NamedTuple):
    text: pl.DataFrame
    exact: pl.DataFrame
    addresses: dict[str, str]  # each column's, such as Sheet1!C


def read_sheet(data: bytes, most: int, name: str, sheet: str | None) -> Sheet:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), most, name)
        data = _with_errors_as_text(archive) or data
    try:
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name} has no sheet {sheet!r}. It has {listing(book.sheet_names)}.")
        texts = {
            title: book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            for title in (book.sheet_names if sheet is None else [sheet])
        }
        tables = [
            title
            for title, cells in texts.items()
            if cells.height > 1 and cells.width > 1 and (sheet or cells.visible == "visible")
        ]
        if len(tables) > 1:
            raise InputError(f"{name} has tables on the sheets {listing(tables)}. Pick one with --sheet.")
        if not tables:
            raise InputError(f"{name} holds no table.")
        title, text = tables[0], texts[tables[0]]
        exact = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="float").to_polars()
        addresses = {
            column.name: f"{title}!{xl_col_to_name(column.absolute_index)}"
            for column in text.selected_columns
        }
        return Sheet(text.to_polars(), exact, addresses)
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{name} is not a workbook, or is damaged or locked: {cause}") from None


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """The reader gives a cell such as #DIV/0! as an empty one, so such cells are first marked as text."""
    changed = {}
    for part in archive.namelist():
        if "worksheets/" in part and part.endswith(".xml"):
            xml = original = archive.read(part)
            if b't="e"' in xml or b"t='e'" in xml:
                xml = _ERROR_CELL.sub(rb'\1"str"', xml)
            if b"<f" in xml:
                xml = _BARE_FORMULA.sub(rb'<c \1 t="str"><v>#UNCALCULATED!</v></c>', xml)
            if xml != original:
                changed[part] = xml
    if not changed:
        return None
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for part in archive.namelist():
            copy.writestr(part, changed.get(part) or archive.read(part))
    return packed.getvalue()
