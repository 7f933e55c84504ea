"""From the shared options to a frame function's arguments, and from its result to the output."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

import polars as pl

from tiltcast._base.errors import InputError
from tiltcast._cli.console import show, stage
from tiltcast._cli.pictures import check_picture, forecast_figure, save
from tiltcast._files.read import Dialect, Table
from tiltcast._files.where import Condition
from tiltcast._files.write import check_destination, write_table
from tiltcast._frames.labelled import LabelledForecast
from tiltcast._hierarchy import Hierarchy


@dataclass(frozen=True)
class Job:
    file: str
    levels: Sequence[list[str]]
    hierarchy: str | None
    id: str
    total: Sequence[str]
    time: str
    by: list[str]
    weight: str | None
    where: Sequence[str]
    blank: str | None
    output: str | None
    plot: str | None
    quiet: bool
    encoding: str | None
    decimal: str | None
    dates: str | None
    sheet: str | None

    @classmethod
    def take(
        cls, options: dict[str, Any], reads: Sequence[str | None] = (), writes: Sequence[str | None] = ()
    ) -> "Job":
        """Removes the shared options from a command's, and checks the outputs before any work is done.

        `reads` and `writes` are the paths of the command's own further tables.
        """
        job = cls(**{field.name: options.pop(field.name) for field in fields(cls)})
        tables = [path for path in (job.output, *writes) if path is not None]
        for path in tables:
            check_destination(path)
        if len(set(map(os.path.realpath, tables))) < len(tables):
            raise InputError(f"Two tables would be written to {tables[-1]}. Give each a name of its own.")
        if job.plot is not None:
            check_picture(job.plot)
        for path, output in product(filter(None, [job.file, job.hierarchy, *reads]), tables):
            if os.path.exists(output) and os.path.exists(path) and os.path.samefile(path, output):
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
            total = list(self.total) if len(self.total) > 1 else self._root
            return {"hierarchy": list(self.levels) or None, "total": total, **keys}
        return {"hierarchy": self._read_hierarchy(self.hierarchy), **keys}

    def table(self, expected: Sequence[str]) -> Table:
        """The input, with only the rows that --where keeps. `expected` names help to find its header."""
        conditions = list(map(Condition.of, self.where))
        table = Table(self.file, self.dialect, [*expected, *(condition.column for condition in conditions)])
        for condition in conditions:
            condition.apply(table)
        if self.blank is not None:
            table.fill(filter(table.has, self._levels), self.blank)
        return table

    def write(self, frame: pl.DataFrame) -> None:
        """To --output, or else to standard output."""
        frame = frame.with_columns(
            _as_integers(column) for column in frame if column.name.startswith(("q0", "draw_"))
        )
        if self.output is None:
            show(frame, [name for name in self._levels if name != self.id] if self.id in frame else [])
        else:
            self.save(frame, self.output)

    def save(self, frame: pl.DataFrame, path: str) -> None:
        with stage(f"Writing {path}", self.quiet):
            write_table(frame, path)

    def draw(self, forecast: LabelledForecast) -> None:
        """Saves the picture, if --plot asks for one."""
        if self.plot is not None:
            self.save_figure(forecast_figure(forecast))

    def save_figure(self, figure: Any) -> None:
        with stage(f"Drawing {self.plot}", self.quiet):
            save(figure, str(self.plot))

    def dialect_of(self, path: str) -> Dialect:
        """--sheet is about the main file alone."""
        return self.dialect if path == self.file else replace(self.dialect, sheet=None)

    @property
    def _root(self) -> str | None:
        return self.total[0] if self.total else None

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
        table = Table(path, self.dialect_of(path), self._levels or ["parent", "child"])
        if self.levels:
            columns = [table.labels(name).replace(list(self.total[1:]), None) for name in self._levels]
            return Hierarchy.from_frame(side_by_side(columns), self.levels, total=self._root)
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
            side_by_side([*map(table.labels, labels), *table.numbers(numbers)]), total=self._root
        )


def side_by_side(columns: list[pl.Series]) -> pl.DataFrame:
    """A column with two roles comes once; the frame functions say what is wrong with that."""
    return pl.DataFrame({column.name: column for column in columns})


def _as_integers(column: pl.Series) -> pl.Series:
    is_whole = column.dtype.is_float() and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if is_whole else column
