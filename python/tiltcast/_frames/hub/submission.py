"""The rows and columns of a long table that came in, with reconciled values."""

import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Floats, Frame, Indices, floats, frame_of, labels, text_series
from tiltcast._base.errors import InputError
from tiltcast._base.limits import MOST_VALUES, check_size
from tiltcast._frames.dialects import Columns
from tiltcast._frames.hub.samples import reconciled_samples
from tiltcast._frames.sources import KINDS, id_numbers, in_natural_order, kind_codes

if TYPE_CHECKING:
    from tiltcast._frames.labelled.contents import Contents

# Rows that are not read, but can be worked out for a task that was reconciled. A point is given the median.
_WRITTEN = (*KINDS, "cdf", "point")
_CELL = "__tiltcast_cell__"


@dataclass(frozen=True)
class Submission:
    """The names of the output columns. It is saved as JSON."""

    value: str
    index: str
    kind: str | None
    only_kind: str
    """What every row is, if no column says."""
    is_joint: bool

    @classmethod
    def of(cls, columns: Columns, is_joint: bool) -> "Submission | None":
        value, index = columns.named("value"), columns.named("quantile_level", "sample_id")
        if value is None or index is None:
            return None
        only_kind = "sample" if columns.of("sample_id") else "quantile"
        return cls(value, index, columns.named("output_type"), only_kind, is_joint)

    def into(self, contents: "Contents", table: Frame, cell_of: Indices) -> "Contents":
        """`cell_of` holds each row's row among the contents' keys, or -1 if it stays as it is."""
        source = frame_of(table.to_dict() | {_CELL: cell_of.astype(float)}, table.implementation)
        return replace(contents, source=source, notes={**contents.notes, "submission": asdict(self)})

    def kinds(self, table: Frame) -> Indices:
        if self.kind is None:
            return np.full(len(table), _WRITTEN.index(self.only_kind))
        return kind_codes(labels(table[self.kind]), _WRITTEN)


def rewritten_rows(table: Frame, submission: Submission, tasks: Indices, cell_of: Indices) -> Indices:
    """`cell_of`, with the cdf and point rows of the tasks that were reconciled."""
    kinds, cells = submission.kinds(table), np.full(tasks.max() + 1, -1)
    np.maximum.at(cells, tasks, cell_of)
    is_cdf = kinds == _WRITTEN.index("cdf")
    is_cdf[is_cdf] = ~np.isnan(id_numbers(labels(table[submission.index]), is_cdf))
    return np.where(is_cdf | (kinds == _WRITTEN.index("point")), cells[tasks], cell_of)


def submitted(
    contents: "Contents", rows: Indices, levels: Sequence[float] | None, draws: int, seed: int
) -> Any:
    """`rows` are those selected. Rows that were not reconciled come back only with the whole forecast."""
    if contents.source is None or "submission" not in contents.notes:
        raise InputError(
            "The hub `layout` gives back the rows of a hub's table, and this forecast did not come from one. "
            "The long layout has the same output columns"
        )
    if draws:
        raise InputError(
            "The hub `layout` keeps the samples that came in. For new draws, use the long layout"
        )
    submission, table = Submission(**contents.notes["submission"]), contents.source
    if levels is not None:
        table = _at_levels(table, submission, levels)
    cell_of = floats(table[_CELL]).astype(np.intp)
    values = _values(contents, table, submission, cell_of, seed)
    is_integer = table[submission.value].dtype.is_integer() and not (values % 1).any()
    column = nw.new_series("", values, backend=table.implementation).fill_nan(None)
    column = column.cast(table[submission.value].dtype) if is_integer else column
    result = frame_of(table.drop(_CELL).to_dict() | {submission.value: column}, table.implementation)
    if len(rows) < len(contents.keys):
        result = frame_of(result[np.flatnonzero(np.isin(cell_of, rows))].to_dict(), table.implementation)
    return result.to_native()


def _at_levels(table: Frame, submission: Submission, levels: Sequence[float]) -> Frame:
    """Puts other levels in place of each reconciled task's quantiles."""
    cell_of, ids = floats(table[_CELL]), table[submission.index]
    old = np.flatnonzero((submission.kinds(table) == _WRITTEN.index("quantile")) & (cell_of >= 0))
    firsts = old[np.unique(cell_of[old], return_index=True)[1]]
    repeats = np.ones(len(table), np.intp)
    repeats[old], repeats[firsts] = 0, len(levels)
    check_size(int(repeats.sum()), MOST_VALUES, "values")
    rows = np.repeat(np.arange(len(table)), repeats)
    is_new, slots = np.isin(rows, firsts), np.tile(np.arange(len(levels)), len(firsts))
    if ids.dtype.is_float():
        numbers = floats(ids)[rows]
        numbers[is_new] = np.array(levels)[slots]
        index = nw.new_series("", numbers, backend=table.implementation).fill_nan(None)
    else:
        texts = labels(ids)
        codes = texts.codes[rows] + 1
        codes[is_new] = len(texts.names) + 1 + slots
        index = text_series([None, *texts.names, *(f"{q:.12g}" for q in levels)], codes, table.implementation)
    return frame_of(table[rows].to_dict() | {submission.index: index}, table.implementation)


def _values(
    contents: "Contents", table: Frame, submission: Submission, cell_of: Indices, seed: int
) -> Floats:
    values, ids = floats(table[submission.value]).copy(), labels(table[submission.index])
    kinds = np.where((cell_of >= 0) & ~np.isnan(values), submission.kinds(table), -1)
    is_kind = {kind: kinds == code for code, kind in enumerate(_WRITTEN)}
    forecast = contents.marginals(np.arange(len(contents.keys)))
    if is_kind["mean"].any() or is_kind["sd"].any():
        values[is_kind["mean"]] = forecast.mean()[cell_of[is_kind["mean"]]]
        values[is_kind["sd"]] = np.sqrt(forecast.var())[cell_of[is_kind["sd"]]]
    if (own := is_kind["quantile"] | is_kind["median"] | is_kind["point"]).any():
        wanted = np.where(is_kind["quantile"][own], id_numbers(ids, own), 0.5)
        levels, slots = np.unique(wanted, return_inverse=True)
        values[own] = forecast.quantile(levels)[cell_of[own], slots]
    if (own := is_kind["cdf"]).any():
        values[own] = forecast[cell_of[own]].cdf(id_numbers(ids, own))
    drawn = np.flatnonzero(is_kind["sample"])
    drawn, codes = drawn[np.argsort(cell_of[drawn], kind="stable")], in_natural_order(ids).codes
    for group, stretch in contents.by_group(cell_of[drawn]):
        rows = drawn[stretch]
        cells, own_seed = contents.positions[cell_of[rows]], seed ^ zlib.crc32(group.title.encode())
        values[rows] = reconciled_samples(
            group.forecast, cells, codes[rows], values[rows], submission.is_joint, own_seed
        )
    return values
