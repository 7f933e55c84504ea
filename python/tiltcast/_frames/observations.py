"""One hierarchy's rows, turned step by step into every node's series."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tiltcast._base.columns import Floats, Indices, Series, floats
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames import history_checks as checks
from tiltcast._frames.calendar import Calendar, Times, fit_calendar
from tiltcast._frames.calendar.periods import days_of_log, whole_periods
from tiltcast._frames.calendar.spacing import Hints, UnevenError
from tiltcast._frames.calendar.steps import DAY
from tiltcast._frames.grid import Placement, first_steps, sum_up
from tiltcast._frames.keys import Part, check_unique, is_weighted
from tiltcast._frames.running_totals import increases

if TYPE_CHECKING:
    from tiltcast._frames.history import Measure

# Opening hours fill a quarter of a week's hours. Times of day that fill far less are events, not steps.
_LEAST_FILLED = 0.1


class Observations:
    """`calendar` and `placement` follow the series as they are differenced and summed over time."""

    def __init__(
        self, measure: Measure, part: Part, placement: Placement, times: Times, hints: Hints
    ) -> None:
        self.measure, self.part, self.zone = measure, part, hints.zone
        self.uppers = len(part.hierarchy.upper)
        self.may_be_log = measure.every is not None and not measure.cumulative
        self.is_log = False
        self.placement, self._times, self._own = placement, times, np.arange(len(times))
        if placement.rows is not None:
            self._own = np.unique(placement.times.kinds[placement.rows]).astype(np.intp)
        self._use(*self._steps(times[self._own], hints, len(placement)))

    def series(self, columns: list[Series], *, subtotals_must_agree: bool) -> list[Floats]:
        """The target's sums, then any exposures, each shaped (nodes, time)."""
        measure, hierarchy, uppers = self.measure, self.part.hierarchy, self.uppers
        if measure.every is not None and is_weighted(hierarchy):
            raise InputError("To sum rates over time, give their exposures rather than a weighted hierarchy")
        grids = None if self.is_log else self._laid_out(columns)
        if grids is None:
            grids, has_row = self._added_up(columns)
            grids = self._log_by_period(grids, has_row) if self.is_log else grids
        if measure.cumulative:
            grids = self._differenced(grids)
        for grid, other in zip(grids[1:] + grids[:1], grids, strict=True) if len(grids) > 1 else ():
            grid[np.isnan(other)] = np.nan
        starts = self._fill_gaps(grids)
        checks.warn_of_misread_rows(measure, self.part, grids[0][uppers:], self.calendar)
        given = np.unique(self.part.nodes[self.part.nodes < uppers])
        for grid in grids:
            published = grid[given]
            sum_up(hierarchy, grid, starts)
            if subtotals_must_agree and len(given):
                checks.settle_totals(published, grid[given], lambda row, step: self._place(given[row], step))
            grid[given] = np.where(np.isnan(published), grid[given], published)
        return grids if measure.every is None or self.is_log else self._by_period(grids)

    def _use(self, calendar: Calendar, own_steps: Indices, length: int) -> None:
        steps = np.full(len(self._times), -1)
        steps[self._own] = np.where((own_steps >= 0) & (own_steps < length), own_steps, -1)
        self.calendar, self.length, self.placement = calendar, length, replace(self.placement, steps=steps)

    def _steps(self, times: Times, hints: Hints, rows: int) -> tuple[Calendar, Indices, int]:
        if not self.may_be_log:
            calendar, steps = fit_calendar(times, hints, sparse=self.measure.missing == "zero")
            return calendar, steps, int(steps.max()) + 1
        with suppress(UnevenError):
            calendar, steps = fit_calendar(times, hints)
            length = int(steps.max()) + 1
            has_clock = times.dtype.kind == "M" and np.ptp(times - times.astype("datetime64[D]")) > 0
            if not has_clock or rows >= _LEAST_FILLED * length * len(self.part.rows):
                return calendar, steps, length
        self.is_log = True
        return days_of_log(times, self.zone)

    def _grids(self, count: int, fill: float) -> tuple[list[Floats], np.ndarray]:
        shape = len(self.part.hierarchy.nodes), self.length
        check_size(shape[0] * shape[1] * count, MOST_VALUES, "values")
        return [np.full(shape, fill) for _ in range(count)], np.zeros(shape, bool)

    def _laid_out(self, columns: list[Series]) -> list[Floats] | None:
        """NaN where there is no row or no value. None if rows share cells, and may be added up."""
        grids, has_row = self._grids(len(columns), np.nan)
        for rows, nodes, steps in self.placement:
            cells = nodes * self.length + steps
            has_row.ravel()[cells] = True
            for grid, values in zip(grids, self._values(columns, rows, nodes, steps), strict=True):
                grid.ravel()[cells] = values
        if np.count_nonzero(has_row) == len(self.placement):
            return grids

        def place(cell: int) -> str:
            return self._place(*divmod(cell, self.length))

        _, nodes, steps = self.placement.cells()
        if not self.may_be_log:
            check_unique(
                nodes * self.length + steps, place, "" if self.measure.cumulative else checks.IF_A_LOG
            )
        self.is_log = checks.repeats_as_a_log(nodes * self.length + steps, place)
        dates = self.calendar.local(np.arange(2))
        if self.is_log and dates is not None and dates[1] - dates[0] <= DAY:
            self._use(*days_of_log(self._times[self._own], self.zone))
        return None

    def _added_up(self, columns: list[Series]) -> tuple[list[Floats], np.ndarray]:
        """The sums of the rows in each cell, and whether it has any."""
        grids, has_row = self._grids(len(columns), 0.0)
        for rows, nodes, steps in self.placement:
            is_kept = steps >= 0
            cells = (nodes * self.length + steps)[is_kept]
            has_row.ravel()[cells] = True
            values = np.array(self._values(columns, rows, nodes, steps))[:, is_kept]
            if self.measure.missing == "zero":
                values[:, np.isnan(values).any(axis=0)] = 0
            for grid, added in zip(grids, values, strict=True):
                np.add.at(grid.ravel(), cells, added)
        return [np.where(has_row, grid, np.nan) for grid in grids], has_row

    def _values(
        self, columns: list[Series], rows: Indices | slice, nodes: Indices, steps: Indices
    ) -> list[Floats]:
        observed = [floats(series[rows]) for series in columns]
        for is_exposure, (series, values) in enumerate(zip(columns, observed, strict=True)):
            is_bad = np.isinf(values) | (values < 0) if is_exposure else np.isinf(values)
            for row in np.flatnonzero(is_bad)[:1]:
                raise InputError(
                    f"{self._place(nodes[row], steps[row])} has {series.name!r} = {values[row]:g}, "
                    "but values are finite and exposures 0 or more"
                )
        if self.measure.weight is not None:
            observed[0] = np.where(observed[1] == 0, 0, observed[0] * observed[1])
        return observed

    def _differenced(self, grids: list[Floats]) -> list[Floats]:
        added, falls = increases(grids[0], carry_forward=self.measure.missing == "zero")
        self._regroup(self.calendar.from_step(1), np.arange(1, self.length + 1))
        checks.warn_of_falls(self.measure.target, falls, self._place)
        return [added, *(grid[:, 1:].copy() for grid in grids[1:])]

    def _fill_gaps(self, grids: list[Floats]) -> Indices:
        """Gives the step at which each leaf starts."""
        known = ~np.isnan(grids[0][self.uppers :])
        starts = first_steps(known)
        if absent := [self.part.hierarchy.bottom[leaf] for leaf in np.flatnonzero(starts == self.length)]:
            raise InputError(
                f"These leaves are missing, with no value of {self.measure.target!r}: {listing(absent)}"
            )
        if np.count_nonzero(known) < (self.length - starts).sum():
            gaps = ~known & (np.arange(self.length) >= starts[:, None])
            if self.measure.missing == "unknown":
                checks.warn_of_gaps(self.measure.target, gaps, self.part, self._place)
            for grid in grids if self.measure.missing == "zero" else ():
                grid[self.uppers :][gaps] = 0
        return starts

    def _periods(self) -> Indices:
        calendar, edges = whole_periods(self.calendar, self.length, str(self.measure.every), self.zone)
        self._regroup(calendar, edges)
        return edges

    def _log_by_period(self, grids: list[Floats], has_row: np.ndarray) -> list[Floats]:
        """A log has no row where nothing happened, so only a period with no row at all is a gap."""
        edges = self._periods()
        is_seen = _sums(has_row, edges) > 0
        sums = [np.where(is_seen, _sums(np.where(has_row, grid, 0), edges), np.nan) for grid in grids]
        leaves = self.part.nodes[self.part.nodes >= self.uppers]
        new = np.intersect1d(leaves, np.flatnonzero(is_seen.sum(axis=1) == 0))
        self._keep_newcomers(sums, new, [np.zeros(len(new))] * len(sums))
        return sums

    def _by_period(self, grids: list[Floats]) -> list[Floats]:
        """A series' first period is unknown if it starts within it, unless it has no later one."""
        starts = first_steps(~np.isnan(grids[0]))
        edges = self._periods()
        sums = [_sums(grid, edges) for grid in grids]
        new = np.flatnonzero((starts > edges[-2]) & (starts < grids[0].shape[1]))
        self._keep_newcomers(
            sums, new, [np.nansum(grid[new, edges[-2] : edges[-1]], axis=1) for grid in grids]
        )
        return sums

    def _keep_newcomers(self, sums: list[Floats], nodes: Indices, so_far: list[Floats]) -> None:
        for grid, values in zip(sums, so_far, strict=True):
            grid[nodes, -1] = values
        if names := [self.part.hierarchy.nodes[node] for node in nodes[nodes >= self.uppers]]:
            warnings.warn(
                f"{listing(names)} began too late to have a whole {self.measure.every}. What they had in the "
                f"last one, of {self.calendar.name(self.length - 1)}, stands for it, and is likely low.",
                stacklevel=2,
            )

    def _regroup(self, calendar: Calendar, edges: Indices) -> None:
        """The new steps begin and end at these old ones."""
        self.calendar, self.length = calendar, len(edges) - 1
        steps = np.searchsorted(edges, self.placement.steps, side="right") - 1
        self.placement = replace(self.placement, steps=np.where(steps < self.length, steps, -1))

    def _place(self, node: int, step: int) -> str:
        return f"{self.part.hierarchy.nodes[node]!r} at {self.calendar.name(step)}"


def _sums(grid: np.ndarray, edges: Indices) -> Floats:
    return np.asarray(np.add.reduceat(grid[:, : edges[-1]], edges[:-1], axis=1, dtype=float))
