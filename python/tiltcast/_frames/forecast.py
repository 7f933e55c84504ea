"""From history to reconciled forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from tiltcast._base.arguments import whole_number
from tiltcast._base.columns import Frame, as_frame
from tiltcast._base.limits import DEFAULT_TOLERANCE
from tiltcast._base.locations import OnUnreachable
from tiltcast._frames import spark
from tiltcast._frames.forecast_job import Job, temporal_orders
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import ID, TIME, Keys
from tiltcast._frames.labelled import LabelledForecast
from tiltcast._frames.labelled.contents import ORDER
from tiltcast._frames.regressors import regressor_names
from tiltcast._frames.shapes import long_history
from tiltcast._frames.solver import Solver
from tiltcast._views.report import QUANTILES, Report
from tiltcast.models import Model


def forecast(
    frame: Any,
    hierarchy: Any,
    *,
    horizon: int = 1,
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
    regressors: str | Sequence[str] = (),
    future: Any = None,
    orders: int | Sequence[int] = (),
    model: Model | Mapping[int, Model] | None = None,
    method: str | None = None,
    dependence: Literal["fitted", "independent"] | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> LabelledForecast:
    """Sums a history up the hierarchy, fits a base model to every node, and reconciles the forecasts.

    `id`, `time`, `by` and `total` are as in `reconcile_forecasts`. `method`, `dependence`, `fixed`,
    `on_unreachable`, `tolerance` and `threads` are as in `reconcile`.

    Args:
        frame: A pandas, Polars or PyArrow table with a row for each leaf and time. The times are evenly
            spaced dates or whole numbers.
        hierarchy: As in `reconcile_forecasts`, or None for a lone series (one for each `by` group).
        horizon: How many steps to forecast.
        target: The column to forecast: counts, amounts or real values, or rates if there is a `weight`.
        per: A column of exposures. The rate `target / per` is forecast.
        weight: A column of exposures, where `target` is already the rate. With either, parents are averages,
            weighted in the future by each leaf's latest exposure.
        every: Sum to each "day", "week", "month", "quarter" or "year" first. Unfinished periods are left out.
        missing: Whether a gap after a leaf's first value is "unknown" or "zero".
        cumulative: Whether the target holds running totals. What is forecast is each step's increase.
        regressors: Columns of numbers that are known in advance, such as prices and holidays. An aggregate
            has its leaves' mean, weighted by their sizes.
        future: A table of their values over the horizon, with the time column and any of the other key
            columns. A row holds for every leaf with its labels.
        orders: Also forecast the sums of this many steps, and reconcile across time. Each must divide
            `horizon`. The result gains the key `order`, and a sum's time is that of its first step.
        model: By default `Smoothing()`, whose sums over time are those of its paths. With `orders`, a
            mapping from each order, 1 included, to a model fits each order on its own.

    Returns:
        The forecast of every node and time, with its history.

    Raises:
        InputError: If the table or an option makes no sense. The message names the row, node or time.

    Examples:
        >>> import polars as pl
        >>> history = pl.DataFrame(dict(shop=list("ababab"), ds=[1, 1, 2, 2, 3, 3], y=[3, 0, 4, 1, 2, 1]))
        >>> forecast(history, ["shop"], horizon=2).select("a").keys.rows()
        [('a', 'a', 4), ('a', 'a', 5)]
    """
    measure = Measure(target, per, weight, every, missing, cumulative)
    frame, keys = long_history(frame, Keys.of(hierarchy, id, time, by, total), measure)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads, dependence)
    horizon, names = whole_number(horizon, "horizon"), regressor_names(regressors, target)
    job = Job(keys, measure, horizon, temporal_orders(orders), model, solver, names, future)
    return job(as_frame(frame))


def forecast_frame(
    frame: Any,
    hierarchy: Any,
    *,
    horizon: int = 1,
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
    regressors: str | Sequence[str] = (),
    future: Any = None,
    orders: int | Sequence[int] = (),
    model: Model | Mapping[int, Model] | None = None,
    method: str | None = None,
    dependence: Literal["fitted", "independent"] | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    quantiles: Sequence[float] = QUANTILES,
    draws: int = 0,
    seed: int | None = 0,
    layout: Literal["wide", "long"] = "wide",
    threads: int | None = None,
) -> Any:
    """`forecast(...).to_frame(...)` in one call, which also takes a PySpark frame.

    The arguments are those of `forecast` and of `LabelledForecast.to_frame`.

    Returns:
        A table of the kind that came in, with a row for each node and time.

    Examples:
        >>> import polars as pl
        >>> history = pl.DataFrame(dict(shop=list("ababab"), ds=[1, 1, 2, 2, 3, 3], y=[3, 0, 4, 1, 2, 1]))
        >>> forecast_frame(history, ["shop"], horizon=1).select("unique_id", "ds").rows()
        [('Total', 4), ('a', 4), ('b', 4)]
    """
    report = Report.of(quantiles, draws, seed, layout)
    measure = Measure(target, per, weight, every, missing, cumulative)
    frame, keys = long_history(frame, Keys.of(hierarchy, id, time, by, total), measure)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads, dependence)
    horizon, names = whole_number(horizon, "horizon"), regressor_names(regressors, target)
    job = Job(keys, measure, horizon, temporal_orders(orders), model, solver, names, future)

    def table(rows: Frame) -> Any:
        return job(rows).to_frame(quantiles=report.quantiles, draws=draws, seed=report.seed, layout=layout)

    if spark.is_frame(frame):
        added = ({ORDER: int} if job.orders else {}) | report.schema
        return spark.by_group(frame, table, keys, keys.result_columns(), added)
    return table(as_frame(frame))
