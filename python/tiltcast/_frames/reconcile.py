"""From a table of base forecasts to a table of reconciled ones."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from tiltcast._base.columns import (
    Floats,
    Frame,
    Indices,
    as_frame,
    column,
    floats,
    group,
    labels,
    ranks,
    steps_of,
)
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import DEFAULT_TOLERANCE, MOST_VALUES, check_size
from tiltcast._base.locations import OnUnreachable
from tiltcast._distributions.moments import SUPPORTS
from tiltcast._frames import spark
from tiltcast._frames.families import base_forecasts
from tiltcast._frames.keys import ID, TIME, Keys, Part, describe, named, weighted
from tiltcast._frames.labelled import LabelledForecast, Piece, assembled
from tiltcast._frames.result import Cells
from tiltcast._frames.solver import Solver
from tiltcast._frames.sources import KINDS, Columns, Long, Wide, kind_codes
from tiltcast._views.report import QUANTILES, Report


def reconcile_forecasts(
    frame: Any,
    hierarchy: Any,
    *,
    id: str = ID,
    time: str | None = TIME,
    by: str | Sequence[str] | None = None,
    total: str | None = None,
    weight: str | None = None,
    support: Literal["count", "proportion", "nonnegative", "real"] | None = None,
    model: str | None = None,
    method: str | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> LabelledForecast:
    """Reconciles a pandas, Polars or PyArrow table of base forecasts.

    Rows are matched by label and may come in any order. Every leaf needs a forecast at every time; an
    aggregate may have none. `method`, `fixed`, `on_unreachable`, `tolerance` and `threads` are as in
    `reconcile`.

    Args:
        frame: Holds parameters (`mean` and `size`; `n` and `p`; `a` and `b`; `shape` and `scale`; `mean` and
            `sd`), quantiles (`q0.05`), draws (`draw_1`), statsforecast's intervals, or a forecast hub's rows.
        hierarchy: Level columns, as in `Hierarchy.from_frame`, in which an aggregate's row leaves the lower
            levels null or gives the label `total`. Or else a `Hierarchy`, a mapping of parents to children,
            or hierarchicalforecast's `S_df`, whose nodes the column `id` names.
        id: The column of nodes' names.
        time: A table without a column `ds`, and with no other named here, is one step.
        by: Columns whose groups are reconciled independently. With level columns, each has its own hierarchy.
        total: The root's name. In a level column it means all of that column's labels.
        weight: A column of the leaves' exposures at each time. Parents become weighted averages.
        support: What the values can be. Needed unless the columns are one family's own parameters.
        model: The column of point forecasts, read together with its `-lo-90` and `-hi-90` columns.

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
    frame, solver = as_frame(frame), Solver(method, fixed, on_unreachable, tolerance, threads)
    return _Job.of(frame.columns, Keys.of(hierarchy, id, time, by, total), weight, support, model, solver)(
        frame
    )


def reconcile_frame(
    frame: Any,
    hierarchy: Any,
    *,
    id: str = ID,
    time: str | None = TIME,
    by: str | Sequence[str] | None = None,
    total: str | None = None,
    weight: str | None = None,
    support: Literal["count", "proportion", "nonnegative", "real"] | None = None,
    model: str | None = None,
    method: str | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    quantiles: Sequence[float] = QUANTILES,
    draws: int = 0,
    seed: int | None = 0,
    layout: Literal["wide", "long"] = "wide",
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
    is_spark, report = spark.is_frame(frame), Report.of(quantiles, draws, seed, layout)
    frame = frame if is_spark else as_frame(frame)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads)
    job = _Job.of(frame.columns, Keys.of(hierarchy, id, time, by, total), weight, support, model, solver)

    def table(rows: Frame) -> Any:
        return job(rows).to_frame(quantiles=report.quantiles, draws=draws, seed=report.seed, layout=layout)

    if not is_spark:
        return table(frame)
    keys, kind = job.keys, job.columns.kind
    frame = frame if kind is None else spark.rows_with(frame, kind, KINDS)
    if keys.by or keys.time is None or keys.weights_vary:
        return spark.by_group(frame, table, keys, keys.result_columns(), report.schema)
    return spark.by_step(frame, table, keys, report.schema)


@dataclass(frozen=True)
class _Job:
    keys: Keys
    columns: Columns
    weight: str | None
    support: str | None
    solver: Solver

    @classmethod
    def of(
        cls,
        names: list[str],
        keys: Keys,
        weight: str | None,
        support: str | None,
        model: str | None,
        solver: Solver,
    ) -> "_Job":
        """`names` are the table's columns."""
        if not keys.node_columns:
            raise InputError("There is nothing to reconcile: give a hierarchy or its levels")
        if support not in (None, *SUPPORTS):
            raise InputError(f"support must be one of {listing(SUPPORTS)}, not {support!r}")
        if keys.time == TIME and TIME not in names:
            keys = replace(keys, time=None)
        taken = {*keys.by, *keys.node_columns, keys.time, weight}
        return cls(
            keys, Columns.find([name for name in names if name not in taken], model), weight, support, solver
        )

    def __call__(self, frame: Frame) -> LabelledForecast:
        if (kind := self.columns.kind) is not None:
            usable = np.flatnonzero(kind_codes(labels(frame[kind])) >= 0)
            if not len(usable):
                raise InputError(f"No row's {kind!r} is one of {listing(KINDS)}")
            frame = frame if len(usable) == len(frame) else frame[usable]
        keys, source = self.keys, self.columns.read(frame)
        exposures = None if self.weight is None else floats(column(frame, self.weight))
        # Groups that share one hierarchy are only more steps of the same batch.
        shared = [] if keys.chains or keys.weights_vary else keys.by
        codes = [*(ranks(column(frame, name)) for name in shared), steps_of(frame, keys.time)]
        step_columns = [*shared, *([] if keys.time is None else [keys.time])]
        pieces = []
        for part in keys.parts(frame, split=not shared):
            steps, examples = group([values[part.rows] for values in codes])
            batch = _Batch(frame, part, steps, part.rows[examples], step_columns)
            with named(part.title, step=batch.when):
                pieces.append(self._piece(batch, source, exposures))
        reading = {} if self.weight is None else {"weight": self.weight}
        return LabelledForecast._of(assembled(frame, keys, pieces, reading))

    def _piece(self, batch: "_Batch", source: Wide | Long, exposures: Floats | None) -> Piece:
        part, hierarchy = batch.part, batch.part.hierarchy
        nodes, steps, uppers = len(hierarchy.nodes), len(batch.step_rows), len(hierarchy.upper)
        check_size(nodes * steps, MOST_VALUES, "values")
        cells = part.nodes * steps + batch.steps
        values = source.values(part.rows, cells, nodes * steps, batch.place)
        upper, bottom = base_forecasts(values, self.support, (nodes, steps), uppers, batch.place)
        if self.keys.chains and self.solver.method != "convolution" and np.isnan(upper.means).all():
            warnings.warn(
                f"No aggregate has a forecast{part.title and ' in '}{part.title}, so the rows are only added "
                "up. If one of them is the total, set `total` to its label.",
                stacklevel=2,
            )
        if exposures is not None:
            table = np.full(nodes * steps, np.nan)
            np.fmax.at(table, cells, exposures[part.rows])
            hierarchy = weighted(hierarchy, table.reshape(nodes, steps)[uppers:], str(self.weight))
        forecast = self.solver(hierarchy, bottom, upper, part.title, batch.when)
        rows, no_values = np.tile(batch.step_rows, nodes), np.empty((0, nodes * steps))
        result = Cells(part, np.repeat(np.arange(nodes), steps), rows, no_values)
        return Piece(result, forecast, np.arange(nodes * steps), f"{part.title} {batch.when(0)}")


@dataclass(frozen=True)
class _Batch:
    """A part's rows, arranged in steps."""

    frame: Frame
    part: Part
    steps: Indices  # each row's step
    step_rows: Indices  # a row of each step
    step_columns: list[str]

    def when(self, step: int) -> str:
        return describe(self.frame, self.step_columns, self.step_rows[[step]])[0] or "the only step"

    def place(self, cell: int) -> str:
        node, step = divmod(cell, len(self.step_rows))
        return repr(self.part.hierarchy.nodes[node]) + (f" at {self.when(step)}" if self.step_columns else "")
