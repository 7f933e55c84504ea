"""The one progress display, on stderr: rich's where that is installed, and else a plain line."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib.util import find_spec
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")
Advance = Callable[[], None]

_SECONDS_BETWEEN_LINES = 0.1  # as often as the eye can follow


def with_progress(items: Iterable[Item], total: int, show: bool | None) -> Iterator[Item]:
    """Yields the items as they come. With `show` None, progress is shown only on a terminal."""
    if sys.stderr is None or not (sys.stderr.isatty() if show is None else show):
        yield from items
        return
    with progress("Backtesting", total) as advance:
        for item in items:
            advance()
            yield item


def progress(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """A bar of `total` steps, or a spinner. It gives the function that counts a step."""
    return (_by_rich if find_spec("rich") else _plain)(description, total)


@contextmanager
def _by_rich(description: str, total: int | None) -> Iterator[Advance]:
    from rich import progress as rich
    from rich.console import Console

    columns = [rich.SpinnerColumn(), rich.TextColumn("{task.description}", markup=False)]
    if total is None:
        columns += [rich.TimeElapsedColumn()]
    else:
        columns += [rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeRemainingColumn()]
    console = Console(stderr=True)
    with rich.Progress(
        *columns, console=console, transient=console.is_terminal, redirect_stdout=False
    ) as shown:
        task = shown.add_task(description, total=total)
        yield lambda: shown.advance(task)


@contextmanager
def _plain(description: str, total: int | None) -> Iterator[Advance]:
    done, drawn = 0, monotonic()

    def draw(end: str = "") -> None:
        print(
            f"\r{description} {'' if total is None else f'{done}/{total}'}",
            end=end,
            file=sys.stderr,
            flush=True,
        )

    def advance() -> None:
        nonlocal done, drawn
        done += 1
        if monotonic() - drawn > _SECONDS_BETWEEN_LINES:
            drawn = monotonic()
            draw()

    draw()
    try:
        yield advance
    finally:
        draw("\n")
