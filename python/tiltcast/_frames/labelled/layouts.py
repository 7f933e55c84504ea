"""A labelled forecast as a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiltcast._base.columns import Frame, Indices
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.labelled.contents import Contents
from tiltcast._views.report import QUANTILES, Report


def keys_of(contents: Contents, rows: Indices) -> Frame:
    return contents.keys if len(rows) == len(contents.keys) else contents.keys[rows]


def in_layout(
    contents: Contents,
    rows: Indices,
    layout: str,
    quantiles: Sequence[float] | None,
    draws: int,
    seed: int | None,
) -> Any:
    """Without `quantiles`, a layout has its own."""
    return reported(
        contents, rows, Report.of(QUANTILES if quantiles is None else quantiles, draws, seed, layout)
    )


def reported(contents: Contents, rows: Indices, report: Report) -> Any:
    check_size(len(rows) * len(report.names), MOST_VALUES, "values")
    values = replace(report, draws=0).values(contents.marginals(rows))
    if report.draws:
        values = np.vstack([values, contents.draws(rows, report.draws, report.seed).T])
    return report.table(keys_of(contents, rows), values)
