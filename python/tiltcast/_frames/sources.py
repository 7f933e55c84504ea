"""A table's numbers, gathered for each (node, step) cell."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.columns import Floats, Frame, Indices, Labels, floats, group, labels
from tiltcast._base.errors import InputError
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.dialects import Claim, Columns
from tiltcast._frames.dialects.claims import NUMBER, number
from tiltcast._frames.keys import check_unique

KINDS = ("quantile", "sample", "mean", "sd", "median")  # the rows of a long table that are read

Place = Callable[[int], str]


@dataclass(frozen=True)
class Values:
    """One row for each cell, with NaN where the table has nothing."""

    parameters: dict[str, Floats]
    quantiles: tuple[Floats, Floats]  # the levels, and the values shaped (cells, levels)
    intervals: tuple[Floats, Floats]
    draws: Floats
    draw_ids: Indices  # a number for each draw's id or column, or -1

    @property
    def centres(self) -> Floats:
        """The means, or else the point forecasts."""
        return self.parameters.get("mean", self.parameters.get("point", np.full(len(self.draws), np.nan)))

    @property
    def medians(self) -> Floats:
        levels, quantiles = self.quantiles
        return (
            quantiles[:, np.searchsorted(levels, 0.5)] if 0.5 in levels else np.full(len(quantiles), np.nan)
        )


def read_source(frame: Frame, columns: Columns) -> "Wide | Long":
    value, index = columns.named("value"), columns.named("quantile_level", "sample_id")
    if value is None or index is None:
        return Wide({claim: (claim.parse or floats)(frame[claim.column]) for claim in columns.claims})
    if (kind := columns.named("output_type")) is None:
        kinds = np.full(len(frame), KINDS.index("sample" if columns.of("sample_id") else "quantile"))
    else:
        kinds = kind_codes(labels(frame[kind]))
    return Long(kinds, in_natural_order(labels(frame[index])), floats(frame[value]))


def kind_codes(kinds: Labels, known: Sequence[str] = KINDS) -> Indices:
    """Each row's place in `known`, or -1."""
    plain = [name.strip().casefold() for name in kinds.names]
    return np.array([known.index(name) if name in known else -1 for name in [*plain, ""]])[kinds.codes]


def in_natural_order(ids: Labels) -> Labels:
    """Sample ids in the order in which they were counted: s9 before s10."""
    order = sorted(range(len(ids.names)), key=lambda code: (len(ids.names[code]), ids.names[code]))
    return Labels([ids.names[code] for code in order], np.append(np.argsort(order), -1)[ids.codes])


def id_numbers(ids: Labels, rows: Indices | NDArray[np.bool_]) -> Floats:
    """These rows' ids as numbers, such as quantile levels, or NaN. 2.5% is 0.025."""
    found, codes = np.full(len(ids.names) + 1, np.nan), ids.codes[rows]
    for code in np.flatnonzero(np.bincount(codes + 1)[1:]):
        if match := re.fullmatch(rf"(-?){NUMBER} ?(%)?", ids.names[code].strip().lower()):
            found[code] = round(number(match[1] + match[2]) / (100 if match[3] else 1), 7)
    return found[codes]


@dataclass(frozen=True)
class Wide:
    arrays: dict[Claim, Floats]

    @property
    def has_draws(self) -> bool:
        return any(claim.role == "draw" for claim in self.arrays)

    def values(self, rows: Indices, cells: Indices, size: int, place: Place) -> Values:
        check_size(size * len(self.arrays), MOST_VALUES, "values")
        check_unique(cells, place)
        source = np.full(size, -1)
        source[cells] = rows

        def spread(claims: Sequence[Claim]) -> Floats:
            table = np.empty((len(claims), size))
            for claim, out in zip(claims, table, strict=True):
                np.take(self.arrays[claim], source, out=out, mode="wrap")
            table[:, source < 0] = np.nan
            return table.T

        def by_level(role: str) -> tuple[Floats, Floats]:
            claims = sorted((c for c in self.arrays if c.role == role), key=lambda claim: claim.level or 0)
            return np.array([claim.level for claim in claims], float), spread(claims)

        single = [claim for claim in self.arrays if claim.role not in ("quantile", "bound", "draw")]
        draws = spread([claim for claim in self.arrays if claim.role == "draw"])
        return Values(
            {claim.role: spread([claim])[:, 0] for claim in single},
            by_level("quantile"),
            by_level("bound"),
            draws,
            np.where(np.isnan(draws), -1, np.arange(draws.shape[1])),
        )


@dataclass(frozen=True)
class Long:
    kinds: Indices
    index: Labels
    numbers: Floats

    @property
    def has_draws(self) -> bool:
        return bool((self.kinds == KINDS.index("sample")).any())

    def values(self, rows: Indices, cells: Indices, size: int, place: Place) -> Values:
        numbers, kinds = self.numbers[rows], self.kinds[rows]
        is_kind = {kind: (kinds == code) & ~np.isnan(numbers) for code, kind in enumerate(KINDS)}

        def spread(kept: NDArray[np.bool_], slots: Indices, names: Sequence[str]) -> Floats:
            width = len(names)
            check_size(size * width, MOST_VALUES, "values")
            table, flat = np.full((size, width), np.nan), cells[kept] * width + slots
            check_unique(flat, lambda slot: f"{place(slot // width)}, {names[slot % width]}")
            table.ravel()[flat] = numbers[kept]
            return table

        mean, sd, median = (
            spread(is_kind[kind], np.zeros(is_kind[kind].sum(), np.intp), [kind])[:, 0]
            for kind in ("mean", "sd", "median")
        )
        given = self._levels(rows[is_kind["quantile"]])
        levels = np.union1d(given, [0.5] if is_kind["median"].any() else [])
        slots = np.searchsorted(levels, given)
        quantiles = spread(is_kind["quantile"], slots, [f"quantile {level:g}" for level in levels])
        is_bare = np.isnan(quantiles).all(axis=1)
        if is_kind["median"].any():
            middle = quantiles[:, np.searchsorted(levels, 0.5)]
            np.copyto(middle, median, where=np.isnan(middle) & ~is_bare)
        drawn, codes = cells[is_kind["sample"]], self.index.codes[rows[is_kind["sample"]]]
        slots = draw_slots(drawn, codes)
        draws = spread(is_kind["sample"], slots, ["one draw"] * (int(slots.max(initial=-1)) + 1))
        ids = np.full(draws.shape, -1)
        ids[drawn, slots] = codes
        moments = {"mean": np.where(is_bare & np.isnan(mean), median, mean), "sd": sd}
        return Values(moments, (levels, quantiles), (np.empty(0), np.empty((size, 0))), draws, ids)

    def _levels(self, rows: Indices) -> Floats:
        levels = id_numbers(self.index, rows)
        for row in rows[~((levels > 0) & (levels < 1))][:1]:
            name = [*self.index.names, ""][self.index.codes[row]]
            raise InputError(f"A quantile's level must lie between 0 and 1, not be {name!r}")
        return levels


def draw_slots(cells: Indices, ids: Indices) -> Indices:
    """Each draw's rank in its cell, by id. Cells with the same ids thus have them in the same order."""
    if not len(cells):
        return cells
    ranks, rows = group([cells, ids])
    counts = np.bincount(cells[rows])
    return np.asarray(ranks - (np.cumsum(counts) - counts)[cells])
