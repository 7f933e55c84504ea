"""A labelled forecast as a table."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiltcast._base.columns import Frame, Indices
from tiltcast._base.errors import InputError
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.hub.submission import submitted
from tiltcast._frames.labelled.contents import Contents
from tiltcast._views.report import QUANTILES, Report

CUT_PATHS = "cut_paths"  # the note that the base forecasts had trajectories, which the method did not keep


def keys_of(contents: Contents, rows: Indices) -> Frame:
    return contents.keys if len(rows) == len(contents.keys) else contents.keys[rows]


def check_layout(layout: str) -> None:
    if layout not in ("wide", "long", "hub"):
        raise InputError(f"layout must be 'wide', 'long' or 'hub', not {layout!r}")


def in_layout(
    contents: Contents,
    rows: Indices,
    layout: str,
    quantiles: Sequence[float] | None,
    draws: int,
    seed: int | None,
) -> Any:
    """Without `quantiles`, a layout has its own."""
    if layout == "hub":
        report = Report.of(QUANTILES if quantiles is None else quantiles, draws, seed, "long")
        return submitted(contents, rows, None if quantiles is None else report.quantiles, draws, report.seed)
    check_layout(layout)
    return reported(
        contents, rows, Report.of(QUANTILES if quantiles is None else quantiles, draws, seed, layout)
    )


def reported(contents: Contents, rows: Indices, report: Report) -> Any:
    check_size(len(rows) * len(report.names), MOST_VALUES, "values")
    values = replace(report, draws=0).values(contents.marginals(rows))
    if report.draws and contents.notes.get(CUT_PATHS):
        warnings.warn(
            "The table's draws were trajectories, but this method draws each step independently. To keep "
            "them, name no method or `dependence`",
            stacklevel=2,
        )
    if report.draws:
        values = np.vstack([values, contents.draws(rows, report.draws, report.seed).T])
    return report.table(keys_of(contents, rows), values)
