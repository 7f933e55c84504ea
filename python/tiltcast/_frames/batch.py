"""The rows of a table of base forecasts that are reconciled in one call."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiltcast._base.columns import Frame, Indices, column, group, ranks, steps_of
from tiltcast._distributions.moments import Mask
from tiltcast._frames.keys import Keys, Part, describe


@dataclass(frozen=True)
class Batch:
    """A part's rows, arranged in steps, and how they are read."""

    frame: Frame
    part: Part
    source_rows: Indices  # the part's rows in the table that came in, of which `frame` may hold only some
    steps: Indices  # each row's step
    step_rows: Indices  # a row of each step
    step_columns: list[str]
    support: str | None
    weight: str | None
    incomplete: Mask | None = None
    """The aggregates that get a remainder, where the caller left that open."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.part.hierarchy.nodes), len(self.step_rows)

    @property
    def cells(self) -> Indices:
        """Each row's place among the nodes and steps."""
        return self.part.nodes * len(self.step_rows) + self.steps

    def at(self, steps: Mask) -> "Batch":
        """The batch at only these steps."""
        kept = steps[self.steps]
        return replace(
            self,
            part=replace(self.part, rows=self.part.rows[kept], nodes=self.part.nodes[kept]),
            source_rows=self.source_rows[kept],
            steps=(np.cumsum(steps) - 1)[self.steps[kept]],
            step_rows=self.step_rows[steps],
        )

    def when(self, step: int) -> str:
        return describe(self.frame, self.step_columns, self.step_rows[[step]])[0] or "the only step"

    def place(self, cell: int) -> str:
        node, step = divmod(cell, len(self.step_rows))
        return repr(self.part.hierarchy.nodes[node]) + (f" at {self.when(step)}" if self.step_columns else "")


def batches_of(
    frame: Frame, source_rows: Indices, keys: Keys, support: str | None, weight: str | None, *, split: bool
) -> Iterator[Batch]:
    """Unless `split`, groups that share one hierarchy are only more steps of the same batch."""
    shared = [] if split or keys.chains or keys.weights_vary else keys.by
    codes = [*(ranks(column(frame, name)) for name in shared), steps_of(frame, keys.time)]
    step_columns = [*shared, *([] if keys.time is None else [keys.time])]
    for part in keys.parts(frame, split=not shared):
        steps, examples = group([values[part.rows] for values in codes])
        own = source_rows[part.rows]
        yield Batch(frame, part, own, steps, part.rows[examples], step_columns, support, weight)
