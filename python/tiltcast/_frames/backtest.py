"""From history to a scored comparison of methods."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, get_type_hints

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike

from tiltcast._backtest import backtest
from tiltcast._backtest.result import Row
from tiltcast._base.columns import Frame, as_frame
from tiltcast._base.errors import InputError
from tiltcast._frames import spark
from tiltcast._frames.base_model import Prepared
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import ID, TIME, Keys, named
from tiltcast._frames.regressors import Regressors, regressor_names
from tiltcast._frames.shapes import long_history
from tiltcast._views.report import joined
from tiltcast.models import LogitARIMA, Model
from tiltcast.models._regressors import read_regressors


def backtest_frame(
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
    regressors: str | Sequence[str] | ArrayLike | None = None,
    model: Model | None = None,
    **options: Any,
) -> Any:
    """`backtest` on a history that is read as `forecast` reads it.

    Rates are weighted by each step's own exposures, which are taken as known in advance.

    Args:
        frame: The history. It and the arguments up to `cumulative` are as in `forecast`.
        regressors: The names of columns that are known in advance, or an array as `backtest` takes it.
        model: By default `Smoothing()`.
        **options: Those of `backtest`.

    Returns:
        A table with the columns `by`, then those of `Backtest.rows`.

    Raises:
        InputError: If the table or an option makes no sense.
    """
    measure = Measure(target, per, weight, every, missing, cumulative)
    frame, keys = long_history(frame, Keys.of(hierarchy, id, time, by, total), measure)
    if not keys.node_columns:
        raise InputError("A backtest needs a hierarchy or its levels")
    job = partial(_backtest, keys=keys, measure=measure, regressors=regressors, model=model, options=options)
    if spark.is_frame(frame):
        return spark.by_group(frame, job, keys, [], get_type_hints(Row))
    return job(as_frame(frame))


def _backtest(
    frame: Frame, keys: Keys, measure: Measure, regressors: Any, model: Model | None, options: dict[str, Any]
) -> Any:
    columns = None
    if isinstance(regressors, Sequence) and all(isinstance(name, str) for name in regressors):
        names, regressors = regressor_names(regressors, measure.target), None
        columns = Regressors(frame, keys, names) if names else None
    if model is None and _asks_for_logit_mint(options.get("methods")):
        model = LogitARIMA()
    tables, sources = [], []
    for history in measure.histories(frame, keys):
        with named(history.part.title):
            known = None if columns is None else columns.values(history, 0)
            if regressors is not None:
                known = read_regressors(regressors, *history.sums.shape).transpose(0, 2, 1)
            prepared = Prepared.of(model, history, 0, known)
            hierarchy = history.hierarchy(slice(None))
            result = backtest(
                hierarchy, history.values, prepared.model, regressors=prepared.regressors, **options
            )
        tables.append(nw.from_native(result.to_frame(str(frame.implementation)), eager_only=True))
        sources.append(np.full(len(tables[-1]), history.part.rows[0]))
    scores = nw.concat(tables).with_columns(nw.selectors.numeric().fill_nan(None))
    if not keys.by:
        return scores.to_native()
    return joined(frame.select(keys.by)[np.concatenate(sources)], scores.to_dict())


def _asks_for_logit_mint(methods: Any) -> bool:
    """That baseline takes residuals on the logit scale, which only `LogitARIMA` has."""
    asked = methods.values() if isinstance(methods, dict) else methods
    return methods == "logit_mint" or (not hasattr(asked, "__next__") and "logit_mint" in (asked or ()))
