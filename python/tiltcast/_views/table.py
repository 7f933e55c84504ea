"""A forecast as a table."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import choose_backend, frame_of, text_series
from tiltcast._base.errors import InputError
from tiltcast._distributions import Distribution
from tiltcast._views.report import Report


def forecast_table(
    forecast: Distribution,
    backend: Any,
    times: Any,
    quantiles: Sequence[float],
    draws: int,
    seed: int | None,
    layout: str,
) -> Any:
    backend, report = choose_backend(backend), Report.of(quantiles, draws, seed, layout)
    nodes, steps = len(forecast), int(np.prod(forecast.shape[1:]))
    keys = {"node": text_series(forecast.names or (), np.repeat(np.arange(nodes), steps), backend)}
    if times is not None or len(forecast.shape) > 1:
        name, given = ("step", np.arange(steps)) if times is None else ("time", times)
        series = nw.new_series(
            name, given if isinstance(given, Sequence) else np.asarray(given), backend=backend
        )
        if len(series) != steps:
            raise InputError(f"There are {len(series):,} times for {steps:,} steps")
        keys[name] = series[np.tile(np.arange(steps), nodes)]
    return report.table(frame_of(keys, backend), report.values(forecast))
