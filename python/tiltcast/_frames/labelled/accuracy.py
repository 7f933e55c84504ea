"""A labelled forecast's scores, by level."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast import scores
from tiltcast._base.columns import Floats, Indices, frame_of, group, ranks, text_series
from tiltcast._base.errors import InputError
from tiltcast._frames.labelled.contents import ORDER, Contents
from tiltcast._frames.labelled.matching import unknown
from tiltcast._views.report import joined


def score_table(contents: Contents, rows: Indices, actual: Floats, by: Sequence[str], coverage: float) -> Any:
    keys, backend = contents.keys, contents.keys.implementation
    for name in by:
        if name not in keys.columns:
            raise unknown("key column", name, keys.columns)
    rows, actual = rows[~np.isnan(actual)], actual[~np.isnan(actual)]
    if not len(rows):
        raise InputError(
            "None of these rows has an outcome. A sum needs a row of its own, or all of its leaves'"
        )
    by = list(dict.fromkeys([*by, *[ORDER] * contents.roles.has_orders]))
    numbers, examples = group([contents.levels.codes[rows], *(ranks(keys[name][rows]) for name in by)])
    counts, forecast = np.bincount(numbers), contents.marginals(rows)

    def average(values: Any) -> Floats:
        return np.asarray(np.bincount(numbers, values) / counts)

    crps, size = average(scores.crps(actual, forecast)), average(np.abs(actual))
    scaled = np.divide(crps, size, out=np.full(len(crps), np.nan), where=size > 0)
    level = text_series(contents.levels.names, contents.levels.codes[rows[examples]], backend)
    columns = {
        "level": level,
        "n": counts,
        "crps": crps,
        "scaled_crps": nw.new_series("", scaled, backend=backend).fill_nan(None),
        "mae": average(np.abs(actual - forecast.quantile(0.5))),
        "rmse": np.sqrt(average((actual - forecast.mean()) ** 2)),
        "coverage": average(scores.coverage(actual, forecast, coverage)),
    }
    return joined(keys.select(by)[rows[examples]], columns) if by else frame_of(columns, backend).to_native()
