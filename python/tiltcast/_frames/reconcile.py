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
from tiltcast._frames.result import Cells, all_values, key_columns
from tiltcast._frames.solver import Solver
from tiltcast._frames.sources import KINDS, Columns, Long, Wide, kind_codes
from tiltcast._views.report import QUANTILES, Report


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
    """Reconciles a pandas, Polars, PyArrow or PySpark frame of base forecasts, and returns the same kind.

    Rows are matched by label and may come in any order. Every leaf needs a forecast at every time; an
    aggregate may have none. `method`, `fixed`, `on_unreachable`, `tolerance` and `threads` are as in
    `reconcile`.

    Parameters
    ----------
    frame
        Holds parameters (`mean` and `size`; `n` and `p`; `a` and `b`; `shape` and `scale`; `mean` and `sd`),
        quantiles (`q0.05`), draws (`draw_1`), statsforecast's intervals, or a forecast hub's long rows.
    hierarchy
        Level columns, as in `Hierarchy.from_frame`, in which an aggregate's row leaves the lower levels null
        or gives the label `total`. Or else a `Hierarchy`, a mapping of parents to children, or
        hierarchicalforecast's `S_df`, whose nodes the column `id` names.
    time
        A table without a column `ds`, and with no other named here, is one step.
    by
        Columns whose groups are reconciled independently. With level columns, each has its own hierarchy.
    weight
        A column of the leaves' exposures at each time. Parents become weighted averages.
    support
        What the values can be. Needed unless the columns are one family's own parameters.
    model
        The column of point forecasts, read together with its `-lo-90` and `-hi-90` columns.
    quantiles, draws, seed
        The quantile levels to report, and how many joint draws.
    layout
        "wide" gives the columns `mean`, `sd`, `q0.05`, ... and `draw_1`, ... after the keys. "long" gives a
        hub's `output_type`, `output_type_id` and `value`.

    Examples
    --------
    >>> import polars as pl
    >>> base = pl.DataFrame({"shop": [None, "a", "b"], "mean": [12.0, 2.0, 4.0]})
    >>> out = reconcile_frame(base, ["shop"], support="count", method="coherent_tilt")
    >>> out["mean"].round(6).to_list()
    [12.0, 4.0, 8.0]
    """
    if hierarchy is None:
        raise InputError("There is nothing to reconcile: give a hierarchy or its levels")
    if support not in (None, *SUPPORTS):
        raise InputError(f"support must be one of {listing(SUPPORTS)}, not {support!r}")
    is_spark = spark.is_frame(frame)
    frame = frame if is_spark else as_frame(frame)
    keys = Keys.of(hierarchy, id, time, by, total)
    if time == TIME and TIME not in frame.columns:
        keys = replace(keys, time=None)
    taken = {*keys.by, *keys.node_columns, keys.time, weight}
    job = _Job(
        keys,
        Columns.find([name for name in frame.columns if name not in taken], model),
        weight,
        support,
        Solver(method, fixed, on_unreachable, tolerance, threads),
        Report.of(quantiles, draws, seed, layout),
    )
    kind = job.columns.kind
    if is_spark:
        frame = frame if kind is None else spark.rows_with(frame, kind, KINDS)
        if keys.by or keys.time is None or keys.weights_vary:
            return spark.by_group(frame, job, keys, keys.result_columns(), job.report.schema)
        return spark.by_step(frame, job, keys, job.report.schema)
    if kind is not None:
        usable = np.flatnonzero(kind_codes(labels(frame[kind])) >= 0)
        if not len(usable):
            raise InputError(f"No row's {kind!r} is one of {listing(KINDS)}")
        frame = frame if len(usable) == len(frame) else frame[usable]
    return job(frame)


@dataclass(frozen=True)
class _Job:
    keys: Keys
    columns: Columns
    weight: str | None
    support: str | None
    solver: Solver
    report: Report

    def __call__(self, frame: Frame) -> Any:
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
                pieces.append(self._cells(batch, source, exposures))
        return self.report.table(key_columns(frame, keys, pieces), all_values(pieces))

    def _cells(self, batch: "_Batch", source: Wide | Long, exposures: Floats | None) -> Cells:
        part, hierarchy = batch.part, batch.part.hierarchy
        nodes, steps, uppers = len(hierarchy.nodes), len(batch.step_rows), len(hierarchy.upper)
        check_size(nodes * steps * len(self.report.names), MOST_VALUES, "values")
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
        results = self.report.values(forecast, f"{part.title} {batch.when(0)}")
        return Cells(part, np.repeat(np.arange(nodes), steps), np.tile(batch.step_rows, nodes), results)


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
