"""The options of `projection`, checked and lined up with a hierarchy's nodes."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tiltcast._base.arguments import Floats, by_label, numbers, refuse
from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy import Hierarchy

# The rounding of a float32 covariance, on the scale of its correlations.
_SLACK = 1e-6
# The core's limit on any value, below which squares stay finite.
_LARGEST = 1e100


def pins_of(hierarchy: Hierarchy, fixed: Iterable[Any], means: Floats) -> list[int]:
    """The places of the `fixed` nodes."""
    absent = np.asarray(np.isnan(means).reshape(len(means), -1).all(axis=1))
    names = [str(name) for name in fixed]
    if unknown := [name for name in names if name not in hierarchy._positions]:
        raise InputError(f"fixed has unknown names, which are no nodes of the hierarchy: {listing(unknown)}")
    pins = [hierarchy._positions[name] for name in names]
    if bare := [hierarchy.upper[pin] for pin in pins if pin < len(absent) and absent[pin]]:
        raise InputError(f"fixed names {listing(bare)}, for which upper has no forecast to keep")
    return pins


def covariance_matrices(hierarchy: Hierarchy, covariance: Any, steps: int) -> Floats:
    """Symmetric matrices, shaped (1 or steps, aggregates, aggregates)."""
    upper, count = hierarchy.upper, len(hierarchy.upper)
    if hasattr(covariance, "set_axis") and covariance.ndim == 2 and covariance.index.dtype.kind not in "iu":
        covariance = covariance.rename(index=str, columns=str)
        if missing := [name for name in upper if name not in covariance.index or name not in covariance]:
            raise InputError(f"covariance has no row and column for {listing(missing)}")
        covariance = covariance.loc[list(upper), list(upper)]
    given = numbers(covariance.toarray() if hasattr(covariance, "toarray") else covariance, "covariance")
    if given.shape not in ((count, count), (count, count, steps)):
        raise InputError(
            f"covariance has shape {given.shape}, but needs a row and a column for each aggregate: "
            f"shape {(count, count)} or {(count, count, steps)}"
        )
    refuse(~np.isfinite(given), given, "covariance", "it must be finite")
    matrices = np.moveaxis(given.reshape(count, count, -1), 2, 0)
    sds = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    sds = np.where(sds > 0, sds, 1.0)
    with np.errstate(over="ignore"):
        correlations = np.clip(matrices / sds[:, :, None] / sds[:, None, :], -2, 2)
    lopsided = np.abs(correlations - correlations.swapaxes(1, 2)) > _SLACK
    if lopsided.any():
        _, row, column = np.argwhere(lopsided)[0]
        raise InputError(f"covariance is not symmetric between {upper[row]!r} and {upper[column]!r}")
    try:
        np.linalg.cholesky(correlations + _SLACK * np.eye(count))
    except np.linalg.LinAlgError:
        raise InputError("covariance is not positive semi-definite") from None
    return np.ascontiguousarray(0.5 * matrices + 0.5 * matrices.swapaxes(1, 2))


def aligned_residuals(hierarchy: Hierarchy, given: Any) -> Floats:
    """Shaped (nodes, times), with NaN for the nodes that labelled residuals leave out."""
    nodes = hierarchy.nodes
    names, table = _labelled(hierarchy, given)
    if table.ndim != 2 or len(table) != len(nodes if names is None else names) or not table.size:
        advice = "; transpose it" if table.ndim == 2 and table.shape[1] == len(nodes) else ""
        raise InputError(
            f"residuals has shape {table.shape}, but needs shape ({len(nodes)}, times): a row for each of "
            f"hierarchy.nodes, and at least one time{advice}. To give only some nodes, name them"
        )
    if names is not None and tuple(names) != nodes:
        if unknown := [name for name in names if name not in hierarchy._positions]:
            raise InputError(
                f"residuals has unknown names, which are no nodes of the hierarchy: {listing(unknown)}"
            )
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"residuals has duplicate names: {listing(repeated)}")
        rows, table = table, np.full((len(nodes), table.shape[1]), np.nan)
        table[[hierarchy._positions[name] for name in names]] = rows
    if max(np.fmax.reduce(table, axis=None), -np.fmin.reduce(table, axis=None)) > _LARGEST:
        node, time = np.argwhere(np.abs(table) > _LARGEST)[0]
        raise InputError(
            f"The residual of {nodes[node]!r} at time {time} is {table[node, time]:g}, but must be at most "
            f"{_LARGEST:g} in size; NaN stands for a missing one"
        )
    return table


def _labelled(hierarchy: Hierarchy, given: Any) -> tuple[list[str] | None, Floats]:
    """The nodes' names if there are any, and the numbers with a row a node."""
    if isinstance(given, Mapping):
        rows = {str(name): numbers(row, f"residuals[{name!r}]") for name, row in given.items()}
        first = next(iter(rows), "")
        for name, row in rows.items():
            if row.ndim != 1 or row.shape != rows[first].shape:
                raise InputError(
                    f"residuals[{name!r}] has shape {row.shape}, but each node needs one value for each of "
                    "the same times; NaN stands for a missing one"
                )
        return list(rows), np.array(list(rows.values()))
    if not hasattr(given, "columns"):
        return None, numbers(given, "residuals")
    table = numbers(given.to_numpy(float, na_value=np.nan) if _has_gaps(given) else given, "residuals")
    columns = [str(name) for name in getattr(given, "column_names", given.columns)]
    index = [str(name) for name in getattr(given, "index", ())]
    in_index, in_columns = (sum(name in hierarchy._positions for name in names) for names in (index, columns))
    if in_columns * len(index) > in_index * len(columns) or (in_columns and not index):
        return columns, np.ascontiguousarray(table.T)
    is_unlabelled = not index or (given.index.dtype.kind in "iu" and in_index < len(index))
    return None if is_unlabelled else index, table


def _has_gaps(frame: Any) -> bool:
    """NumPy cannot read the gaps in pandas' nullable numbers."""
    return hasattr(frame, "set_axis") and all(dtype.kind in "iuf" for dtype in frame.dtypes)


def aligned_carryover(hierarchy: Hierarchy, given: Any, steps: int) -> Floats:
    """Shaped (nodes, steps)."""
    shares, shape = numbers(by_label(given, hierarchy.nodes), "carryover"), (len(hierarchy.nodes), steps)
    if shares.shape not in (shape, shape[1:]):
        raise InputError(f"carryover has shape {shares.shape}, but needs shape {shape} or {shape[1:]}")
    refuse(~(np.abs(shares) <= _LARGEST), shares, "carryover", "it must be a finite number")
    refuse(
        (shares != 1) & (np.arange(steps) == 0),
        shares,
        "carryover",
        "a step keeps all of its own surprise: 1",
    )
    return np.broadcast_to(shares, shape).copy()
