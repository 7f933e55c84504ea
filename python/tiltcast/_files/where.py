"""Keeping the rows that meet a condition such as `measure=cases` or `date>=2024-01-01`."""

import operator
import re
import warnings
from typing import NamedTuple

import polars as pl

from tiltcast._base.errors import InputError, listing
from tiltcast._files.dates import parse_times
from tiltcast._files.read import Table

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    column: str
    sign: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        found = re.fullmatch(r"\s*(.+?)\s*(==?|!=|<=?|>=?)\s*(.*?)\s*", text)
        if not found:
            raise InputError(f"--where takes a condition such as measure=cases or year>=2020, not {text!r}.")
        return cls(found[1], found[2].replace("==", "="), found[3])

    def apply(self, table: Table) -> None:
        rows = self._in_order(table) if self.sign in _ORDERS else self._among(table)
        if not rows.any():
            raise InputError(f"No row of {table.name} is left by --where {''.join(self)!r}.")
        table.keep(rows.fill_null(False))

    def _among(self, table: Table) -> pl.Series:
        """Commas part several values, unless a cell holds them all. No value means an empty cell."""
        cells = table.text(self.column).fill_null("")
        present = cells.unique(maintain_order=True).to_list()
        values = [self.value] if self.value in present else self._values(present)
        if absent := [value for value in values if value not in present]:
            found = f"{table.name} has no row whose {self.column!r} is {listing(absent)}"
            if self.sign == "=":
                raise InputError(f"{found}. It has {listing(present, most=12)}.")
            warnings.warn(f"{found}, so --where leaves out none for that.", stacklevel=2)
        return cells.is_in(values) == (self.sign == "=")

    def _values(self, present: list[str]) -> list[str]:
        parts, values = self.value.split(","), []
        while parts:
            count = next((n for n in range(len(parts), 1, -1) if ",".join(parts[:n]).strip() in present), 1)
            values.append(",".join(parts[:count]).strip())
            parts = parts[count:]
        return values

    def _in_order(self, table: Table) -> pl.Series:
        compare = _ORDERS[self.sign]
        if (number := pl.Series([self.value]).cast(pl.Float64, strict=False)[0]) is not None:
            return pl.Series(compare(table.numbers([self.column])[0].cast(pl.Float64), number))
        bound = parse_times(pl.Series([self.value]), lambda _: "--where", table.dialect.order)
        times = table.times(self.column, optional=True)
        if not times.dtype.is_temporal():
            raise InputError(
                f"{table.name}, column {self.column!r} holds no dates to compare with {self.value}."
            )
        # A bound that is a date takes in its whole day.
        times, bound = (_naive(each).cast(_naive(bound).dtype) for each in (times, bound))
        return pl.Series(compare(times, bound[0]))


def _naive(times: pl.Series) -> pl.Series:
    return times.dt.replace_time_zone(None) if times.dtype == pl.Datetime else times
