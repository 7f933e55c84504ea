"""What a labelled forecast holds: a table of keys, and for each row a cell of a `Forecast`."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from tiltcast import _core
from tiltcast._base.arguments import Floats
from tiltcast._base.columns import Frame, Indices, Labels, Series
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._distributions import Distribution
from tiltcast._frames.calendar import Times, write_times
from tiltcast._frames.keys import Keys, named
from tiltcast._frames.result import Cells, key_columns
from tiltcast._reconcile import Forecast
from tiltcast._views.report import joined

ORDER = "order"


class Piece(NamedTuple):
    """One reconciliation, and the rows that it gives."""

    cells: Cells
    forecast: Forecast
    positions: Indices
    """Each row's flat position in `forecast`."""
    title: str
    """It enters the seed, so that pieces draw independently."""
    past: tuple[Times, Floats] | None = None
    """The history's times, and its values shaped (nodes of `cells.part`, times)."""


class Group(NamedTuple):
    """A piece, once its keys are in the table."""

    forecast: Forecast
    title: str
    past_times: Indices  # into `Contents.past_times`
    past_values: Floats


@dataclass(frozen=True)
class Roles:
    """What the key columns mean, and how a table of outcomes is read. It is saved as JSON."""

    by: list[str]
    id: str | None
    chains: list[list[str]]
    time: str | None
    totals: list[str]
    has_orders: bool
    reading: dict[str, Any]
    """The arguments of `aggregate_frame` that say what was observed, where they are not its defaults."""

    @property
    def levels(self) -> list[str]:
        """A level column that is itself called `id` gives way to the nodes' names."""
        return [name for chain in self.chains for name in chain if name != self.id]


@dataclass(frozen=True)
class Contents:
    """Each array has an entry for every row of `keys`. A group's rows lie together."""

    keys: Frame
    roles: Roles
    groups: list[Group]
    group_of: Indices
    positions: Indices
    nodes: Indices  # the row of the group's `past_values`
    levels: Labels
    past_times: Series | None
    source: Frame | None = None
    """The table that came in, where a layout must give its rows back."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What that layout needs to know of it, as JSON."""
    models: Frame | None = None
    """What the base model chose: a row for each series, in the order of `keys`."""

    def by_group(self, rows: Indices) -> Iterator[tuple[Group, slice]]:
        """The groups that these sorted rows belong to, each with its stretch of them."""
        bounds = np.searchsorted(self.group_of[rows], np.arange(len(self.groups) + 1))
        for index in np.flatnonzero(np.diff(bounds)):
            yield self.groups[index], slice(bounds[index], bounds[index + 1])

    def marginals(self, rows: Indices) -> Distribution:
        batches = []
        for group, own in self.by_group(rows):
            with named(group.title):
                batches.append(
                    group.forecast._subset(self.positions[rows[own]].astype(np.int64), None)._batch
                )
        batch = batches[0] if len(batches) == 1 else _core.join(batches)
        return Distribution._of(batch, (len(rows),), None, self.groups[0].forecast._threads)

    def draws(self, rows: Indices, count: int, seed: int) -> NDArray[Any]:
        """Joint draws, shaped (rows, count). A row's do not depend on which others are asked for."""
        check_size(len(rows) * count, MOST_VALUES, "draws")
        parts = []
        for group, own in self.by_group(rows):
            own_seed = seed ^ zlib.crc32(group.title.encode())
            with named(group.title):
                parts.append(group.forecast._sample_cells(self.positions[rows[own]], count, own_seed))
        return np.vstack(parts)


def assembled(
    frame: Frame,
    keys: Keys,
    pieces: Sequence[Piece],
    reading: Mapping[str, Any],
    orders: Indices | None = None,
) -> Contents:
    """`orders` holds the temporal order of each of one node's rows, if there are any."""
    table = key_columns(frame, keys, [piece.cells for piece in pieces])
    if orders is not None:
        table = nw.from_native(joined(table, {ORDER: np.tile(orders, len(table) // len(orders))}))
    groups, past_times = _groups(pieces, frame, keys)
    identity = keys.id if keys.node_columns else None
    totals = [] if keys.total is None else [keys.total, *keys.other_totals]
    return Contents(
        table,
        Roles(keys.by, identity, keys.chains, keys.time, totals, orders is not None, dict(reading)),
        groups,
        np.repeat(np.arange(len(pieces)), [len(piece.positions) for piece in pieces]),
        np.concatenate([piece.positions for piece in pieces]),
        np.concatenate([piece.cells.nodes for piece in pieces]),
        _levels(pieces),
        past_times,
    )


def _groups(pieces: Sequence[Piece], frame: Frame, keys: Keys) -> tuple[list[Group], Series | None]:
    pasts = [piece.past for piece in pieces if piece.past is not None]
    if not pasts or keys.time is None:
        return [Group(p.forecast, p.title, np.empty(0, np.intp), np.empty((0, 0))) for p in pieces], None
    distinct = np.unique(np.concatenate([times for times, _ in pasts]))
    groups = [
        Group(piece.forecast, piece.title, np.searchsorted(distinct, times), values)
        for piece, (times, values) in zip(pieces, pasts, strict=True)
    ]
    return groups, write_times(distinct, frame[keys.time])


def _levels(pieces: Sequence[Piece]) -> Labels:
    numbers: dict[str, int] = {}
    codes = []
    for piece in pieces:
        own = [numbers.setdefault(level, len(numbers)) for level in piece.cells.part.hierarchy.levels]
        codes.append(np.array(own, np.intp)[piece.cells.nodes])
    return Labels(list(numbers), np.concatenate(codes))
