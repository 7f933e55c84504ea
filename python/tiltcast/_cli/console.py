"""What the command shows: progress on stderr, and the result on stdout."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

import polars as pl
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from tiltcast._base.text_table import text_table
from tiltcast._files.write import write_csv

_SECONDS_BEFORE_PROGRESS = 2.0
_ROWS_SHOWN = 200


@contextmanager
def stage(description: str, quiet: bool) -> Iterator[None]:
    """A spinner on a terminal. A log gets one line, and only if the stage turns out to be long."""
    if quiet:
        yield
    elif sys.stderr.isatty():
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as progress:
            progress.add_task(description, total=None)
            yield
    else:
        timer = Timer(_SECONDS_BEFORE_PROGRESS, print, [f"{description}..."], {"file": sys.stderr})
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def show(frame: pl.DataFrame) -> None:
    """Aligned and rounded for a terminal; CSV for a pipe."""
    if not sys.stdout.isatty():
        write_csv(frame, sys.stdout.buffer)
        return
    labels = next((i for i, dtype in enumerate(frame.dtypes[::-1]) if not dtype.is_numeric()), frame.width)
    rows = [list(map(_cell, row)) for row in frame.head(_ROWS_SHOWN).iter_rows()]
    print(text_table(frame.columns, rows, labels=frame.width - labels))
    if len(frame) > _ROWS_SHOWN:
        print(f"... and {len(frame) - _ROWS_SHOWN:,} more rows. Write them all with --output.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"
    # A label's control characters would be commands to the terminal.
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
