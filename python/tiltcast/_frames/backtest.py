"""From history to a scored comparison of methods."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, get_type_hints

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._backtest import backtest
from tiltcast._backtest.result import Row
from tiltcast._base.columns import Frame, as_frame
from tiltcast._base.errors import InputError
from tiltcast._frames import spark
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import ID, TIME, Keys, named
from tiltcast._views.report import joined
from tiltcast.models import Model


def backtest_frame(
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
    model: Model | None = None,
    **options: Any,
) -> Any:
    """`backtest` on a history that is read as `forecast_frame` reads it. `options` are `backtest`'s.

    The result has the columns `by`, then those of `Backtest.rows`. Rates are weighted by each step's own
    exposures, which are taken as known in advance.
    """
    keys = Keys.of(hierarchy, id, time, by, total)
    if not keys.node_columns:
        raise InputError("A backtest needs a hierarchy or its levels")
    measure = Measure(target, per, weight, every, missing)
    job = partial(_backtest, keys=keys, measure=measure, model=model, options=options)
    if spark.is_frame(frame):
        return spark.by_group(frame, job, keys, [], get_type_hints(Row))
    return job(as_frame(frame))


def _backtest(
    frame: Frame, keys: Keys, measure: Measure, model: Model | None, options: dict[str, Any]
) -> Any:
    tables, sources = [], []
    for history in measure.histories(frame, keys):
        with named(history.part.title):
            result = backtest(
                history.hierarchy(slice(None)), history.values, history.suitable(model), **options
            )
        tables.append(nw.from_native(result.to_frame(str(frame.implementation)), eager_only=True))
        sources.append(np.full(len(tables[-1]), history.part.rows[0]))
    scores = nw.concat(tables).with_columns(nw.selectors.numeric().fill_nan(None))
    if not keys.by:
        return scores.to_native()
    return joined(frame.select(keys.by)[np.concatenate(sources)], scores.to_dict())
