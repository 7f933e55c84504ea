"""From history to reconciled forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from tiltcast._base.arguments import whole_number
from tiltcast._base.columns import Floats, Frame, Indices, as_frame
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import DEFAULT_TOLERANCE, MOST_VALUES, check_size
from tiltcast._base.locations import OnUnreachable
from tiltcast._distributions import Distribution, concat
from tiltcast._frames import spark
from tiltcast._frames.history import History, Measure
from tiltcast._frames.keys import ID, TIME, Keys, is_weighted, named
from tiltcast._frames.labelled import LabelledForecast, Piece, assembled
from tiltcast._frames.result import Cells
from tiltcast._frames.solver import Solver
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import Forecast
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
    total: str | None = None,
    per: str | None = None,
    weight: str | None = None,
    every: str | None = None,
    missing: Literal["unknown", "zero"] = "unknown",
    orders: Sequence[int] = (),
    model: Model | Mapping[int, Model] | None = None,
    method: str | None = None,
    fixed: Sequence[str] = (),
    on_unreachable: OnUnreachable = "warn",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int | None = None,
) -> LabelledForecast:
    """Sums a history up the hierarchy, fits a base model to every node, and reconciles the forecasts.

    `id`, `time`, `by` and `total` are as in `reconcile_forecasts`. `method`, `fixed`, `on_unreachable`,
    `tolerance` and `threads` are as in `reconcile`.

    Args:
        frame: A pandas, Polars or PyArrow table with a row for each leaf and time. The times are evenly
            spaced dates or whole numbers.
        hierarchy: As in `reconcile_forecasts`, or None for a lone series (one for each `by` group) with
            `orders`.
        horizon: How many steps to forecast.
        target: The column of counts, or of rates if there is a `weight`.
        per: A column of exposures. The rate `target / per` is forecast.
        weight: A column of exposures, where `target` is already the rate. With either, parents are averages,
            weighted in the future by each leaf's latest exposure.
        every: Sum to each "day", "week", "month", "quarter" or "year" first. Unfinished periods are left out.
        missing: Whether a gap after a leaf's first value is "unknown" or "zero".
        orders: Also forecast the sums of this many steps, and reconcile across time. Each must divide
            `horizon`. The result gains the key `order`, and a sum's time is that of its first step.
        model: By default `CountAutoregression()` for counts and `LogitARIMA()` for rates. With `orders`, it
            may map each order, 1 included, to a model.

    Returns:
        The forecast of every node and time, with its history.

    Raises:
        InputError: If the table or an option makes no sense. The message names the row, node or time.

    Examples:
        >>> import polars as pl
        >>> history = pl.DataFrame({"shop": list("ababab"), "ds": [1, 1, 2, 2, 3, 3], "y": [3, 0, 4, 1, 2, 1]})
        >>> forecast(history, ["shop"], horizon=2).select("a").keys.rows()
        [('a', 'a', 4), ('a', 'a', 5)]
    """
    keys = Keys.of(hierarchy, id, time, by, total)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads)
    job = _Job.of(keys, Measure(target, per, weight, every, missing), horizon, orders, model, solver)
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
    total: str | None = None,
    per: str | None = None,
    weight: str | None = None,
    every: str | None = None,
    missing: Literal["unknown", "zero"] = "unknown",
    orders: Sequence[int] = (),
    model: Model | Mapping[int, Model] | None = None,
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
    """`forecast(...).to_frame(...)` in one call, which also takes a PySpark frame.

    The arguments are those of `forecast` and of `LabelledForecast.to_frame`.

    Returns:
        A table of the kind that came in, with a row for each node and time.

    Examples:
        >>> import polars as pl
        >>> history = pl.DataFrame({"shop": list("ababab"), "ds": [1, 1, 2, 2, 3, 3], "y": [3, 0, 4, 1, 2, 1]})
        >>> forecast_frame(history, ["shop"], horizon=1).select("unique_id", "ds").rows()
        [('Total', 4), ('a', 4), ('b', 4)]
    """
    keys, report = Keys.of(hierarchy, id, time, by, total), Report.of(quantiles, draws, seed, layout)
    solver = Solver(method, fixed, on_unreachable, tolerance, threads)
    job = _Job.of(keys, Measure(target, per, weight, every, missing), horizon, orders, model, solver)

    def table(rows: Frame) -> Any:
        return job(rows).to_frame(quantiles=report.quantiles, draws=draws, seed=report.seed, layout=layout)

    if spark.is_frame(frame):
        added = ({"order": int} if job.orders else {}) | report.schema
        return spark.by_group(frame, table, keys, keys.result_columns(), added)
    return table(as_frame(frame))


@dataclass(frozen=True)
class _Job:
    keys: Keys
    measure: Measure
    horizon: int
    orders: list[int]  # those above 1, longest first
    model: Model | Mapping[int, Model] | None
    solver: Solver

    @classmethod
    def of(
        cls,
        keys: Keys,
        measure: Measure,
        horizon: int,
        orders: Sequence[int],
        model: Model | Mapping[int, Model] | None,
        solver: Solver,
    ) -> "_Job":
        horizon = whole_number(horizon, "horizon")
        sums = sorted({whole_number(order, "each of orders") for order in orders} - {1}, reverse=True)
        if any(horizon % order for order in sums):
            raise InputError(f"Each of the orders {sums} must divide the horizon, which is {horizon}")
        if not (keys.node_columns or sums):
            raise InputError(
                "There is nothing to reconcile: give a hierarchy or its levels, or temporal orders"
            )
        if isinstance(model, Mapping) and (absent := {1, *sums} - set(model)):
            raise InputError(f"model has no entry for the orders {listing(sorted(absent))}")
        return cls(keys, measure, horizon, sums, model, solver)

    def __call__(self, frame: Frame) -> LabelledForecast:
        pieces = [self._piece(history) for history in self.measure.histories(frame, self.keys)]
        reading = {
            f.name: v for f in fields(self.measure) if (v := getattr(self.measure, f.name)) != f.default
        }
        orders = self._blocks()[0] if self.orders else None
        return LabelledForecast._of(assembled(frame, self.keys, pieces, reading, orders))

    def _blocks(self) -> tuple[Any, Any]:
        """The length and the first step of each stretch of time that is forecast."""
        blocks = [(k, start) for k in [*self.orders, 1] for start in range(0, self.horizon, k)]
        lengths, starts = np.array(blocks).T
        return lengths, starts

    def _piece(self, history: History) -> Piece:
        part, first = history.part, self.keys.first_node
        nodes = np.arange(first, len(part.hierarchy.nodes))
        check_size(len(nodes) * self.horizon, MOST_VALUES, "values")
        with named(part.title, step=history.ahead):
            hierarchy = history.hierarchy(slice(-1, None))
            if self.orders:
                forecast, positions = self._across_time(history, hierarchy)
            else:
                base, uppers = self._base(history, history.values, 1), len(hierarchy.upper)
                forecast = self.solver(hierarchy, base[uppers:], base[:uppers], part.title, history.ahead)
                positions = np.arange(len(nodes) * self.horizon)
        _, starts = self._blocks()
        length = history.sums.shape[1]
        times = np.tile(history.calendar.at(length + starts), len(nodes))
        rows, no_values = np.full(len(times), part.rows[0]), np.empty((0, len(times)))
        cells = Cells(part, np.repeat(nodes, len(starts)), rows, no_values, times)
        past = history.calendar.at(np.arange(length)), history.values
        return Piece(cells, forecast, positions, part.title, past)

    def _base(self, history: History, series: Floats, order: int) -> Distribution:
        names = history.part.hierarchy.nodes[self.keys.first_node :]
        if unseen := [names[node] for node in np.flatnonzero(np.isnan(series).all(axis=1))]:
            length = f" over {order} whole steps" if order > 1 else ""
            raise InputError(f"There is no known value{length} to fit a model to for {listing(unseen)}")
        model = self.model[order] if isinstance(self.model, Mapping) else self.model
        model = history.suitable(model, self.solver.threads)
        with named(series=lambda node: repr(names[node])):
            base = model.fit(series.copy()).forecast(self.horizon // order)
        shape = len(series), self.horizon // order
        if not isinstance(base, Distribution) or base.shape != shape:
            raise InputError(f"The model's forecast must be a distribution shaped {shape}")
        return base

    def _across_time(self, history: History, hierarchy: Hierarchy) -> tuple[Forecast, Indices]:
        if is_weighted(hierarchy):
            raise InputError("orders sums over time, so it needs counts and a hierarchy without weights")
        series = history.sums[self.keys.first_node :]
        nodes, length = series.shape
        parts, index, count = [], [], 0
        for order in [*self.orders, 1]:
            # Blocks end where the history ends, so none is unfinished; the oldest steps are left over.
            blocks = series[:, length % order :].reshape(nodes, length // order, order).sum(axis=2)
            base = self._base(history, blocks, order)
            parts.append(base[tuple(np.indices(base.shape).reshape(2, -1))])
            index.append(count + np.arange(nodes * base.shape[1]).reshape(base.shape))
            count += index[-1].size
        structure = Hierarchy.temporal(self.horizon, self.orders)
        is_leaf = np.zeros((nodes, len(structure.nodes)), bool)
        is_leaf[-len(hierarchy.bottom) :, -self.horizon :] = True
        if self.keys.node_columns:
            structure = hierarchy.cross(structure, separator=" @ ")
        base, cells = concat(parts), np.hstack(index)
        bottom, upper = base[cells[is_leaf]], base[cells[~is_leaf]]
        forecast = self.solver(structure, bottom, upper, history.part.title, history.ahead)
        return forecast, np.argsort(np.argsort(is_leaf.ravel(), kind="stable"))
