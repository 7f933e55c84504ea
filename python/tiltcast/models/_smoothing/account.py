"""What the model chose for each series, as the columns of a table."""

from typing import Any

import numpy as np

from tiltcast.models._smoothing.record import Record


def account(record: Record, regressors: list[str] | None = None) -> dict[str, Any]:
    is_real = record.choices.support == "real"
    working = np.maximum(record.column("level"), record.column("floor"))
    sign = record.column("sign")
    # The core adds effects to real values by multiplying them far from zero.
    unit = working if is_real else 1.0
    names = regressors or [str(index) for index in range(record.regressors)]
    seasons = zip(record.choices.periods, record.seasons, strict=True)
    return {
        "support": np.full(len(sign), record.choices.support),
        "level": sign * (working - record.column("origin")),
        "gain": record.column("gain").copy(),
        "trend": record.column("trend").round(6),
        "slope": sign * (record.column("drift") + record.column("run")),
        **{f"season_{period:.5g}": unit * np.ptp(factors, axis=1) for period, factors in seasons},
        **{f"effect_{name}": sign * unit * record.coefficients[:, index] for index, name in enumerate(names)},
        "outliers": record.column("outliers").astype(np.int64),
        "start": record.column("start").astype(np.int64),
        "closed": record.column("closed") != 0,
    }
