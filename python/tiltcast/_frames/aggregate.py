"""From the leaves' history to every node's."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Frame, as_frame
from tiltcast._frames import spark
from tiltcast._frames.history import History, Measure
from tiltcast._frames.keys import ID, TIME, Keys
from tiltcast._frames.result import Cells, all_values, key_columns
from tiltcast._views.report import joined


def aggregate_frame(
    frame: Any,
    hierarchy: Any,
    *,
    id: str = ID,
    time: str = TIME,
    target: str = "y",
    by: str | Sequence[str] | None = None,
    total: str | None = None,
    per: str | None = None,
    weight: str | None = None,
    every: str | None = None,
    missing: Literal["unknown", "zero"] = "unknown",
) -> Any:
    """Every node's history, in Nixtla's layout and ready for a base model of your own.

    The arguments are those of `forecast_frame`. The result has the columns `by`, `id`, `time` and `target`,
    then the summed exposure if there is one, and with `per` the `rate`. Each series runs from its first known
    value to its last, with null where a value is unknown.
    """
    keys = Keys.of(hierarchy, id, time, by, total)
    measure = Measure(target, per, weight, every, missing)
    names = [target, *([] if measure.exposure is None else [measure.exposure]), *(["rate"] if per else [])]
    job = partial(_aggregate, keys=keys, measure=measure, names=names)
    if spark.is_frame(frame):
        return spark.by_group(
            frame, job, keys, keys.result_columns(with_levels=False), dict.fromkeys(names, float)
        )
    return job(as_frame(frame))


def _aggregate(frame: Frame, keys: Keys, measure: Measure, names: list[str]) -> Any:
    pieces = [_cells(history, keys, measure) for history in measure.histories(frame, keys)]
    columns = {
        name: nw.new_series(name, values, backend=frame.implementation).fill_nan(None)
        for name, values in zip(names, all_values(pieces), strict=True)
    }
    return joined(key_columns(frame, keys, pieces, with_levels=False), columns)


def _cells(history: History, keys: Keys, measure: Measure) -> Cells:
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
    return Cells(history.part, nodes, rows, np.stack([s[shown] for s in series]), history.calendar.at(steps))
