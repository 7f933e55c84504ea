"""From the shared options to a frame function's arguments, and from its result to the output."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import polars as pl

from tiltcast._base.errors import InputError, listing
from tiltcast._cli.console import show, stage
from tiltcast._files.read import Dialect, Table
from tiltcast._files.write import check_destination, write_table
from tiltcast._frames.keys import TIME
from tiltcast._hierarchy import Hierarchy


@dataclass(frozen=True)
class Job:
    file: str
    levels: Sequence[list[str]]
    hierarchy: str | None
    id: str
    total: str | None
    time: str
    by: list[str]
    weight: str | None
    output: str | None
    quiet: bool
    encoding: str | None
    decimal: str | None
    dates: str | None
    sheet: str | None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Job":
        """Removes the shared options from a command's, and checks the output before any work is done."""
        job = cls(**{field.name: options.pop(field.name) for field in fields(cls)})
        if job.output is not None:
            check_destination(job.output)
            for path in filter(None, [job.file, job.hierarchy]):
                if os.path.exists(job.output) and os.path.exists(path) and os.path.samefile(path, job.output):
                    raise InputError(f"The output would overwrite the input, {path}. Give it another name.")
        return job

    def structure(self, *, optional: bool = False) -> dict[str, Any]:
        """The arguments that every frame function takes."""
        if not (self.levels or self.hierarchy or optional):
            raise InputError(
                "Say what adds up to what, with --levels (as in --levels region,state) or --hierarchy."
            )
        keys = {"id": self.id, "time": self.time, "by": self.by, "weight": self.weight}
        if self.hierarchy is None:
            return {"hierarchy": list(self.levels) or None, "total": self.total, **keys}
        return {"hierarchy": self._read_hierarchy(self.hierarchy), **keys}

    def history(self, target: str, per: str | None) -> pl.DataFrame:
        values = [name for name in dict.fromkeys([target, per, self.weight]) if name is not None]
        with stage(f"Reading {self.file}", self.quiet):
            table = Table(self.file, self.dialect, [*self.labels, self.time, *values])
            for option, name, default in [("--time", self.time, TIME), ("--target", target, "y")]:
                if name == default and not table.has(name):
                    columns = listing(table.columns, most=12)
                    raise InputError(f"{table.name} has no column {name!r}. Set {option} to one of {columns}")
            return side_by_side(
                [table.times(self.time), *map(table.labels, self.labels), *table.numbers(values)]
            )

    def write(self, frame: pl.DataFrame) -> None:
        frame = frame.with_columns(
            _as_integers(column) for column in frame if column.name.startswith(("q0", "draw_"))
        )
        if self.output is None:
            show(frame)
            return
        with stage(f"Writing {self.output}", self.quiet):
            write_table(frame, self.output)

    @property
    def dialect(self) -> Dialect:
        return Dialect(
            self.encoding, self.sheet, {"point": ".", "comma": ","}.get(self.decimal or ""), self.dates
        )

    @property
    def _levels(self) -> list[str]:
        return [name for chain in self.levels for name in chain]

    @property
    def labels(self) -> list[str]:
        return [*self.by, *(self._levels if self.hierarchy is None else [self.id])]

    def _read_hierarchy(self, path: str) -> Hierarchy:
        dialect = self.dialect if path == self.file else replace(self.dialect, sheet=None)
        table = Table(path, dialect, self._levels or ["parent", "child"])
        if self.levels:
            return Hierarchy.from_frame(
                side_by_side(list(map(table.labels, self._levels))), self.levels, total=self.total
            )
        if table.has("parent") and table.has("child"):
            labels, numbers = ["parent", "child"], ["weight"] if table.has("weight") else []
        else:
            labels = [self.id if table.has(self.id) else table.columns[0]]
            numbers = table.others(labels)
            if not set(numbers) & set(table.labels(labels[0])):
                raise InputError(
                    f"{path} has no parent and child columns and is no summing matrix. Name its --levels."
                )
        return Hierarchy.from_frame(
            side_by_side([*map(table.labels, labels), *table.numbers(numbers)]), total=self.total
        )


def side_by_side(columns: list[pl.Series]) -> pl.DataFrame:
    """A column with two roles comes once; the frame functions say what is wrong with that."""
    return pl.DataFrame({column.name: column for column in columns})


def _as_integers(column: pl.Series) -> pl.Series:
    is_whole = column.dtype.is_float() and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if is_whole else column
