"""From a table of base forecasts to a labelled forecast."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, column, floats, labels
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._distributions.moments import SUPPORTS
from tiltcast._distributions.samples import joint_draws
from tiltcast._frames import remainder, trajectories
from tiltcast._frames.base_table import BaseTable
from tiltcast._frames.batch import Batch, batches_of
from tiltcast._frames.dialects.claims import Header
from tiltcast._frames.families import base_forecasts
from tiltcast._frames.fitted import Fitted
from tiltcast._frames.hub import locations, screening, tasks
from tiltcast._frames.hub.submission import Submission, rewritten_rows
from tiltcast._frames.keys import Keys, named, some_places, weighted
from tiltcast._frames.labelled import LabelledForecast, Piece, assembled
from tiltcast._frames.labelled.layouts import CUT_PATHS
from tiltcast._frames.result import Cells
from tiltcast._frames.solver import Solver
from tiltcast._frames.sources import Long, Wide, read_source
from tiltcast._reconcile import Forecast
from tiltcast._reconcile.inputs import AlignedUpper


@dataclass(frozen=True)
class BaseJob:
    table: BaseTable
    solver: Solver
    weight: str | None
    support: str | None
    remainder: bool | None
    joint: bool
    fitted: Fitted | None

    @classmethod
    def of(
        cls,
        table: BaseTable,
        solver: Solver,
        weight: str | None,
        support: str | None,
        remainder: bool | None,
        joint: bool,
        fitted: Any,
    ) -> "BaseJob":
        """`fitted` is the caller's table of fitted values, if any."""
        if fitted is None:
            return cls(table, solver, weight, support, remainder, joint, None)
        if solver.method not in (None, "projection") or solver.dependence == "independent":
            raise InputError(
                "Only projection with fitted dependence learns from `fitted`. Name no method or `dependence`"
            )
        solver = replace(solver, dependence="fitted")
        return cls(table, solver, weight, support, remainder, joint, table.fitted(fitted))

    def __post_init__(self) -> None:
        if self.support not in (None, *SUPPORTS):
            raise InputError(f"support must be one of {listing(SUPPORTS)}, not {self.support!r}")
        if self.remainder not in (None, True, False):
            raise InputError(f"`remainder` must be True, False or None, not {self.remainder!r}")
        for message in self.table.columns.warnings:
            warnings.warn(message, stacklevel=2)

    def __call__(self, given: Frame, *, finds_groups: bool = True) -> LabelledForecast:
        """Spark must know the result's columns in advance, so there the rows cannot add to `by`."""
        given, skipped = self.table.of_model(given), screening.Skipped()
        columns, is_hub = self.table.columns, self.table.is_hub
        targets = next(
            (labels(given[name]) for name in Header(given.columns).called(tasks.TARGET) if is_hub), None
        )
        keys, rows = self._usable(given, skipped, finds_groups)
        if not len(rows):
            skipped.report(targets, np.zeros(len(given), bool), is_all=True)
        frame = given if len(rows) == len(given) else given[rows]
        source = read_source(frame, columns)
        # Groups have targets, residuals and trajectories of their own.
        split = is_hub or source.has_draws or self.fitted is not None
        batches = list(batches_of(frame, rows, keys, self.support, self.weight, split=split))
        if is_hub and isinstance(source, Long):
            batches = list(screening.screened(batches, source, targets, self.remainder, skipped))
        exposures = None if self.weight is None else floats(column(frame, self.weight))
        pieces, cell_of, start = [], np.full(len(given), -1), 0
        notes: dict[str, bool] = {}
        for batch in batches:
            with named(batch.part.title, step=batch.when):
                piece, is_cut = self._piece(batch, keys, source, exposures)
            notes |= {CUT_PATHS: True} if is_cut else {}
            cell_of[batch.source_rows] = start + piece.cells.part.nodes * batch.shape[1] + batch.steps
            pieces.append(piece)
            start += len(piece.positions)
        submission = Submission.of(columns, self.joint)
        if submission is not None and skipped.reasons:
            cell_of = rewritten_rows(given, submission, tasks.task_numbers(given, keys), cell_of)
        skipped.report(targets, cell_of >= 0, is_all=not pieces)
        first = pieces[0].cells
        pieces[0] = pieces[0]._replace(cells=replace(first, part=remainder.with_label(first.part)))
        contents = assembled(frame, keys, pieces, {} if self.weight is None else {"weight": self.weight})
        contents = replace(contents, notes=notes)
        return LabelledForecast._of(
            contents if submission is None else submission.into(contents, given, cell_of)
        )

    def _usable(self, frame: Frame, skipped: screening.Skipped, finds_groups: bool) -> tuple[Keys, Indices]:
        """The keys in full, and the rows that may be reconciled."""
        table, keys = self.table, self.table.keys_for(frame)
        if (kind := table.columns.named("output_type")) is None:
            return keys, np.arange(len(frame))
        rows = screening.readable_rows(frame, kind, keys.time, table.is_hub, skipped)
        if not (table.is_hub and len(rows)):
            return keys, rows
        frame = frame if len(rows) == len(frame) else frame[rows]
        if finds_groups:
            keys = tasks.with_all_groups(keys, frame, table.columns.texts, table.others)
        if keys.chains:
            has_parts = screening.rows_with_parts(frame, keys)
            skipped.add("the total has no parts", rows[~has_parts])
            rows = rows[has_parts]
        return keys, rows

    def _piece(
        self, batch: Batch, keys: Keys, source: Wide | Long, exposures: Floats | None
    ) -> tuple[Piece, bool]:
        """Also tells whether the table had trajectories that the method cannot keep."""
        part, (nodes, steps) = batch.part, batch.shape
        uppers = len(part.hierarchy.upper)
        check_size(nodes * steps, MOST_VALUES, "values")
        values = source.values(part.rows, batch.cells, nodes * steps, batch.place)
        is_joint = self.joint and trajectories.leaves_share_ids(values, batch.shape, uppers)
        upper, bottom = base_forecasts(
            values,
            batch.support,
            batch.shape,
            uppers,
            batch.place,
            is_joint=is_joint,
            additive=self.fitted is not None,
        )
        residuals = None if self.fitted is None else self.fitted.residuals(part)
        carryover = trajectories.carryover(values, batch.shape) if self.joint else None
        if keys.chains and self.solver.method != "convolution" and np.isnan(upper.means).all():
            warnings.warn(
                f"No aggregate has a forecast{part.title and ' in '}{part.title}, so the rows are only added "
                "up. If one of them is the total, set `total` to its label.",
                stacklevel=2,
            )
        is_plain_sum = len(keys.chains) == 1 and batch.weight is None and not self.table.is_hub
        if is_plain_sum and self.remainder is None and self.solver.method != "convolution":
            locations.warn_of_short_total(part, np.vstack([upper.means, bottom.mean()]))
        incomplete = np.asarray(~np.isnan(upper.means).all(axis=1)) if self.remainder else batch.incomplete
        if incomplete is not None and incomplete.any():
            extension = remainder.extended(part, keys, incomplete, batch.weight is not None)
            part, (upper, bottom) = extension.part, remainder.with_remainders(extension, upper, bottom)
            residuals = extension.rows(residuals, inherit=False)
            carryover = extension.rows(carryover, inherit=True)
        hierarchy = part.hierarchy
        if exposures is not None and batch.weight is not None:
            table = np.full(nodes * steps, np.nan)
            np.fmax.at(table, batch.cells, exposures[part.rows])
            hierarchy = weighted(hierarchy, table.reshape(nodes, steps)[uppers:], batch.weight)
        # Joint draws of every leaf hold their trajectories themselves.
        weights = carryover if joint_draws(bottom) is None else None
        forecast = self.solver(hierarchy, bottom, upper, part.title, batch.when, residuals, weights)
        if self.solver.method != "convolution" and self.solver.on_unreachable != "ignore":
            _warn_of_certain_zeros(forecast, upper, replace(batch, part=part))
        nodes = len(hierarchy.nodes)
        result = Cells(part, np.repeat(np.arange(nodes), steps), np.tile(batch.step_rows, nodes))
        piece = Piece(result, forecast, np.arange(nodes * steps), f"{part.title} {batch.when(0)}")
        return piece, carryover is not None and not self.solver.takes_residuals


def _warn_of_certain_zeros(forecast: Forecast, upper: AlignedUpper, batch: Batch) -> None:
    """Leaves that are all surely 0 leave nothing to adjust, and no method counts that as a failure."""
    found = forecast.diagnostics
    if len(
        cells := np.flatnonzero((found.reached == 0) & (upper.means > 0) & (found.status != "unreachable"))
    ):
        warnings.warn(
            f"The forecast above 0 for {some_places(cells, batch.place)} counted for nothing, as its parts "
            "are all certain to be 0. Give them intervals, or means above 0",
            stacklevel=2,
        )
