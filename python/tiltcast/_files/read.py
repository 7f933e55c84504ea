"""A file's table: its header found, and its columns read as labels, numbers or times."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tiltcast._base.errors import InputError, listing
from tiltcast._files.cells import HEAD_ROWS, LINE, read_cells
from tiltcast._files.dates import parse_times
from tiltcast._files.numbers import holds_numbers, parse_numbers
from tiltcast._files.workbooks import ERROR_VALUE

# The apostrophe that keeps a spreadsheet from running a label as a formula.
_ESCAPED = r"^'([=+\-@])"
_NO_TIME = ["NA", "N/A", "#N/A", "NAN", "NAT", "NULL", "NONE"]


@dataclass(frozen=True)
class Dialect:
    """What a file cannot say about itself. None means to work it out."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None

    @property
    def order(self) -> str | None:
        return self.dates if self.dates in ("day-first", "month-first") else None


def _key(name: str) -> str:
    """What two spellings of a column's name have in common."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def _tidy(text: pl.Expr) -> pl.Expr:
    """Drops what cannot be seen, and makes a plain space of line breaks, tabs and no-break spaces."""
    text = text.str.replace_all(r"[\u200b\ufeff]|\x1b\[[\d;]*m", "").str.replace_all(r"\s*[\s&&[^ ]]\s*", " ")
    return text.str.normalize("NFC").str.strip_chars()


def _stacked_header(head: list[tuple[Any, ...]]) -> tuple[int, tuple[Any, ...]] | None:
    """The last row of a header that pandas spread over several, and the names joined, as in y_0.8_lower.

    Its upper rows name only the values, and the last only the keys.
    """
    keys = next(index for index, cell in enumerate(head[0]) if cell)
    at = next((index for index, row in enumerate(head) if row[0]), 0)
    upper = [[bool(cell) for cell in row] for row in head[:at]]
    if at < 2 or upper.count(upper[0]) < at or not all(head[at][:keys]) or any(head[at][keys:]):
        return None
    values = ("_".join(filter(None, parts)) for parts in zip(*(row[keys:] for row in head[:at]), strict=True))
    return at, (*head[at][:keys], *values)


class Table:
    """The table in a file. `expected` names columns that help to tell the header from titles above it."""

    def __init__(self, path: str, dialect: Dialect, expected: Sequence[str] = ()) -> None:
        self.name = "standard input" if path == "-" else path
        self.dialect = dialect
        self._cells = cells = read_cells(path, self.name, encoding=dialect.encoding, sheet=dialect.sheet)
        self._unit = "line" if cells.separator else "row"
        frame = cells.frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
        is_untidy = frame.select(pl.col(pl.String).str.contains("[^ -~]|^ | $").any())
        frame = frame.with_columns(_tidy(pl.col(column.name)) for column in is_untidy if column.any())
        frame = frame.with_columns(pl.col(pl.String).replace("", None))
        frame = frame.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
        if cells.has_names:
            self._names = {column: column.strip() for column in frame.columns[1:]}
        else:
            frame, self._names = self._under_header(frame, expected)
        if frame.is_empty():
            raise InputError(f"{self.name} has a header but no rows.")
        self._frame = frame

    @property
    def columns(self) -> list[str]:
        return list(self._names.values())

    def has(self, name: str) -> bool:
        return _key(name) in map(_key, self.columns)

    def others(self, names: Sequence[str]) -> list[str]:
        """The columns apart from these."""
        taken = set(map(self._find, filter(self.has, names)))
        return [title for column, title in self._names.items() if column not in taken]

    def keep(self, rows: pl.Series) -> None:
        """Leave out the other rows from now on."""
        self._frame = self._frame.filter(rows)

    def fill(self, names: Iterable[str], label: str) -> None:
        """Puts the label in these columns' empty cells."""
        self._frame = self._frame.with_columns(
            self.text(n).fill_null(label).alias(self._find(n)) for n in names
        )

    def text(self, name: str) -> pl.Series:
        """A column as text, so that 007 stays 007."""
        column = self._column(name)
        if column.dtype.is_float() and (column.fill_nan(None) % 1 == 0).all():
            column = column.fill_nan(None).cast(pl.Int64, strict=False)
        return column.cast(pl.String).str.replace(_ESCAPED, "${1}")

    def labels(self, name: str) -> pl.Series:
        """The same, checked for what is unlikely to be meant as a label."""
        column = self.text(name)
        if column.is_null().all():
            raise InputError(f"{self.name}, column {name!r} has no values.")
        distinct = column.drop_nulls().unique(maintain_order=True)
        for label in distinct.filter(distinct.str.contains(ERROR_VALUE)).head(1):
            found = f"{self._place(name, (column == label).arg_true()[0])}: {label!r} is an error value"
            if self._cells.exact is not None:
                raise InputError(f"{found}, not a label.")
            warnings.warn(f"{found}. It is taken as a label.", stacklevel=2)
        self._warn_of_near_twins(column, distinct)
        return column

    def holds_numbers(self, name: str) -> bool:
        return holds_numbers(self._column(name))

    def numbers(self, names: Sequence[str]) -> list[pl.Series]:
        columns = {name: self._column(name) for name in names}
        text = pl.DataFrame([column for column in columns.values() if column.dtype == pl.String])
        if self._cells.exact is not None:
            exact = self._cells.exact[self._frame[LINE] - 1]
            stored = {name: exact[self._find(name)] for name in text.columns}
            text = text.select(pl.when(stored[name].is_null()).then(name).alias(name) for name in stored)
        if text.width:
            marks = {"decimal": self.dialect.decimal, "separator": self._cells.separator}
            columns |= parse_numbers(text, self._place, **marks).to_dict()
        if self._cells.exact is not None:
            columns = {name: column.fill_null(stored[name]) for name, column in columns.items()}
        return list(columns.values())

    def times(
        self, name: str, *, or_text: bool = False, optional: bool = False, by_local_day: bool = False
    ) -> pl.Series:
        """With `optional`, a cell that is empty or holds NA gives null."""
        column = self._column(name)
        if optional and column.dtype == pl.String:
            column = column.set(column.str.to_uppercase().is_in(_NO_TIME).fill_null(False), None)
        for row in () if optional else column.is_null().arg_true().head(1):
            raise InputError(
                f"{self._place(name, row)} is empty. Remove {self._unit}s of totals, units or notes."
            )
        if column.dtype != pl.String or column.is_null().all():
            return column
        return self.parsed_times(column, name, or_text=or_text, by_local_day=by_local_day)

    def parsed_times(self, text: pl.Series, name: str | None, **options: bool) -> pl.Series:
        """Times from text that stands for the column `name`, or for the header if that is None."""

        def place(row: int) -> str:
            return f"{self.name}, the header" if name is None else self._place(name, row)

        return parse_times(text.str.normalize("NFKC"), place, self.dialect.dates, **options)

    def _under_header(
        self, frame: pl.DataFrame, expected: Sequence[str]
    ) -> tuple[pl.DataFrame, dict[str, str]]:
        if frame.is_empty():
            raise InputError(f"{self.name} is empty.")
        head = frame.drop(LINE).head(HEAD_ROWS).rows()
        wanted = set(map(_key, expected))
        filled = [[_key(cell) for cell in row if cell] for row in head]
        usual = sorted(map(len, filled))[len(filled) // 2]
        # The header is the first row that is about as full as the rest and has most of the expected names.
        at = max(
            range(len(head)),
            key=lambda i: (
                len(wanted.intersection(filled[i])),
                min(len(filled[i]), usual - 1 if usual > 3 else usual),
            ),
        )
        if (stacked := _stacked_header(head)) is not None:
            at = stacked[0]
            head[at] = stacked[1]
        titles = zip(frame.columns[1:], head[at], strict=True)
        names = {column: re.sub(_ESCAPED, r"\1", cell) for column, cell in titles if cell}
        body = frame.slice(at + 1)
        counts = body.select(pl.sum_horizontal(pl.exclude(LINE).is_not_null())).to_series()
        end = len(body)
        while end > 1 and len(names) > 2 and counts[end - 1] == 1:
            end -= 1
        if end < len(body):
            where = f"{self.name}, {self._unit} {body[LINE][end]}"
            warnings.warn(f"{where}: the text from here on was taken for a note and left out.", stacklevel=2)
        body = body.head(end)
        beyond = frame.columns[frame.columns.index(list(names)[-1]) + 1 :]
        if beyond and self._cells.separator:
            for line in body.filter(pl.any_horizontal(pl.col(beyond).is_not_null()))[LINE].head(1):
                raise InputError(
                    f"{self.name}, line {line} has more fields than the header on line {frame[LINE][at]}. "
                    f"A value that holds {self._cells.separator!r} needs quotation marks."
                )
        return body, names

    def _find(self, name: str) -> str:
        found = [column for column, title in self._names.items() if title == name]
        found = found or [column for column, title in self._names.items() if _key(title) == _key(name)]
        if not found:
            raise InputError(f"{self.name} has no column {name!r}. It has {listing(self.columns, most=12)}.")
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename all but one.")
        return found[0]

    def _column(self, name: str) -> pl.Series:
        column = self._frame[self._find(name)].alias(name)
        if column.dtype.is_nested():
            raise InputError(f"{self.name}, column {name!r} holds lists or records, not single values.")
        return column

    def _place(self, name: str, row: int) -> str:
        line, addresses = self._frame[LINE][row], self._cells.addresses
        cell = f" {addresses[self._find(name)]}{line}," if addresses else ""
        return f"{self.name},{cell} {self._unit} {line}, column {name!r}"

    def _warn_of_near_twins(self, column: pl.Series, labels: pl.Series) -> None:
        keys = (
            labels.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+|\.$|</?[a-z]+>|\*\*|`", "")
        )
        for key in keys.filter(keys.is_duplicated()).head(1):
            twins = labels.filter(keys == key)
            row = min(((column == twin).arg_true() for twin in twins), key=len)[0]
            warnings.warn(
                f"{self._place(column.name, row)}: the labels {listing(twins)} differ only in letter case, "
                "spacing, markup or a final period. They are taken as different series.",
                stacklevel=2,
            )
