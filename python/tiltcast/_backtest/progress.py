"""A progress bar on stderr."""

import sys
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.1


def with_progress(items: Iterable[Item], total: int, show: bool | None) -> Iterator[Item]:
    """Yields the items as they come. With `show` None, the bar is drawn only on a terminal."""
    if sys.stderr is None or not (sys.stderr.isatty() if show is None else show):
        yield from items
        return
    start = drawn = monotonic()
    _draw(0, total, "")
    try:
        for done, item in enumerate(items, 1):
            now = monotonic()
            if done == total or now - drawn > _SECONDS_BETWEEN_DRAWS:
                left = (now - start) * (total - done) / done
                _draw(done, total, f"{left:.0f} s left" if done < total else f"{now - start:.1f} s")
                drawn = now
            yield item
    finally:
        print(file=sys.stderr)


def _draw(done: int, total: int, note: str) -> None:
    bar = "#" * (_WIDTH * done // total)
    print(f"\rBacktest [{bar:-<{_WIDTH}}] {done}/{total} {note:<14}", end="", file=sys.stderr, flush=True)
