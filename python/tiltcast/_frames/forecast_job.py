"""The work behind `forecast` and `forecast_frame`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tiltcast._base.arguments import whole_number
from tiltcast._base.columns import Floats, Frame, Indices, frame_of, text_series
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.base_model import Base, Prepared
from tiltcast._frames.history import History, Measure
from tiltcast._frames.keys import Keys, is_weighted, named
from tiltcast._frames.labelled import LabelledForecast, Piece, assembled
from tiltcast._frames.orders import across_time, future_sums, past_sums
from tiltcast._frames.regressors import Regressors
from tiltcast._frames.result import Cells
from tiltcast._frames.solver import Solver
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import Forecast
from tiltcast._reconcile.units import in_one_unit
from tiltcast.models import Model
from tiltcast.models._smoothing.account import account
from tiltcast.models._smoothing.context import FittedInContext

Account = dict[str, Any]


def temporal_orders(orders: int | Sequence[int]) -> list[int]:
    """Those above 1, longest first."""
    given = orders if isinstance(orders, Iterable) else [orders]
    return sorted({whole_number(order, "each of orders") for order in given} - {1}, reverse=True)


@dataclass(frozen=True)
class Job:
    keys: Keys
    measure: Measure
    horizon: int
    orders: list[int]
    model: Model | Mapping[int, Model] | None
    solver: Solver
    regressors: list[str]
    future: Any

    def __post_init__(self) -> None:
        if any(self.horizon % order for order in self.orders):
            raise InputError(
                f"Each of the orders {self.orders} must divide the horizon, which is {self.horizon}"
            )
        if isinstance(self.model, Mapping) and (absent := {1, *self.orders} - set(self.model)):
            raise InputError(f"model has no entry for the orders {listing(sorted(absent))}")
        if self.regressors and self.future is None:
            raise InputError(
                f"The regressors {listing(self.regressors)} have no future values. "
                f"Give `future`, a table of them with the column {self.keys.time!r}"
            )
        if self.future is not None and not self.regressors:
            raise InputError("future holds the regressors' values, so name its columns in `regressors`")

    def __call__(self, frame: Frame) -> LabelledForecast:
        regressors = Regressors(frame, self.keys, self.regressors, self.future) if self.regressors else None
        done = [self._piece(history, regressors) for history in self.measure.histories(frame, self.keys)]
        pieces, accounts = zip(*done, strict=True)
        reading = {
            f.name: v for f in fields(self.measure) if (v := getattr(self.measure, f.name)) != f.default
        }
        contents = assembled(frame, self.keys, pieces, reading, self._blocks()[0] if self.orders else None)
        if accounts[0]:
            contents = replace(contents, models=self._table(contents.keys, accounts))
        return LabelledForecast._of(contents)

    def _blocks(self) -> tuple[Indices, Indices]:
        """The length and the first step of each stretch of time that is forecast."""
        blocks = [(k, start) for k in [*self.orders, 1] for start in range(0, self.horizon, k)]
        lengths, starts = np.array(blocks).T
        return lengths, starts

    def _piece(self, history: History, regressors: Regressors | None) -> tuple[Piece, Account]:
        part, first = history.part, self.keys.first_node
        nodes = np.arange(first, len(part.hierarchy.nodes))
        check_size(len(nodes) * self.horizon, MOST_VALUES, "values")
        with named(part.title):
            known = None if regressors is None else regressors.values(history, self.horizon)
        with named(part.title, step=history.ahead), in_one_unit():
            hierarchy = history.hierarchy(slice(-1, None))
            if self.orders and is_weighted(hierarchy):
                raise InputError("orders sums over time, so it needs counts and a hierarchy without weights")
            base = self._base(history, known, 1)
            if self.orders:
                forecast, positions = self._across_time(history, hierarchy, base, known)
            else:
                forecast, positions = (
                    self._steps(history, hierarchy, base),
                    first * self.horizon + np.arange(len(nodes) * self.horizon),
                )
        _, starts = self._blocks()
        length = history.sums.shape[1]
        times = np.tile(history.calendar.at(length + starts), len(nodes))
        cells = Cells(part, np.repeat(nodes, len(starts)), np.full(len(times), part.rows[0]), times)
        past = history.calendar.at(np.arange(length)), history.values
        is_own = isinstance(base.fitted, FittedInContext)
        chosen = account(base.fitted.fitted._record, self.regressors) if is_own else {}
        return Piece(cells, forecast, positions, part.title, past), chosen

    def _base(self, history: History, known: Floats | None, order: int) -> Base:
        first, threads = self.keys.first_node, self.solver.threads
        model = self.model[order] if isinstance(self.model, Mapping) else self.model
        prepared = Prepared.of(model, history, self.horizon, known, threads, is_lone=first > 0, order=order)
        series = history.values[first:] if order == 1 else past_sums(history.sums[first:], order)
        return prepared.base(series, history.part.hierarchy.nodes[first:], self.horizon // order, order)

    def _steps(self, history: History, hierarchy: Hierarchy, base: Base) -> Forecast:
        uppers = len(hierarchy.upper)
        title, ahead, residuals, carryover = history.part.title, history.ahead, base.residuals, base.carryover
        if self.keys.first_node:
            # A lone series is the only leaf of a root with no forecast. That leaves it as it is, with paths.
            doubled = (None if rows is None else np.tile(rows, (2, 1)) for rows in (residuals, carryover))
            return self.solver(hierarchy, base.forecast, None, title, ahead, *doubled)
        return self.solver(
            hierarchy, base.forecast[uppers:], base.forecast[:uppers], title, ahead, residuals, carryover
        )

    def _across_time(
        self, history: History, hierarchy: Hierarchy, base: Base, known: Floats | None
    ) -> tuple[Forecast, Indices]:
        steps = base.forecast
        if isinstance(base.fitted, FittedInContext) and not isinstance(self.model, Mapping):
            # The sums are those of the model's own paths, so that asking for them changes no mean.
            if self.keys.node_columns and self.solver.takes_residuals:
                steps = replace(self, solver=replace(self.solver, fixed=()))._steps(history, hierarchy, base)
            carryover, support = base.fitted.carryover(self.horizon), base.fitted.fitted.support
            sums = [future_sums(steps, carryover, order, support) for order in self.orders]
        else:
            sums = [self._base(history, known, order).forecast for order in self.orders]
        nodes = hierarchy if self.keys.node_columns else None
        structure, bottom, upper, positions = across_time(nodes, self.orders, [*sums, steps])
        return self.solver(structure, bottom, upper, history.part.title, history.ahead), positions

    def _table(self, keys: Frame, accounts: Sequence[Account]) -> Frame:
        """The accounts under one another, after each series' keys. A season that a group lacks is 0."""
        backend = keys.implementation
        labels = [*self.keys.by, *self.keys.result_columns()[:-1]]
        firsts = np.arange(0, len(keys), len(self._blocks()[0]))
        columns = {name: keys[name][firsts] for name in labels}
        for name in dict.fromkeys(name for one in sorted(accounts, key=len, reverse=True) for name in one):
            values: Any = np.concatenate([one.get(name, np.zeros(len(one["level"]))) for one in accounts])
            if values.dtype.kind == "U":
                texts, codes = np.unique(values, return_inverse=True)
                values = text_series(texts.tolist(), codes, backend)
            columns[f"model_{name}" if name in labels else name] = values
        return frame_of(columns, backend)
