"""What the command shows: progress on stderr, and the result on stdout."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Timer

import polars as pl
from rich.cells import cell_len

from tiltcast._backtest.progress import progress
from tiltcast._base.errors import listing
from tiltcast._files.write import write_csv
from tiltcast._frames.calendar import show as show_time

_SECONDS_BEFORE_PROGRESS = 2.0
_ROWS_SHOWN = 200
_GAP = "  "
_NARROWEST_LABEL = 10  # a date's width
_COMFORTABLE_LABEL = 28  # labels are cut to this before the interval's ends are given up


@contextmanager
def stage(description: str, quiet: bool) -> Iterator[None]:
    """A spinner on a terminal. A log gets one line, and only if the stage turns out to be long."""
    if quiet:
        yield
    elif sys.stderr.isatty():
        with progress(description):
            yield
    else:
        timer = Timer(_SECONDS_BEFORE_PROGRESS, print, [f"{description}..."], {"file": sys.stderr})
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def show(frame: pl.DataFrame, repeated: Sequence[str] = ()) -> None:
    """Rounded and fitted to a terminal; CSV for a pipe. `repeated` columns say nothing that others do not."""
    if not sys.stdout.isatty():
        write_csv(frame, sys.stdout.buffer)
        return
    print("\n".join(fitted(frame, shutil.get_terminal_size().columns, repeated)))


def fitted(frame: pl.DataFrame, room: int, repeated: Sequence[str] = ()) -> list[str]:
    """The table's lines, none wider than `room`. What matters least is left out first, and a note says so."""
    cells = {column.name: list(map(_cell, [column.name, *column.head(_ROWS_SHOWN)])) for column in frame}
    widths = {name: max(map(cell_len, column)) for name, column in cells.items()}
    labels = [name for name, dtype in frame.schema.items() if not dtype.is_numeric()]

    def excess() -> int:
        return sum(widths.values()) + len(_GAP) * (len(widths) - 1) - room

    def drop(names: Sequence[str]) -> None:
        for name in names:
            if excess() > 0 and len(widths) > 1:
                widths.pop(name, None)

    def narrow(least: int) -> None:
        while excess() > 0 and (wide := [name for name in labels if widths.get(name, 0) > least]):
            widths[max(wide, key=widths.__getitem__)] -= 1

    if excess() > 0:
        widths = {name: width for name, width in widths.items() if name not in repeated}
    drop(_dispensable(frame.columns))
    narrow(_COMFORTABLE_LABEL)
    drop([name for name in ("q0.5", "sd") if "mean" in widths])
    narrow(_NARROWEST_LABEL)
    drop([name for name in frame.columns[::-1] if name != "mean"])
    columns = [
        [_padded(cell, width, name in labels) for cell in [cells[name][0], "-" * width, *cells[name][1:]]]
        for name, width in widths.items()
    ]
    notes = [f"{len(frame) - _ROWS_SHOWN:,} more rows"] * (len(frame) > _ROWS_SHOWN)
    if hidden := [_cell(name) for name in frame.columns if name not in widths and name not in repeated]:
        notes.append(f"the column{'s' * (len(hidden) > 1)} {listing(hidden, most=4)}")
    note = f"Not shown: {' and '.join(notes)}. Write them all with --output." if notes else ""
    return [_GAP.join(row).rstrip() for row in zip(*columns, strict=True)] + textwrap.wrap(note, room)


def _dispensable(names: Sequence[str]) -> list[str]:
    """Draws from the last, then quantiles in pairs from the middle, but for the median and the outermost."""
    levels = {name: float(name[1:]) for name in names if re.fullmatch(r"q0\.\d+", name)}
    inner = [name for name in list(levels)[1:-1] if levels[name] != 0.5]
    draws = [name for name in names if name.startswith("draw_")]
    return [*draws[::-1], *sorted(inner, key=lambda name: round(abs(levels[name] - 0.5), 9))]


def _padded(cell: str, width: int, is_label: bool) -> str:
    """A long label loses its start, since the end of a path is what tells its node from the next."""
    if cell_len(cell) > width:
        cell = cell[-width:]
        while cell and cell_len(cell) >= width:
            cell = cell[1:]
        cell = "…" + cell
    spaces = " " * (width - cell_len(cell))
    return cell + spaces if is_label else spaces + cell


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"
    text = "" if value is None else value if isinstance(value, str) else show_time(value)
    # A label's control characters would be commands to the terminal.
    return "".join(character if character.isprintable() else " " for character in text)
