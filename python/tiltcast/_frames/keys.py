"""Which group and which node each row of a table is about."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, Labels, column, frame_of, group, labels, ranks
from tiltcast._base.errors import InputError, listing
from tiltcast._frames.calendar import show
from tiltcast._hierarchy import Hierarchy, Layout
from tiltcast._hierarchy.frame import averaged, paths_layout
from tiltcast._hierarchy.layout import ROUNDING
from tiltcast._hierarchy.paths import LevelColumns, level_chains

ID, TIME = "unique_id", "ds"
_MOST_NAMED = 4
_LIKE_A_TOTAL = re.compile(r"(grand |sub)?total|world|overall|both sexes|all ages", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """The rows of a table that share one hierarchy."""

    rows: Indices
    nodes: Indices  # the node that each of those rows is about
    hierarchy: Hierarchy
    labels: dict[str, Labels]  # each node's label in each level column
    title: str  # such as "store='A'", or empty for the whole table


@dataclass(frozen=True)
class Keys:
    """How to read a table's keys: by `id` in a given `hierarchy`, or by its level columns, the `chains`."""

    hierarchy: Hierarchy | None
    chains: list[list[str]]
    id: str
    time: str | None
    by: list[str]
    total: str | None  # the root's name
    other_totals: tuple[str, ...] = ()  # more labels that stand for all of a column's

    @classmethod
    def of(
        cls,
        hierarchy: Any,
        id: str,
        time: str | None,
        by: str | Sequence[str] | None,
        total: str | Sequence[str] | None,
    ) -> "Keys":
        totals: list[Any] = list(total) if isinstance(total, list | tuple) else [total]
        root, *others = totals or [None]
        groups = [by] if isinstance(by, str) else list(by or ())
        if isinstance(hierarchy, str | list | tuple):
            keys = cls(None, level_chains(hierarchy), id, time, groups, root, tuple(others))
        elif root is not None:
            raise InputError("total goes with level columns; a given hierarchy has its own names")
        elif isinstance(hierarchy, Mapping):
            keys = cls(Hierarchy.from_children(hierarchy), [], id, time, groups, None)
        elif hierarchy is None or isinstance(hierarchy, Hierarchy):
            keys = cls(hierarchy, [], id, time, groups, None)
        else:
            keys = cls(Hierarchy.from_frame(hierarchy), [], id, time, groups, None)
        roles = Counter([*groups, *({id, *keys.levels} if keys.node_columns else ()), *filter(None, [time])])
        if twice := [name for name, count in roles.items() if count > 1]:
            raise InputError(f"{listing(twice)} can be only one of by, id, time and the levels")
        return keys

    @property
    def levels(self) -> list[str]:
        return [name for chain in self.chains for name in chain]

    @property
    def node_columns(self) -> list[str]:
        """The input's columns that say which node a row is about."""
        return self.levels or ([] if self.hierarchy is None else [self.id])

    @property
    def first_node(self) -> int:
        """Without a hierarchy the lone series is the leaf of a root that results leave out."""
        return 0 if self.node_columns else 1

    @property
    def weights_vary(self) -> bool:
        return self.hierarchy is not None and self.hierarchy._given.weights.shape[1] > 1

    def result_columns(self, *, with_levels: bool = True) -> list[str]:
        """What follows the `by` columns in a result with a row for each node and time."""
        labels = [self.id, *(self.levels if with_levels else [])] if self.node_columns else []
        return [*dict.fromkeys(labels), *([] if self.time is None else [self.time])]

    def total_in(self, names: Sequence[str]) -> str | None:
        """The label that stands for the sum in a level column with these labels."""
        return next((label for label in (self.total, *self.other_totals) if label in names), self.total)

    def parts(self, frame: Frame, *, split: bool = True, rows: Indices | None = None) -> Iterator[Part]:
        """One part for each `by` group, in order, or one for the whole table; of these `rows`, or of all."""
        if rows is None:
            return self._parts(frame, np.arange(len(frame)), split)
        names = [*self.by, *self.node_columns]
        picked = frame_of({name: column(frame, name)[rows] for name in names}, frame.implementation)
        return self._parts(picked, rows, split)

    def _parts(self, frame: Frame, source_rows: Indices, split: bool) -> Iterator[Part]:
        rows, by = np.arange(len(source_rows)), self.by if split else []
        groups = [rows]
        if by:
            numbers, _ = group([ranks(column(frame, name)) for name in by])
            groups = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
        titles = describe(frame, by, np.array([rows[0] for rows in groups]))
        if self.chains:
            columns = self._level_columns(frame)
            for rows, title in zip(groups, titles, strict=True):
                with named(title):
                    paths = columns.paths(rows)
                hierarchy = Hierarchy(paths_layout(paths))
                yield Part(source_rows[rows], paths.row_nodes, hierarchy, paths.labels, title)
            return
        hierarchy = self.hierarchy or Hierarchy.from_children({"": ["the series"]})
        nodes = (
            np.ones_like(rows) if self.hierarchy is None else _nodes(frame, self.id, hierarchy, source_rows)
        )
        for rows, title in zip(groups, titles, strict=True):
            yield Part(source_rows[rows], nodes[rows], hierarchy, {}, title)

    def _level_columns(self, frame: Frame) -> LevelColumns:
        columns = LevelColumns.read(frame, self.chains, self.total)
        for level, read in columns.labels.items():
            if sums := [read.names.index(label) for label in self.other_totals if label in read.names]:
                columns.labels[level] = Labels(
                    read.names, np.where(np.isin(read.codes, sums), -1, read.codes)
                )
        for label in self.other_totals:
            if not any(label in read.names for read in columns.labels.values()):
                raise InputError(f"No row has the `total` label {label!r} in {listing(self.levels)}")
        _warn_of_totals(columns, {self.total, *self.other_totals})
        return columns


def _warn_of_totals(columns: LevelColumns, totals: set[str | None]) -> None:
    for level, found in columns.labels.items():
        if totals.isdisjoint(found.names) and len(found.names) > 1:
            for label in filter(_LIKE_A_TOTAL.fullmatch, found.names):
                warnings.warn(
                    f"Column {level!r} has the label {label!r}, which is added up like any other. "
                    f"If it stands for the sum of the others, set `total` to {label!r}.",
                    stacklevel=2,
                )


def _nodes(frame: Frame, id: str, hierarchy: Hierarchy, rows: Indices) -> Indices:
    """An id is a node's name, or the last label of a name if no other name ends in it."""
    ids = labels(column(frame, id))
    for row in np.flatnonzero(ids.codes < 0)[:1]:
        raise InputError(f"Row {rows[row]} has no {id!r}")
    positions = hierarchy._positions
    if any(name not in positions for name in ids.names):
        ends = [_last_label(name) for name in hierarchy.nodes]
        counts = Counter(ends)
        positions = {end: node for node, end in enumerate(ends) if counts[end] == 1} | positions
        if unknown := [name for name in ids.names if name not in positions]:
            raise InputError(
                f"Column {id!r} has names that match no single node: {listing(unknown)}. "
                f"The nodes are {listing(hierarchy.nodes, most=4)}"
            )
    return np.array([positions[name] for name in ids.names], np.intp)[ids.codes]


def _last_label(path: str) -> str:
    return re.sub(r"\\(.)", r"\1", "".join(re.findall(r"(?:\\.|[^/])+", path)[-1:]))


def describe(frame: Frame, columns: Sequence[str], rows: Indices) -> list[str]:
    """Rows by their values in these columns, for messages."""
    values = [[f"{name}={show(value)}" for value in frame[name][rows].to_list()] for name in columns]
    return [", ".join(pairs) for pairs in zip(*values, strict=True)] or [""] * len(rows)


@contextmanager
def named(title: str = "", **names: Callable[[int], str]) -> Iterator[None]:
    """Puts the table's words in errors: the group's title in front, and a name for `step 3` and such."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for word, name in names.items():
            message = _renamed(message, word, name)
        raise type(error)(f"For {title}: {message}" if title else message) from None


def _renamed(message: str, word: str, name: Callable[[int], str]) -> str:
    return re.sub(rf"\b{word} '?(\d+)\b'?", lambda found: name(int(found[1])), message)


def is_weighted(hierarchy: Hierarchy) -> bool:
    return bool((hierarchy._given.weights != 1).any())


def weighted(hierarchy: Hierarchy, exposures: Floats, name: str) -> Hierarchy:
    """The same nodes as averages, by the leaves' exposures, shaped (leaves, steps)."""
    if is_weighted(hierarchy):
        raise InputError(f"The hierarchy has weights of its own, so {name!r} cannot weight it too")
    parents, leaves = hierarchy.summing_matrix()[: len(hierarchy.upper)].nonzero()
    parts = leaves.astype(np.int64) + len(hierarchy.upper)
    sums = Layout(
        hierarchy.upper, hierarchy.bottom, parents.astype(np.int64), parts, None, hierarchy.levels, ROUNDING
    )
    return Hierarchy(averaged(sums, exposures, name))


def some_places(slots: Indices, place: Callable[[int], str]) -> str:
    more = f"; and {len(slots) - _MOST_NAMED:,} more" if len(slots) > _MOST_NAMED else ""
    return "; ".join(place(int(slot)) for slot in slots[:_MOST_NAMED]) + more


def check_unique(slots: Indices, place: Callable[[int], str], advice: str = "") -> None:
    """Each slot may be filled by one row. `place` describes a slot."""
    if len(repeated := np.flatnonzero(np.bincount(slots) > 1)):
        raise InputError(
            f"There are duplicate rows for {some_places(repeated, place)}. "
            f"If another column tells them apart, name it as the time or a level, group by it, or keep "
            f"the rows with one of its values{advice}"
        )
