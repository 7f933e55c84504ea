"""Regressors from a table's columns, and their future values from another table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tiltcast._base.columns import (
    Floats,
    Frame,
    Indices,
    Series,
    as_frame,
    column,
    floats,
    group,
    labels,
    ranks,
)
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.calendar import read_times, write_times
from tiltcast._frames.history import History
from tiltcast._frames.keys import Keys, named


def regressor_names(regressors: str | Sequence[str], target: str) -> list[str]:
    names = [regressors] if isinstance(regressors, str) else regressors
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"regressors must be the names of columns, not a {type(regressors).__name__}")
    if target in names:
        raise InputError(f"{target!r} is what is forecast, so it cannot be a regressor too")
    return list(dict.fromkeys(names))


class Regressors:
    """The named columns of a history, read once for all its groups."""

    def __init__(self, frame: Frame, keys: Keys, names: list[str], future: Any = None) -> None:
        self.names = names
        self._columns = [floats(column(frame, name)) for name in names]
        self._future = None if future is None else _Future(frame, keys, names, future)

    def values(self, history: History, horizon: int) -> Floats:
        """Past and future values, shaped (nodes, steps, columns), or (1, steps, columns) if all share them.

        An aggregate has the mean of its leaves' values, weighted by the leaves' sizes.
        """
        hierarchy = history.part.hierarchy
        uppers, steps = len(hierarchy.upper), history.sums.shape[1] + horizon
        check_size(len(hierarchy.nodes) * steps * len(self.names), MOST_VALUES, "values of regressors")
        leaves = self._past(history)
        if self._future is not None:
            leaves = np.concatenate([leaves, self._future.values(history, horizon)], axis=1)
        if (leaves == leaves[:1]).all():
            return leaves[:1].copy()
        sizes = np.nanmean(np.abs(history.sums[uppers:]), axis=1)
        shares = abs(hierarchy.summing_matrix(0)[:uppers]).multiply(sizes + 1e-9 * (sizes.max() or 1)).tocsr()
        # Measured from the first step, so that what is constant in the leaves stays exactly so.
        first = leaves[:, :1]
        means = [
            shares @ x.reshape(len(x), -1) / shares.sum(axis=1)[:, None] for x in (leaves - first, first)
        ]
        upper = means[0].reshape(uppers, steps, -1) + means[1][:, None]
        return np.concatenate([upper, leaves])

    def _past(self, history: History) -> Floats:
        uppers = len(history.part.hierarchy.upper)
        rows, nodes, steps = history.cells()
        is_used = (nodes >= uppers) & (steps >= 0)
        rows, nodes, steps = rows[is_used], nodes[is_used], steps[is_used]
        shape, is_observed = history.sums[uppers:].shape, ~np.isnan(history.sums[nodes, steps])
        cells, grids = (nodes - uppers) * shape[1] + steps, []
        for name, values in zip(self.names, self._columns, strict=True):
            own = values[rows]
            for row in np.flatnonzero(np.isinf(own) | (np.isnan(own) & is_observed))[:1]:
                raise InputError(
                    f"{history.place(nodes[row], steps[row])} has no finite value of the regressor {name!r}"
                )
            grids.append(_filled(_cell_means(cells, own, shape)))
        return np.stack(grids, axis=2)


class _Future:
    """A row holds for every leaf with its labels, so a table of holidays needs no labels at all."""

    def __init__(self, frame: Frame, keys: Keys, names: list[str], native: Any) -> None:
        self._frame, self._time, self._names = frame, str(keys.time), names
        with named("future"):
            future = as_frame(native)
            self._labels = [name for name in (*keys.by, *keys.node_columns) if name in future.columns]
            for row in np.flatnonzero(ranks(column(future, self._time)) < 0)[:1]:
                raise InputError(f"Row {row} has no {self._time!r}")
            self._times = read_times(future[self._time])
            # Zoned days are read by the wall clock and zoned hours as UTC, so only instants compare.
            self._is_zoned = bool(getattr(future[self._time].dtype, "time_zone", None))
            self._instants = _instants(future[self._time]) if self._is_zoned else self._times
            self._columns = [floats(column(future, name)) for name in names]
            codes = [labels(future[name]).codes for name in self._labels]
        kinds, examples = group(codes or [np.zeros(len(future), np.intp)])
        self._kinds = {key: kind for kind, key in enumerate(_spelled(future, self._labels, examples))}
        # One more kind, with no rows, stands for labels that the table lacks.
        self._counts = np.bincount(kinds, minlength=len(examples) + 1)
        self._rows, self._ends = np.argsort(kinds, kind="stable"), np.cumsum(self._counts)

    def values(self, history: History, horizon: int) -> Floats:
        """Shaped (leaves, horizon, columns)."""
        part, past, uppers = history.part, history.sums.shape[1], len(history.part.hierarchy.upper)
        examples = np.empty(len(part.hierarchy.nodes), np.intp)
        examples[part.nodes] = part.rows
        keys = _spelled(self._frame, self._labels, examples[uppers:])
        kinds, kind_of = np.unique(
            [self._kinds.get(key, len(self._kinds)) for key in keys], return_inverse=True
        )
        counts = self._counts[kinds]
        rows = self._rows[np.repeat(self._ends[kinds] - np.cumsum(counts), counts) + np.arange(counts.sum())]
        steps = self._steps(history, horizon, rows)
        cells = (np.repeat(np.arange(len(kinds)), counts) * horizon + steps)[steps >= 0]

        def place(kind: int, step: int) -> str:
            return history.place(uppers + int(np.argmax(kind_of == kind)), past + step)

        grids = []
        for name, values in zip(self._names, self._columns, strict=True):
            own = values[rows[steps >= 0]]
            grid = _cell_means(cells, own, (len(kinds), horizon))
            grid.ravel()[cells[~np.isfinite(own)]] = np.nan
            if len(absent := np.argwhere(np.isnan(grid))):
                more = f", nor at {len(absent) - 1:,} more places" * (len(absent) > 1)
                raise InputError(
                    f"future has no value of the regressor {name!r} for {place(*absent[0])}{more}"
                )
            differs = ~np.isclose(grid.ravel()[cells], own, rtol=1e-9, atol=0)
            for cell in () if history.is_summed else cells[differs][:1]:
                raise InputError(
                    f"future has different values of {name!r} for {place(*divmod(cell, horizon))}. "
                    f"Its rows are told apart only by {listing([*self._labels, self._time])}"
                )
            grids.append(grid[kind_of])
        return np.stack(grids, axis=2)

    def _steps(self, history: History, horizon: int, rows: Indices) -> Indices:
        """The step ahead that each row is about, or -1."""
        starts = history.calendar.at(history.sums.shape[1] + np.arange(horizon + 1))
        times, written = self._times[rows], write_times(starts, self._frame[self._time])
        if self._is_zoned and getattr(written.dtype, "time_zone", None):
            starts, times = _instants(written), self._instants[rows]
        else:
            starts = read_times(written)
        if starts.dtype.kind != times.dtype.kind:
            raise InputError(
                f"future's column {self._time!r} must hold the same kind of times as the history's"
            )
        steps = np.searchsorted(starts, times, side="right") - 1
        return np.where((steps < horizon) & (history.is_summed | (starts[steps] == times)), steps, -1)


def _instants(times: Series) -> Indices:
    return np.asarray(times.dt.timestamp("us").to_numpy(), np.int64)


def _spelled(frame: Frame, names: list[str], rows: Indices) -> list[tuple[str, ...]]:
    """These rows' labels, as text."""
    found = (labels(frame[name][rows]) for name in names)
    texts = [np.array([*one.names, ""], object)[one.codes] for one in found]
    return list(zip(*texts, strict=True)) if names else [()] * len(rows)


def _cell_means(cells: Indices, values: Floats, shape: tuple[int, ...]) -> Floats:
    """NaN for a cell with no finite value."""
    is_known, size = np.isfinite(values), shape[0] * shape[1]
    counts = np.bincount(cells[is_known], minlength=size)
    sums = np.bincount(cells[is_known], values[is_known], size)
    return np.asarray(np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0).reshape(shape))


def _filled(grid: Floats) -> Floats:
    """A step with no row takes the value that all the other leaves share, or else the leaf's median."""
    is_gap = np.isnan(grid)
    if not is_gap.any():
        return grid
    low, high = np.fmin.reduce(grid, axis=0), np.fmax.reduce(grid, axis=0)
    if np.array_equal(low, high, equal_nan=True):
        grid = np.broadcast_to(low, grid.shape)
    known = np.where(np.isnan(grid).all(axis=1, keepdims=True), 0, grid)
    return np.asarray(np.where(np.isnan(grid), np.nanmedian(known, axis=1, keepdims=True), grid))
