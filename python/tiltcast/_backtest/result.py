"""What a backtest found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError, listing
from tiltcast._base.text_table import text_table
from tiltcast._hierarchy import Hierarchy
from tiltcast.scores import diebold_mariano

ALL_NODES = "all nodes"


class Row(NamedTuple):
    """One method's mean score on one level. What does not apply is NaN."""

    score: str
    level: str
    method: str
    value: float
    ratio: float
    coverage: float
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns. Print it for the table.

    Attributes:
        hierarchy: The hierarchy.
        methods: The methods' labels.
        benchmark: The method that ratios and p-values refer to.
        origins: For each forecast, the time of its first step, which is also how many steps came before it.
        coverage: The probability of the central interval.
        actual: The outcomes, shaped (nodes, origins, horizon).
        scores: `scores[name][method]`, shaped like `actual`, or (origins, horizon) for a score of all nodes.
        means: For each method, the forecasts' means, shaped like `actual`.
        covered: Likewise, whether the central interval held the outcome: 1 or 0.
        pit: Likewise, the outcome's randomised PIT value.
    """

    hierarchy: Hierarchy
    methods: tuple[str, ...]
    benchmark: str
    origins: tuple[int, ...]
    coverage: float
    actual: Floats
    scores: Mapping[str, Mapping[str, Floats]]
    means: Mapping[str, Floats]
    covered: Mapping[str, Floats]
    pit: Mapping[str, Floats]

    def rows(self, benchmark: str | None = None) -> list[Row]:
        """The table, as named tuples of (score, level, method, value, ratio, coverage, pvalue).

        `ratio` is the mean score over the benchmark's. `pvalue` is the Diebold–Mariano test's against the
        benchmark, on each origin's mean score, allowing for forecasts that overlap.
        """
        benchmark = self.benchmark if benchmark is None else benchmark
        check_benchmark(benchmark, self.methods)
        labels = np.array(self.hierarchy.levels)
        levels = {level: labels == level for level in dict.fromkeys(self.hierarchy.levels)}
        rows = []
        for score, values in self.scores.items():
            is_joint = values[benchmark].ndim == 2
            for level, nodes in {ALL_NODES: np.newaxis}.items() if is_joint else levels.items():
                theirs = values[benchmark][nodes]
                for method in self.methods:
                    ours = values[method][nodes]
                    with np.errstate(divide="ignore", invalid="ignore"):
                        ratio = float(_mean(ours) / _mean(theirs))
                    coverage = np.nan if is_joint else float(_mean(self.covered[method][nodes]))
                    pvalue = np.nan if method == benchmark else self._pvalue(ours, theirs)
                    rows.append(Row(score, level, method, float(_mean(ours)), ratio, coverage, pvalue))
        return rows

    def to_frame(self, backend: Any = None, *, benchmark: str | None = None) -> Any:
        """`rows` as a data frame of "pandas", "polars" or "pyarrow"; by default the first one installed."""
        import narwhals.stable.v2 as nw

        from tiltcast._base.columns import choose_backend

        columns = dict(zip(Row._fields, map(list, zip(*self.rows(benchmark), strict=True)), strict=True))
        return nw.from_dict(columns, backend=choose_backend(backend)).to_native()

    def _pvalue(self, ours: Floats, theirs: Floats) -> float:
        losses = _mean(ours, axis=(0, 2)), _mean(theirs, axis=(0, 2))
        origins = np.array(self.origins)
        overlap = int(
            (np.searchsorted(origins, origins + self.actual.shape[2]) - np.arange(len(origins))).max()
        )
        if np.isinf(losses).any() or np.isfinite(losses).all(axis=0).sum() <= overlap:
            return np.nan
        # Methods that agree to rounding would otherwise be told apart by that rounding.
        if np.allclose(*losses, rtol=1e-9, atol=0, equal_nan=True):
            return 1.0
        return diebold_mariano(*losses, overlap).pvalue

    def __repr__(self) -> str:
        _, origins, horizon = self.actual.shape
        cells, last = [], None
        for row in self.rows():
            group = (row.score, row.level)
            formats = zip(row[3:], ("#.4g", ".3f", ".0%", ".3f"), strict=True)
            figures = ["" if np.isnan(value) else format(value, spec).rstrip(".") for value, spec in formats]
            figures[-1] = "<0.001" if row.pvalue < 0.001 else figures[-1]
            cells.append([*(("", "") if group == last else group), row.method, *figures])
            last = group
        header = ["score", "level", "method", "mean", "ratio", f"{self.coverage:.0%} held", "DM p"]
        title = (
            f"Backtest of {origins:,} origin{'s' * (origins > 1)}, horizon {horizon:,}. "
            f"Lower is better. Benchmark: {self.benchmark}."
        )
        return f"{title}\n\n{text_table(header, cells, labels=3)}"


def check_benchmark(benchmark: str, methods: tuple[str, ...]) -> None:
    if benchmark not in methods:
        raise InputError(f"The benchmark {benchmark!r} is not among the methods: {listing(methods)}")


def _mean(values: Floats, axis: tuple[int, ...] | None = None) -> Any:
    """The mean of what is not NaN, or NaN without a warning."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)
