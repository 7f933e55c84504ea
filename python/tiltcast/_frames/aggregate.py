"""From the leaves' history to every node's."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Floats, Frame, as_frame
from tiltcast._frames import spark
from tiltcast._frames.history import History, Measure
from tiltcast._frames.keys import ID, TIME, Keys
from tiltcast._frames.result import Cells, key_columns
from tiltcast._frames.shapes import long_history
from tiltcast._views.report import joined


def aggregate_frame(
    frame: Any,
    hierarchy: Any,
    *,
    id: str = ID,
    time: str = TIME,
    target: str = "y",
    by: str | Sequence[str] | None = None,
    total: str | Sequence[str] | None = None,
    per: str | None = None,
    weight: str | None = None,
    every: str | None = None,
    missing: Literal["unknown", "zero"] = "unknown",
    cumulative: bool = False,
) -> Any:
    """Every node's history, in Nixtla's layout and ready for a base model of your own.

    Args:
        frame: A pandas, Polars, PyArrow or PySpark table of the leaves' history.
        hierarchy: Level columns, a `Hierarchy`, a mapping of parents to children, or a summing matrix.
        id: The column of node names, in the result and where no level columns are given.
        time: The column of dates or step numbers.
        target: The column of observed values.
        by: Columns whose groups are handled independently.
        total: The label that stands for all of a level column's, or several such labels.
        per: A column of exposures, of which `target` counts the events.
        weight: A column of exposures, where `target` is a rate already.
        every: Sums to each "day", "week", "month", "quarter" or "year". Rows may then be a log of events.
        missing: Whether a gap after a leaf's first value is "unknown" or "zero".
        cumulative: Whether `target` holds running totals. The result has each step's increase.

    Returns:
        A table of the same kind, with the columns `by`, `id`, `time` and `target`, then the summed exposure
        if there is one, and with `per` the `rate`. Each series runs from its first known value to its last,
        with null where a value is unknown.

    Raises:
        InputError: If the times lie on no calendar, rows repeat, or a total is far from its parts' sum.

    Examples:
        >>> import polars as pl
        >>> sold = pl.DataFrame({"shop": ["a", "b", "a", "b"], "ds": [1, 1, 2, 2], "y": [3, 1, 4, 2]})
        >>> aggregate_frame(sold, ["shop"]).filter(unique_id="Total").rows()
        [('Total', 1, 4.0), ('Total', 2, 6.0)]
    """
    keys = Keys.of(hierarchy, id, time, by, total)
    measure = Measure(target, per, weight, every, missing, cumulative)
    frame, keys = long_history(frame, keys, measure)
    names = [target, *([] if measure.exposure is None else [measure.exposure]), *(["rate"] if per else [])]
    job = partial(_aggregate, keys=keys, measure=measure, names=names)
    if spark.is_frame(frame):
        return spark.by_group(
            frame, job, keys, keys.result_columns(with_levels=False), dict.fromkeys(names, float)
        )
    return job(as_frame(frame))


def _aggregate(frame: Frame, keys: Keys, measure: Measure, names: list[str]) -> Any:
    pieces, parts = zip(
        *(_cells(each, keys, measure) for each in measure.histories(frame, keys)), strict=True
    )
    columns = {
        name: nw.new_series(name, values, backend=frame.implementation).fill_nan(None)
        for name, values in zip(names, np.hstack(parts), strict=True)
    }
    return joined(key_columns(frame, keys, pieces, with_levels=False), columns)


def _cells(history: History, keys: Keys, measure: Measure) -> tuple[Cells, Floats]:
    known = ~np.isnan(history.sums)
    shown = (
        np.logical_or.accumulate(known, axis=1) & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    )
    shown[: keys.first_node] = False
    nodes, steps = np.nonzero(shown)
    series = [history.sums]
    if history.exposures is not None:
        series = (
            [history.sums, history.exposures, history.values]
            if measure.per
            else [history.values, history.exposures]
        )
    rows = np.full(len(nodes), history.part.rows[0])
    return Cells(history.part, nodes, rows, history.calendar.at(steps)), np.stack([s[shown] for s in series])
