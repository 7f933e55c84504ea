"""From text to numbers, whichever way they are spelled."""

import warnings
from collections.abc import Callable

import polars as pl

from tiltcast._base.errors import InputError

Place = Callable[[str, int], str]  # from a column and a row to where a message should point

_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "..", "...", "…", ":", "x"]
_FLAGS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_GROUPED = r"^[+-]?[1-9]\d{0,2}(?:\MARK\d{2,3})*\MARK\d{3}"
_OTHER = {".": ",", ",": "."}


def parse_numbers(
    cells: pl.DataFrame, place: Place, *, decimal: str | None = None, separator: str | None = None
) -> pl.DataFrame:
    """Text columns as floats. They are read together because a file has one decimal mark."""
    plain = cells.cast(pl.Float64, strict=False)
    if decimal != "," and separator != ";" and plain.null_count().equals(cells.null_count()):
        if decimal is None and separator != ",":
            _warn_of_points(cells, place)
        return plain
    cells = cells.with_columns(
        _flags_as_digits(c) for c in cells if c.is_not_null().any() and plain[c.name].is_null().all()
    )
    text = pl.all().str.normalize("NFKC").str.to_lowercase().str.replace("−", "-", literal=True)
    text = text.str.replace_all(r"(\d)[ '’](\d{3})", "${1}${2}").str.replace_all(
        r"(\d)[ '’](\d{3})", "${1}${2}"
    )
    tidy = cells.select(text.str.replace(r"^\((\d[\d.,]*)\)$", "-${1}").replace(_MISSING, None))
    percent = tidy.select(pl.all().str.ends_with("%"))
    tidy = tidy.select(pl.all().str.replace(r" ?%$", "").str.replace(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$", "${1}"))
    decimal = decimal or _decimal_mark(tidy, place, separator)
    columns = []
    for column in tidy:
        grouped = column.str.contains(_grouped(_OTHER[decimal]) + rf"(?:\{decimal}\d*)?$")
        digits = column.str.replace_all(_OTHER[decimal], "", literal=True).str.replace(",", ".", literal=True)
        # Moving the exponent, unlike dividing by 100, gives exactly the number that 0.07 would.
        shifted = (digits + "e-2").cast(pl.Float64, strict=False)
        values = shifted.zip_with(
            percent[column.name].fill_null(False), digits.cast(pl.Float64, strict=False)
        )
        misplaced = column.str.contains(_OTHER[decimal], literal=True) & ~grouped
        wrong = (column.is_not_null() & (values.is_null() | misplaced)).arg_true()
        if len(wrong):
            hint = f" with {decimal!r} as the decimal mark (see --decimal)" if misplaced[wrong[0]] else ""
            raise InputError(
                f"{place(column.name, wrong[0])}: {cells[column.name][wrong[0]]!r} is not a number{hint}."
            )
        columns.append(values)
    return pl.DataFrame(columns)


def _warn_of_points(cells: pl.DataFrame, place: Place) -> None:
    """Only commas between fields promise that a point marks decimals."""
    is_unclear = cells.select(pl.all().str.contains(_either_way(".")))
    if is_unclear.sum().equals(cells.select(pl.all().str.contains(".", literal=True).sum())):
        for column in [column for column in is_unclear if column.any()][:1]:
            row = column.arg_true()[0]
            warnings.warn(
                f"{place(column.name, row)}: the point in {cells[column.name][row]!r} is read as a decimal "
                "mark, but every point in the table could mark thousands. Say which with --decimal point "
                "or --decimal comma.",
                stacklevel=2,
            )


def _flags_as_digits(column: pl.Series) -> pl.Series:
    digits = column.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.String)
    return digits if digits.null_count() == column.null_count() else column


def holds_numbers(column: pl.Series) -> bool:
    """Whether most of a column's values look like numbers, however they are spelled."""
    if column.dtype != pl.String:
        return column.dtype.is_numeric()
    values = column.filter(~column.str.to_lowercase().is_in(_MISSING))
    return 2 * values.str.contains(r"^[^\p{L}/:]*\d(?:[eE][+-]?\d+)?[^\p{L}/:]*$").sum() > len(values)


def _grouped(mark: str) -> str:
    return _GROUPED.replace("MARK", mark)


def _decimal_mark(cells: pl.DataFrame, place: Place, separator: str | None) -> str:
    def count(pattern: str) -> int:
        return int(cells.select(pl.all().str.contains(pattern).sum()).sum_horizontal().item())

    votes = {}
    for mark, other in _OTHER.items():
        as_decimal = count(rf"^[^{mark}]*\{mark}\d*(?:e[+-]?\d+)?$") - count(_either_way(mark))
        votes[mark] = as_decimal + count(rf"^[+-]?\d+(?:\{other}\d+){{2,}}$")
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Only numbers like 1,234 are left. Commas between fields go with decimal points.
    for mark in {",": "", ";": ".,"}.get(separator or "", ","):
        for column in cells:
            for row in column.str.contains(_either_way(mark)).arg_true().head(1):
                raise InputError(
                    f"{place(column.name, row)}: in {column[row]!r} the {mark!r} could mark decimals or "
                    "thousands. Name the decimal mark with --decimal point or --decimal comma."
                )
    return "."


def _either_way(mark: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}$"
