"""A long table's values laid out by node and step, and summed up the hierarchy in place."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiltcast._base.columns import Floats, Indices
from tiltcast._frames.distinct import Distinct, chunks
from tiltcast._frames.keys import is_weighted
from tiltcast._hierarchy import Hierarchy

_BLOCK_CELLS = 1 << 22  # 32 MiB of scratch, and wide enough that a sparse product runs at full speed


@dataclass(frozen=True)
class Placement:
    """Where the rows of one part of a table go."""

    series: Distinct
    times: Distinct
    rows: Indices | None  # None for all of the table's
    nodes: Indices  # for each kind of `series`
    steps: Indices  # for each kind of `times`; -1 if it is left out

    def __len__(self) -> int:
        return len(self.series.kinds if self.rows is None else self.rows)

    def __iter__(self) -> Iterator[tuple[Indices | slice, Indices, Indices]]:
        """Some rows at a time, with their nodes and steps."""
        for chunk in chunks(len(self)):
            rows = chunk if self.rows is None else self.rows[chunk]
            yield rows, self.nodes.take(self.series.kinds[rows]), self.steps.take(self.times.kinds[rows])

    def cells(self) -> tuple[Indices, Indices, Indices]:
        rows = np.arange(len(self)) if self.rows is None else self.rows
        return rows, self.nodes[self.series.kinds[rows]], self.steps[self.times.kinds[rows]]


def first_steps(known: np.ndarray) -> Indices:
    """Where each series starts: past the end, if it never does."""
    first = known.argmax(axis=1)
    return np.asarray(np.where(known[np.arange(len(known)), first], first, known.shape[1]))


def sum_up(hierarchy: Hierarchy, grid: Floats, starts: Indices) -> None:
    """Overwrites the aggregates' rows with the sums of the leaves, which begin at `starts`.

    A leaf adds nothing before it starts. Where the weights are fixed, the sum is unknown until then.
    """
    uppers, (nodes, length) = len(hierarchy.upper), grid.shape
    # Weights that vary must meet all their steps at once.
    width = length if is_weighted(hierarchy) else max(1, _BLOCK_CELLS // nodes)
    for start in range(0, length, width):
        block = grid[:, start : start + width]
        if start >= starts.max() or is_weighted(hierarchy):
            block[:uppers] = hierarchy.aggregate(block[uppers:])[:uppers]
            continue
        started = np.arange(start, start + block.shape[1]) >= starts[:, None]
        sums = hierarchy.aggregate(np.where(started, block[uppers:], 0.0))[:uppers]
        block[:uppers] = np.where(hierarchy.aggregate(started.astype(float))[:uppers] == 0, np.nan, sums)
