"""The layout of a table: of its level columns, of parents and children, or of a summing matrix."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tiltcast._base.columns import Floats, Frame, as_frame, column, floats, group, labels, steps_of
from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy.children import children_layout
from tiltcast._hierarchy.layout import ROUNDING, Layout
from tiltcast._hierarchy.matrix import matrix_layout
from tiltcast._hierarchy.paths import LevelColumns, Levels, Paths


def frame_layout(
    native: Any, levels: Levels | None, weight: str | None, time: str | None, total: str | None
) -> Layout:
    if levels is None:
        if (weight, time, total) != (None, None, None):
            raise InputError("weight, time and total need levels")
        return _structure_layout(native)
    frame = as_frame(native)
    paths = LevelColumns.read(frame, levels, total).paths()
    layout = paths_layout(paths)
    if weight is None:
        return layout
    steps = steps_of(frame, time)
    shape = len(paths.names), int(steps.max()) + 1
    exposures = floats(column(frame, weight))
    for row in np.flatnonzero(exposures < 0)[:1]:
        raise InputError(f"{paths.names[paths.row_nodes[row]]!r} has a negative {weight!r}: {exposures[row]}")
    cells = paths.row_nodes * shape[1] + steps
    sums = np.bincount(cells, np.where(np.isnan(exposures), 0, exposures), shape[0] * shape[1])
    return averaged(layout, np.asarray(sums, np.float64).reshape(shape)[paths.uppers :], weight)


def paths_layout(paths: Paths) -> Layout:
    leaves, depths = np.nonzero(paths.ancestors.T >= 0)
    has_label = np.stack([read.codes >= 0 for read in paths.labels.values()])
    kinds, examples = group(list(has_label.astype(np.intp)))
    columns = np.array(list(paths.labels))
    levels = ["/".join(columns[has_label[:, node]]) or "total" for node in examples]
    return Layout(
        paths.names[: paths.uppers],
        paths.names[paths.uppers :],
        paths.ancestors[depths, leaves],
        leaves + paths.uppers,
        levels=[levels[kind] for kind in kinds.tolist()],
        nest_within=ROUNDING,
    )


def averaged(sums: Layout, exposures: Floats, name: str) -> Layout:
    """Sums of leaves turned into their averages, weighted by exposures shaped (leaves, steps)."""
    for leaf, step in np.argwhere(~(np.isfinite(exposures) & (exposures > 0)))[:1]:
        when = f" at step {step}" if exposures.shape[1] > 1 else ""
        raise InputError(
            f"The exposure {name!r} of {sums.bottom[leaf]!r}{when} is missing, or is not a positive number"
        )
    shares = exposures[sums.parts - len(sums.upper)]
    totals = np.zeros((len(sums.upper), exposures.shape[1]))
    np.add.at(totals, sums.parents, shares)
    return sums._replace(weights=shares / totals[sums.parents])


def _structure_layout(native: Any) -> Layout:
    if hasattr(native, "row_labels") and hasattr(native, "to_sparse"):  # hierarchicalforecast's SMatrix
        return _summing_layout(native.to_sparse(), list(map(str, native.row_labels)), native.col_labels)
    if nw.dependencies.is_pandas_like_dataframe(native) and native.index.isin(native.columns).any():
        native = native.rename_axis(index="\0node")
    frame = as_frame(native)
    named = {name.strip().casefold(): name for name in frame.columns}
    if "parent" in named and "child" in named:
        return _family_layout(frame, named)
    text = [name for name, dtype in frame.schema.items() if not (dtype.is_numeric() or dtype == nw.Boolean)]
    first = text[0] if text else frame.columns[0]
    ids, leaves = labels(frame[first]), [name for name in frame.columns if name != first]
    if len(text) > 1 or (ids.codes < 0).any() or not set(leaves) & set(ids.names):
        raise InputError(
            "Without levels, the table must have the columns parent and child, or be a summing matrix: "
            f"a column of node names, and a column for each leaf. Its columns are {listing(frame.columns)}"
        )
    matrix = np.asarray(frame.drop(first).to_numpy(), np.float64)
    return _summing_layout(matrix, [ids.names[code] for code in ids.codes.tolist()], leaves)


def _summing_layout(matrix: Any, nodes: list[str], leaves: Any) -> Layout:
    from scipy.sparse import csr_array

    rows = csr_array(matrix)
    columns = {str(leaf): index for index, leaf in enumerate(leaves)}
    own = np.array([columns.get(node, -1) for node in nodes])
    bottom, upper = np.flatnonzero(own >= 0), np.flatnonzero(own < 0)
    units = csr_array(
        (np.ones(len(bottom)), (np.arange(len(bottom)), own[bottom])), (len(bottom), len(columns))
    )
    if wrong := [nodes[row] for row in np.unique(bottom[(rows[bottom] - units).nonzero()[0]])]:
        raise InputError(
            f"In a summing matrix a leaf's row has a single 1, in its own column: {listing(wrong)}"
        )
    return matrix_layout(rows[upper], [nodes[row] for row in upper], list(columns))


def _family_layout(frame: Frame, named: dict[str, str]) -> Layout:
    parents, parts = labels(frame[named["parent"]]), labels(frame[named["child"]])
    children: dict[str, list[str]] = {}
    for row, (parent, part) in enumerate(zip(parents.codes.tolist(), parts.codes.tolist(), strict=True)):
        if parent < 0:  # the row only says that its child is a root
            continue
        if part < 0:
            raise InputError(f"Row {row} has the parent {parents.names[parent]!r} but no child")
        children.setdefault(parents.names[parent], []).append(parts.names[part])
    layout = children_layout(children, None)
    if "weight" not in named:
        return layout
    rows = np.flatnonzero(parents.codes >= 0)
    position = {name: index for index, name in enumerate(children)}
    order = np.argsort([position[parents.names[code]] for code in parents.codes[rows]], kind="stable")
    return layout._replace(weights=floats(frame[named["weight"]])[rows[order]])
