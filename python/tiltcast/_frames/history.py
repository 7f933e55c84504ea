"""From a long table of observations to every node's series."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, Series, column, floats, ranks
from tiltcast._base.errors import InputError, listing
from tiltcast._frames.calendar import Calendar, read_times
from tiltcast._frames.calendar.periods import PERIODS
from tiltcast._frames.calendar.spacing import Hints
from tiltcast._frames.calendar.year_column import with_year
from tiltcast._frames.distinct import Distinct, chunks, distinct_rows
from tiltcast._frames.grid import Placement
from tiltcast._frames.keys import Keys, Part, describe, is_weighted, named, weighted
from tiltcast._frames.observations import Observations
from tiltcast._hierarchy import Hierarchy


@dataclass(frozen=True)
class History:
    """One hierarchy's series, shaped (nodes, time), with NaN where a value is not known."""

    part: Part  # with one row of the table for each series
    calendar: Calendar
    sums: Floats  # counts, or the numerators of rates
    exposures: Floats | None
    placement: Placement
    is_summed: bool  # over time, so that a longer step surely holds more

    @property
    def values(self) -> Floats:
        if self.exposures is None:
            return self.sums
        return np.divide(
            self.sums, self.exposures, out=np.full_like(self.sums, np.nan), where=self.exposures > 0
        )

    @property
    def is_rates(self) -> bool:
        return self.exposures is not None or is_weighted(self.part.hierarchy)

    @property
    def seasons(self) -> tuple[float, ...]:
        """The calendar's candidate periods in steps, shortest first. Plain step numbers have none."""
        return self.calendar.seasons

    def step_lengths(self, horizon: int) -> Floats | None:
        """Each past and future step's length over the past's mean, or None if all are equal."""
        past = self.sums.shape[1]
        lengths = np.diff(self.calendar.elapsed(np.arange(past + horizon + 1)))
        return None if (lengths == lengths[0]).all() else np.asarray(lengths / lengths[:past].mean())

    def cells(self) -> tuple[Indices, Indices, Indices]:
        """The table's rows, with the node and step of each. The step is -1 for a row that was left out."""
        return self.placement.cells()

    def hierarchy(self, steps: slice) -> Hierarchy:
        """For rates, weighted at these steps by each leaf's latest exposure, or else its first."""
        sums = self.part.hierarchy
        if self.exposures is None:
            return sums
        exposures = self.exposures[len(sums.upper) :]
        known = exposures > 0
        latest = np.maximum.accumulate(known * np.arange(known.shape[1]), axis=1)
        latest = np.maximum(latest, known.argmax(axis=1, keepdims=True))[:, steps]
        return weighted(sums, np.take_along_axis(exposures, latest, axis=1), "exposure")

    def ahead(self, step: int) -> str:
        """The time of a forecast's step."""
        return self.calendar.name(self.sums.shape[1] + step)

    def place(self, node: int, step: int) -> str:
        return f"{self.part.hierarchy.nodes[node]!r} at {self.calendar.name(step)}"


@dataclass(frozen=True)
class Measure:
    """What is observed: `target` itself, `target` as a rate with `weight`, or `target` over `per`."""

    target: str
    per: str | None = None
    weight: str | None = None
    every: str | None = None
    missing: str = "unknown"
    cumulative: bool = False

    def __post_init__(self) -> None:
        if self.per is not None and self.weight is not None:
            raise InputError("Give per, if the target counts events, or weight, if it is a rate; not both")
        if self.missing not in ("unknown", "zero"):
            raise InputError(f"missing must be 'unknown' or 'zero', not {self.missing!r}")
        if self.every is not None and self.every not in PERIODS:
            raise InputError(f"every must be one of {', '.join(PERIODS)}, not {self.every!r}")
        if self.cumulative and self.weight is not None:
            raise InputError("Rates have no running totals. With `cumulative`, give counts and set `per`")

    @property
    def exposure(self) -> str | None:
        return self.weight if self.per is None else self.per

    def histories(self, frame: Frame, keys: Keys) -> Iterator[History]:
        """One for each `by` group. Labels and times are read once each, however many rows repeat them."""
        if keys.time is None:
            raise InputError("A history needs a time column")
        if with_year(frame, keys.time, [*keys.by, *keys.node_columns], self.target) is not frame:
            # Only on Spark, where a result's types are fixed before any row is seen.
            raise InputError(f"Column {keys.time!r} holds only a part of the year. Make one column of dates")
        stamps = distinct_rows(frame, [keys.time])
        spelled = frame[keys.time][stamps.examples]
        for kind in np.flatnonzero(ranks(spelled) < 0)[:1]:
            raise InputError(f"Row {np.argmax(stamps.kinds == kind)} has no {keys.time!r}")
        times, hints = read_times(spelled), Hints.of(spelled)
        columns = [column(frame, name) for name in (self.target, self.exposure) if name is not None]
        series = distinct_rows(frame, [*keys.by, *keys.node_columns])
        parts = list(keys.parts(frame, rows=_series_with_values(frame, keys, series, columns[0])))
        kind_of = np.argsort(series.examples)
        nodes, groups = np.full((2, len(kind_of)), len(parts))  # one more group, of what is left out
        for number, part in enumerate(parts):
            kinds = kind_of[np.searchsorted(series.examples, part.rows, sorter=kind_of)]
            nodes[kinds], groups[kinds] = part.nodes, number
        for part, rows in zip(parts, _rows_of_groups(groups, series.kinds), strict=False):
            placement = Placement(series, stamps, rows, nodes, np.zeros(0, np.intp))
            with named(part.title):
                seen = Observations(self, part, placement, times, hints)
                sums, *exposures = seen.series(columns, subtotals_must_agree=bool(keys.chains))
            exposure = exposures[0] if exposures else None
            yield History(part, seen.calendar, sums, exposure, seen.placement, self.every is not None)


def _series_with_values(frame: Frame, keys: Keys, series: Distinct, target: Series) -> Indices:
    """A row of each series. Where the rows make the hierarchy, those that never have a value are no part."""
    if not keys.chains or (target.dtype.is_integer() and not target.null_count()):
        return series.examples
    has_value = np.zeros(len(series.examples), bool)
    for rows in chunks(len(target)):
        has_value[series.kinds[rows][~np.isnan(floats(target[rows]))]] = True
    if not has_value.any():
        raise InputError(f"Column {target.name!r} has no values")
    if len(empty := series.examples[~has_value]):
        names = listing(describe(frame, [*keys.by, *keys.levels], empty[:4]), len(empty), most=4)
        warnings.warn(
            f"{target.name!r} has no value at all for {names}, which is left out of every sum.", stacklevel=2
        )
    return series.examples[has_value]


def _rows_of_groups(groups: Indices, kinds: np.ndarray) -> list[Indices] | list[None]:
    if not groups.any():
        return [None]
    of_rows = groups.astype(np.min_scalar_type(groups.max()))[kinds]
    return np.split(np.argsort(of_rows, kind="stable"), np.cumsum(np.bincount(of_rows))[:-1])
