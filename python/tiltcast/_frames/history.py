"""From a long table of observations to every node's series."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tiltcast._base.columns import Floats, Frame, column, floats, steps_of
from tiltcast._base.errors import InputError, listing
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.calendar import Calendar, Times, fit_calendar, read_times, show, whole_periods
from tiltcast._frames.keys import Keys, Part, check_unique, is_weighted, named, weighted
from tiltcast._hierarchy import Hierarchy
from tiltcast.models import CountAutoregression, LogitARIMA, Model
from tiltcast.models._protocol import checked_model


@dataclass(frozen=True)
class History:
    """One hierarchy's series, shaped (nodes, time), with NaN where a value is not known."""

    part: Part
    calendar: Calendar
    sums: Floats  # counts, or the numerators of rates
    exposures: Floats | None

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

    def suitable(self, model: Model | None, threads: int | None = None) -> Model:
        """The model or the default one. Models check their input too, but know no names or times."""
        if model is None:
            model = LogitARIMA() if self.is_rates else CountAutoregression(threads=threads)
        values = self.values
        if isinstance(model, CountAutoregression):
            is_bad = (values < 0) | (values > np.floor(values))
            cause = "counts are whole numbers from 0 up"
            if not (values < 0).any():
                cause += ". For rates, set `weight` to the column of their exposures"
        elif isinstance(model, LogitARIMA):
            is_bad = (values < 0) | (values > 1)
            cause = (
                "rates lie between 0 and 1. Give them as plain fractions, "
                "or give the counts and set `per` to the column of their exposures"
            )
        else:
            return checked_model(model)
        for node, step in np.argwhere(is_bad)[-1:]:  # the last is a leaf, if any leaf is to blame
            raise InputError(f"{self.place(node, step)} is {values[node, step]:g}, but {cause}")
        return model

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
        return show(self.calendar.at(np.array([self.sums.shape[1] + step]))[0])

    def place(self, node: int, step: int) -> str:
        return f"{self.part.hierarchy.nodes[node]!r} at {show(self.calendar.at(np.array([step]))[0])}"


@dataclass(frozen=True)
class Measure:
    """What is observed: `target` itself, `target` as a rate with `weight`, or `target` over `per`."""

    target: str
    per: str | None = None
    weight: str | None = None
    every: str | None = None
    missing: str = "unknown"

    def __post_init__(self) -> None:
        if self.per is not None and self.weight is not None:
            raise InputError("Give per, if the target counts events, or weight, if it is a rate; not both")
        if self.missing not in ("unknown", "zero"):
            raise InputError(f"missing must be 'unknown' or 'zero', not {self.missing!r}")

    @property
    def exposure(self) -> str | None:
        return self.weight if self.per is None else self.per

    def histories(self, frame: Frame, keys: Keys) -> Iterator[History]:
        if keys.time is None:
            raise InputError("A history needs a time column")
        steps_of(frame, keys.time)
        times = read_times(frame[keys.time])
        observed = {self.target: floats(column(frame, self.target))}
        if self.exposure is not None:
            observed[self.exposure] = floats(column(frame, self.exposure))
        for part in keys.parts(frame):
            with named(part.title):
                own = {name: values[part.rows] for name, values in observed.items()}
                history = self._history(part, times[part.rows], own, subtotals_must_agree=bool(keys.chains))
            yield history

    def _history(
        self, part: Part, times: Times, observed: dict[str, Floats], *, subtotals_must_agree: bool
    ) -> History:
        hierarchy = part.hierarchy
        calendar, steps = fit_calendar(times)
        nodes, length, uppers = len(hierarchy.nodes), int(steps.max()) + 1, len(hierarchy.upper)
        check_size(nodes * length * len(observed), MOST_VALUES, "values")
        given = np.full((nodes, length, len(observed)), np.nan)
        place = History(part, calendar, given[..., 0], None).place
        check_unique(part.nodes * length + steps, lambda slot: place(*divmod(slot, length)))
        for index, (name, values) in enumerate(observed.items()):
            for row in np.flatnonzero(np.isinf(values) | ((values < 0) & (index == 1)))[:1]:
                raise InputError(
                    f"{place(part.nodes[row], steps[row])} has {name!r} = {values[row]:g}, "
                    "but values are finite and exposures 0 or more"
                )
            given[part.nodes, steps, index] = values
        if self.weight is not None:
            given[..., 0] = np.where(given[..., 1] == 0, 0, given[..., 0] * given[..., 1])
        known = ~np.isnan(given).any(axis=2)
        given[~known] = np.nan
        if absent := [hierarchy.bottom[leaf] for leaf in np.flatnonzero(~known[uppers:].any(axis=1))]:
            raise InputError(f"These leaves are missing, with no value of {self.target!r}: {listing(absent)}")

        started = np.logical_or.accumulate(known[uppers:], axis=1)
        gaps = started & ~known[uppers:]
        if self.missing == "zero":
            given[uppers:][gaps] = 0
        elif gaps.any():
            self._warn_of_gaps(gaps, part, place)
        self._warn_of_misread_rows(given[uppers:, :, 0], part)
        series = _summed(hierarchy, given[uppers:], started)
        if subtotals_must_agree:
            differs = np.abs(given - series) > 1e-6 * np.abs(series)
            for node, step, _ in np.argwhere(differs)[:1]:
                raise InputError(
                    f"The row for {place(node, step)} leaves a level empty, but is not the sum of the rows "
                    "under it. If it holds a remainder, give it a label of its own; otherwise remove it"
                )
        series[known] = given[known]
        if self.every is not None:
            if is_weighted(hierarchy):
                raise InputError(
                    "To sum rates over time, give their exposures rather than a weighted hierarchy"
                )
            calendar, edges = whole_periods(calendar, length, self.every)
            series = np.add.reduceat(series[:, : edges[-1]], edges[:-1], axis=1)
        return History(part, calendar, series[..., 0], series[..., 1] if len(observed) > 1 else None)

    def _warn_of_gaps(self, gaps: np.ndarray, part: Part, place: Callable[[int, int], str]) -> None:
        """Names the worst leaf, which is the stray one if a label was mistyped."""
        leaf = int(gaps.sum(axis=1).argmax())
        where = place(len(part.hierarchy.upper) + leaf, int(gaps[leaf].argmax()))
        ending = ""
        if gaps[leaf, -1]:
            ending = " It has no value at the last time, so its sums are forecast from older data."
        warnings.warn(
            f"{self.target!r} is missing for {where}{part.title and ' in '}{part.title} "
            f"({gaps.sum():,} such gaps in all, {gaps[leaf].sum():,} of them in this series), "
            f"so the sums that hold it are unknown there too.{ending} "
            "Check its label. If a gap means that nothing happened, set `missing` to 'zero'.",
            stacklevel=2,
        )

    def _warn_of_misread_rows(self, leaves: Floats, part: Part) -> None:
        if self.per is not None and 0 < np.nanmax(leaves) < 1:
            warnings.warn(
                f"{self.target!r} is always under 1, and is divided by {self.per!r}. "
                "If it is a rate already, give that column as `weight` and not as `per`.",
                stacklevel=2,
            )
        if not part.labels or len(leaves) <= 2:
            return
        largest, total = int(np.nansum(leaves, axis=1).argmax()), np.nansum(leaves, axis=0)
        # With few events, the match could be chance.
        if (total > 0).sum() > 8 and np.allclose(2 * leaves[largest], total, atol=0):
            warnings.warn(
                f"{part.hierarchy.bottom[largest]!r} always equals the sum of the other series, and is added "
                "to them. If it is their total, set `total` to its label.",
                stacklevel=2,
            )


def _summed(hierarchy: Hierarchy, leaves: Floats, started: np.ndarray) -> Floats:
    """A leaf adds nothing before it starts. Where the weights are fixed, the sum is unknown until then."""
    if is_weighted(hierarchy):
        return hierarchy.aggregate(leaves)
    sums = hierarchy.aggregate(np.where(started[..., None], leaves, 0.0))
    sums[hierarchy.aggregate(started) == 0] = np.nan
    return sums
