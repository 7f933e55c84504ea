"""GluonTS: its predictors yield an object for each series, not a table, so they are made into one.

Its quantiles are called `0.1` or `p10`, and its key `item_id`, so the plain and AutoGluon dialects read them.
"""

from collections.abc import Iterator
from typing import Any

from tiltcast._base.errors import InputError


def as_table(given: Any) -> Any:
    """A pandas frame of `SampleForecast`s or `QuantileForecast`s. Anything else comes back as it is."""
    given = list(given) if isinstance(given, Iterator) else given
    if not (isinstance(given, list | tuple) and given and hasattr(given[0], "start_date")):
        return given
    import pandas  # GluonTS has brought it

    tables = [pandas.DataFrame(_columns(forecast)) for forecast in given]
    return pandas.concat(tables, ignore_index=True)


def _columns(forecast: Any) -> dict[str, Any]:
    if forecast.item_id is None:
        raise InputError(
            "A GluonTS forecast has no item_id. Give each series of the data set its node's name"
        )
    if hasattr(forecast, "samples"):
        values = forecast.samples
        names = [f"draw_{number + 1}" for number in range(len(values))]
    elif hasattr(forecast, "forecast_array"):
        values, names = forecast.forecast_array, forecast.forecast_keys
    else:
        raise InputError(f"Call to_sample_forecast() on each {type(forecast).__name__} first")
    if values.ndim != 2:
        raise InputError(f"The forecast of {forecast.item_id!r} has several series. Split it with copy_dim")
    keys = {"item_id": forecast.item_id, "timestamp": forecast.index.to_timestamp()}
    return keys | dict(zip(names, values, strict=True))
