"""The key columns of a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiltcast._base.columns import Frame, Indices, Series, frame_of, text_series
from tiltcast._frames.calendar import Times, write_times
from tiltcast._frames.keys import Keys, Part


@dataclass(frozen=True)
class Cells:
    """The rows that one part adds to the result. Each array has an entry for every (node, step)."""

    part: Part
    nodes: Indices
    rows: Indices  # a row of the input with the cell's `by` values, and its time unless `times` has that
    times: Times | None = None


def key_columns(frame: Frame, keys: Keys, pieces: Sequence[Cells], *, with_levels: bool = True) -> Frame:
    """`by`, id, levels and time. Labels are text; the other columns keep the input's types."""
    backend = frame.implementation
    rows = np.concatenate([piece.rows for piece in pieces])
    columns: dict[str, Series] = {name: frame[name][rows] for name in keys.by}
    if keys.node_columns:
        starts = np.cumsum([0, *(len(piece.part.hierarchy.nodes) for piece in pieces[:-1])])
        nodes = np.concatenate([start + piece.nodes for start, piece in zip(starts, pieces, strict=True)])
        names = [name for piece in pieces for name in piece.part.hierarchy.nodes]
        columns[keys.id] = text_series(names, nodes, backend)
    for level in keys.levels if with_levels else ():
        codes = np.concatenate([piece.part.labels[level].codes[piece.nodes] for piece in pieces])
        names = pieces[0].part.labels[level].names
        labels = [keys.total_in(names), *names]
        # A level column that is itself called `id` gives way to the nodes' names.
        columns.setdefault(level, text_series(labels, codes + 1, backend))
    if keys.time is not None:
        times = [piece.times for piece in pieces if piece.times is not None]
        like = frame[keys.time]
        columns[keys.time] = write_times(np.concatenate(times), like) if times else like[rows]
    return frame_of(columns, backend)
