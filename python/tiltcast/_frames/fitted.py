"""A table of past outcomes and fitted values, as each node's residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, as_frame, column, floats, steps_of
from tiltcast._base.errors import InputError, listing
from tiltcast._frames import spark
from tiltcast._frames.keys import TIME, Keys, Part, check_unique, describe, named

_OUTCOME = "y"
_RESIDUAL = ("residual", "residuals", ".resid")
_FITTED = ("fitted", ".fitted", "mean")


@dataclass(frozen=True)
class Fitted:
    """By the title of each group: its nodes' names and their residuals, shaped (nodes, times)."""

    groups: dict[str, tuple[Sequence[str], Floats]]

    @classmethod
    def read(cls, table: Any, keys: Keys, model: str | None) -> "Fitted":
        """`model` is the name of the forecasts' point column, if they have one."""
        with named("the fitted values"):
            frame = as_frame(table.toPandas() if spark.is_frame(table) else table)
            keys = replace(keys, time=keys.time or TIME)
            errors, steps = _errors(frame, keys, model), steps_of(frame, keys.time)
            return cls(
                {part.title: _arranged(frame, keys, part, errors, steps) for part in keys.parts(frame)}
            )

    def residuals(self, part: Part) -> Floats:
        """With rows as in the part's hierarchy, and NaN for a node that has none."""
        if part.title not in self.groups:
            raise InputError(
                f"The fitted values have no rows for this group, only for {listing(self.groups)}"
            )
        (names, table), hierarchy = self.groups[part.title], part.hierarchy
        if names == hierarchy.nodes:
            return table
        rows = np.array([hierarchy._positions.get(name, -1) for name in names])
        if len(unknown := np.flatnonzero((rows < 0) & ~np.isnan(table).all(axis=1))):
            extra = listing(names[row] for row in unknown.tolist())
            raise InputError(f"The fitted values name nodes that the forecasts do not: {extra}")
        residuals = np.full((len(hierarchy.nodes), table.shape[1]), np.nan)
        residuals[rows[rows >= 0]] = table[rows >= 0]
        return residuals


def _errors(frame: Frame, keys: Keys, model: str | None) -> Floats:
    """Each row's outcome less its fitted value."""
    taken = {*keys.by, *keys.node_columns, keys.id, keys.time, _OUTCOME}
    others = [
        name for name in frame.columns if name not in taken and "-lo-" not in name and "-hi-" not in name
    ]
    if model not in others and (given := [name for name in _RESIDUAL if name in others]):
        errors = floats(frame[given[0]])
    else:
        choices = [name for name in (model, *_FITTED) if name in others]
        if not choices and (model not in (None, *_FITTED) or len(others) != 1):
            raise InputError(
                f"They need {_OUTCOME!r} and a column named {model or _FITTED[0]!r}, or else a column "
                f"{_RESIDUAL[0]!r}; the table has {listing(frame.columns, most=12)}"
            )
        with np.errstate(invalid="ignore"):
            errors = floats(column(frame, _OUTCOME)) - floats(frame[(choices or others)[0]])
    for row in np.flatnonzero(np.isinf(errors))[:1]:
        raise InputError(f"Row {row} has an infinite value; leave a missing one empty")
    if np.isnan(errors).all():
        raise InputError("No row has both an outcome and a fitted value")
    return errors


def _arranged(
    frame: Frame, keys: Keys, part: Part, errors: Floats, steps: Indices
) -> tuple[Sequence[str], Floats]:
    nodes, own = part.hierarchy.nodes, steps[part.rows]
    occurs = np.bincount(own) > 0
    times = int(occurs.sum())
    cells = part.nodes * times + (np.cumsum(occurs) - 1)[own]

    def place(cell: int) -> str:
        row = part.rows[np.flatnonzero(cells == cell)[:1]]
        return f"{nodes[cell // times]!r} at {describe(frame, [*keys.by, str(keys.time)], row)[0]}"

    check_unique(cells, place)
    table = np.full(len(nodes) * times, np.nan)
    table[cells] = errors[part.rows]
    return nodes, table.reshape(len(nodes), times)
