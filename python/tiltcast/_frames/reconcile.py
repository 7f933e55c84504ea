"""The functions that reconcile a table of base forecasts."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from tiltcast._base.columns import Frame, as_frame
from tiltcast._base.limits import DEFAULT_TOLERANCE
from tiltcast._base.locations import OnUnreachable
from tiltcast._frames import spark
from tiltcast._frames.base_job import BaseJob
from tiltcast._frames.base_table import BaseTable, given_keys
from tiltcast._frames.dialects import as_table
from tiltcast._frames.hub.screening import NothingToReconcile
from tiltcast._frames.keys import ID, TIME
from tiltcast._frames.labelled import LabelledForecast
from tiltcast._frames.labelled.layouts import check_layout
from tiltcast._frames.solver import Solver
from tiltcast._frames.sources import KINDS
from tiltcast._views.report import QUANTILES, Report


def reconcile_forecasts(
    frame: Any,
    hierarchy: Any = None,
    *,
    id: str = ID,
    time: str | None = TIME,
    by: str | Sequence[str] | None = None,
    total: str | Sequence[str] | None = None,
    weight: str | None = None,
    support: Literal["count", "proportion", "nonnegative", "real"] | None = None,
    model: str | None = None,
    coverage: float | None = None,
    remainder: bool | None = None,
    joint: bool = True,
    fitted: Any = None,
    method: str | None = None,
    dependence: Literal["fitted", "independent"] | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> LabelledForecast:
    """Reconciles a pandas, Polars or PyArrow table of base forecasts.

    Rows are matched by label and may come in any order. Every leaf needs a forecast at every time; an
    aggregate may have none. `method`, `dependence`, `fixed`, `on_unreachable`, `tolerance` and `threads`
    are as in `reconcile`.

    Args:
        frame: Holds parameters (`mean` and `size`; `n` and `p`; `a` and `b`; `shape` and `scale`; `mean` and
            `sd`), quantiles (`q0.05`), draws (`draw_1`), another library's columns, or a forecast hub's rows.
        hierarchy: Level columns, as in `Hierarchy.from_frame`, in which an aggregate's row leaves the lower
            levels null or gives the label `total`. Or else a `Hierarchy`, a mapping of parents to children,
            or hierarchicalforecast's `S_df`, whose nodes the column `id` names. A hub's table needs none.
        id: The column of nodes' names.
        time: A table without a column `ds`, and with no other named here, is one step.
        by: Columns whose groups are reconciled independently. With level columns, each has its own hierarchy.
        total: The root's name. In a level column it means all of that column's labels.
        weight: A column of the leaves' exposures at each time. Parents become weighted averages.
        support: What the values can be. Needed unless the columns are one family's own parameters.
        model: One of the table's models, or its column of point forecasts. Its bounds and quantiles are kept.
        coverage: The probability of an interval whose columns do not give it, such as `yhat_lower`'s.
        remainder: Whether each aggregate gets a leaf, `Remainder`, for the parts that the table lacks. By
            default only a hub's table gets one, where it is seen to lack some.
        joint: Whether draws in one column, or with one sample id, are the same outcome.
        fitted: Past outcomes and one-step fitted values, keyed like `frame`: `y` and the model's column, as
            statsforecast's `forecast_fitted_values()` gives them, or a column `residual`.

    Returns:
        The forecast of every node and time.

    Raises:
        InputError: If the table or an option makes no sense. The message names the row, node or time.

    Examples:
        >>> import polars as pl
        >>> base = pl.DataFrame({"shop": [None, "a", "b"], "mean": [12.0, 2.0, 4.0]})
        >>> fc = reconcile_forecasts(base, ["shop"], support="count", method="coherent_tilt")
        >>> fc.select(level="shop").mean()["mean"].round(6).to_list()
        [4.0, 8.0]
    """
    frame = as_frame(as_table(frame))
    table = BaseTable.of(frame.columns, given_keys(hierarchy, id, time, by, total), weight, model, coverage)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads, dependence)
    return BaseJob.of(table, solver, weight, support, remainder, joint, fitted)(frame)


def reconcile_frame(
    frame: Any,
    hierarchy: Any = None,
    *,
    id: str = ID,
    time: str | None = TIME,
    by: str | Sequence[str] | None = None,
    total: str | Sequence[str] | None = None,
    weight: str | None = None,
    support: Literal["count", "proportion", "nonnegative", "real"] | None = None,
    model: str | None = None,
    coverage: float | None = None,
    remainder: bool | None = None,
    joint: bool = True,
    fitted: Any = None,
    method: str | None = None,
    dependence: Literal["fitted", "independent"] | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    quantiles: Sequence[float] | None = None,
    draws: int = 0,
    seed: int | None = 0,
    layout: Literal["wide", "long", "hub"] = "wide",
    threads: int | None = None,
) -> Any:
    """`reconcile_forecasts(...).to_frame(...)` in one call, which also takes a PySpark frame.

    The arguments are those of `reconcile_forecasts` and of `LabelledForecast.to_frame`.

    Returns:
        A table of the kind that came in, with a row for each node and time.

    Examples:
        >>> import polars as pl
        >>> base = pl.DataFrame({"shop": [None, "a", "b"], "mean": [12.0, 2.0, 4.0]})
        >>> out = reconcile_frame(base, ["shop"], support="count", method="coherent_tilt")
        >>> out["mean"].round(6).to_list()
        [12.0, 4.0, 8.0]
    """
    check_layout(layout)
    report = Report.of(
        QUANTILES if quantiles is None else quantiles, draws, seed, layout.replace("hub", "long")
    )
    is_spark = spark.is_frame(frame)
    frame = frame if is_spark else as_frame(as_table(frame))
    table = BaseTable.of(frame.columns, given_keys(hierarchy, id, time, by, total), weight, model, coverage)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads, dependence)
    job = BaseJob.of(table, solver, weight, support, remainder, joint, fitted)

    def reconciled(rows: Frame) -> Any:
        try:
            forecast = job(rows, finds_groups=not is_spark or layout == "hub")
        except NothingToReconcile as nothing:
            if layout != "hub" and not is_spark:
                raise
            warnings.warn(str(nothing), stacklevel=2)
            return rows.to_native() if layout == "hub" else None
        return forecast.to_frame(quantiles=quantiles, draws=draws, seed=report.seed, layout=layout)

    if not is_spark:
        return reconciled(frame)
    keys = table.keys
    if layout == "hub":
        return spark.same_rows(frame, reconciled, keys, table.columns.numbers)
    if (kind := table.columns.named("output_type")) and not table.is_hub:
        frame = spark.rows_with(frame, kind, KINDS)
    # A task for each step is quicker, but cannot follow a trajectory or see a whole target.
    needs_steps = draws or fitted is not None or table.is_hub or table.columns.model_column
    if keys.by or keys.time is None or keys.weights_vary or needs_steps:
        return spark.by_group(frame, reconciled, keys, keys.result_columns(), report.schema)
    return spark.by_step(frame, reconciled, keys, report.schema)
