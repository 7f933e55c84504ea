"""The warning for an aggregate's forecast that seems to be in the wrong unit."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tiltcast import _core
from tiltcast._base.locations import place
from tiltcast._base.problem import Problem
from tiltcast._hierarchy import Hierarchy

_MOST_NAMED = 4
_IS_ONE_UNIT = ContextVar("is_one_unit", default=False)


@contextmanager
def in_one_unit() -> Iterator[None]:
    """For forecasts made from one history, which cannot differ in unit however far apart they are."""
    token = _IS_ONE_UNIT.set(True)
    try:
        yield
    finally:
        _IS_ONE_UNIT.reset(token)


def warn_of_units(hierarchy: Hierarchy, problem: Problem) -> None:
    """Comes before the work, so that it also explains any error that follows."""
    if _IS_ONE_UNIT.get() or not (found := _core.mismatched_units(problem)):
        return
    first_of_node = {index // problem.steps: (index, total) for index, total in reversed(found)}
    named = [
        f"{place(index, problem.means.shape, hierarchy.upper)} has mean {problem.means.flat[index]:,.6g}, "
        f"but its leaves add up to {total:,.6g}"
        for index, total in sorted(first_of_node.values())[:_MOST_NAMED]
    ]
    more = f"; and {len(found) - len(named):,} more are as far apart" if len(found) > len(named) else ""
    warnings.warn(
        f"The base forecast of {'; '.join(named)}{more}. Check that they are in the same unit, and that the "
        "model has not blown up.",
        stacklevel=3,
    )
