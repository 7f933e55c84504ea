"""Base forecasts lined up with a hierarchy's nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tiltcast import _core
from tiltcast._base.arguments import Floats, numbers
from tiltcast._base.errors import InputError, listing
from tiltcast._base.locations import place
from tiltcast._base.problem import Bases
from tiltcast._distributions.base import Distribution, require_distribution
from tiltcast._distributions.concat import concat
from tiltcast._hierarchy import Hierarchy


class AlignedUpper(NamedTuple):
    """Aggregates' forecasts already as `Problem` holds them, which lets each step be of its own kind."""

    means: Floats
    bases: Bases


def aligned_bottom(hierarchy: Hierarchy, given: Any) -> Distribution:
    """The leaves' forecasts, with rows as in `hierarchy.bottom`."""
    bottom = given if isinstance(given, Distribution) else _joined(given)
    leaves, shape = hierarchy._bottom, bottom._shape
    if bottom._names is not None and bottom._names != leaves:
        _rows_of(hierarchy, bottom._names, "bottom")
        if missing := [name for name in leaves if name not in bottom]:
            raise InputError(f"bottom has no forecast for the leaves {listing(missing)}")
        return aligned_bottom(hierarchy, bottom[list(leaves)])
    if not 1 <= len(shape) <= 2 or shape[0] != len(leaves) or not shape[-1]:
        raise InputError(
            f"bottom has shape {shape}, but needs one row for each of the {len(leaves):,} leaves: "
            f"shape ({len(leaves)},) or ({len(leaves)}, steps)"
        )
    weight_steps = hierarchy._edges.weights.shape[1]
    if weight_steps > 1 and shape[1:] != (weight_steps,):
        raise InputError(f"The hierarchy's weights have {weight_steps:,} steps, but bottom has shape {shape}")
    return bottom


def _joined(given: Any) -> Distribution:
    if not isinstance(given, Mapping):
        return require_distribution(given, "bottom")
    rows = [require_distribution(each, f"bottom[{name!r}]")[None] for name, each in given.items()]
    return concat(rows, names=given)


def aligned_upper(
    hierarchy: Hierarchy, upper: Any, step_shape: tuple[int, ...]
) -> tuple[Floats, Bases | None]:
    """The aggregates' base means and distributions, with rows as in `hierarchy.upper`."""
    shape = (len(hierarchy._upper), *step_shape)
    if (means := _core.finite_copy(upper, shape)) is not None:
        return means, None
    if upper is None:
        return np.full(shape, np.nan), None
    if isinstance(upper, AlignedUpper):
        return upper
    if isinstance(upper, Distribution):
        return _from_distribution(hierarchy, upper, shape)
    if hasattr(upper, "set_axis") and upper.index.dtype.kind not in "iu":  # a labelled pandas object
        if not upper.index.is_unique:
            raise InputError(f"upper has duplicate names: {listing(upper.index[upper.index.duplicated()])}")
        upper = dict(zip(upper.index, upper.to_numpy(), strict=True))
    if isinstance(upper, Mapping):
        means, bases = _from_mapping(hierarchy, upper, shape)
    else:
        means, bases = numbers(upper, "upper"), None
        _check_shape(means.shape, shape)
        means = means.reshape(shape).copy()
    if np.isinf(means).any():
        where = place(int(np.isinf(means).argmax()), shape, hierarchy.upper)
        raise InputError(f"upper, {where}: the base mean is infinite; NaN stands for no forecast")
    return means, bases


def require_distributions(hierarchy: Hierarchy, means: Floats, bases: Bases | None) -> None:
    """Refuses an aggregate that has a mean and no distribution."""
    is_bare = ~np.isnan(means) if bases is None else ~np.isnan(means) & (bases[1].reshape(means.shape) < 0)
    if is_bare.any():
        rows = np.flatnonzero(is_bare.reshape(len(means), -1).any(axis=1))
        raise InputError(
            f"For {listing(hierarchy.upper[row] for row in rows)}, this method needs the node's whole base "
            "distribution, but has only its mean"
        )


def _check_shape(given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if given != shape and not (shape[0] == 1 and given == shape[1:]):
        raise InputError(
            f"upper has shape {given}, but needs shape {shape}: one row for each aggregate, and the steps "
            "that bottom has. To forecast only some aggregates, name them"
        )


def _rows_of(hierarchy: Hierarchy, names: Sequence[str], side: str) -> list[int]:
    """Each name's place in `hierarchy.nodes`, which must be on the right `side`."""
    positions, aggregates = hierarchy._positions, len(hierarchy.upper)
    if unknown := [name for name in names if name not in positions]:
        raise InputError(f"{side} has unknown names, which are no nodes of the hierarchy: {listing(unknown)}")
    if misplaced := [name for name in names if (positions[name] < aggregates) != (side == "upper")]:
        kind, other = ("leaves", "bottom") if side == "upper" else ("aggregates", "upper")
        raise InputError(f"{side} names the {kind} {listing(misplaced)}, whose forecasts belong in {other}")
    return [positions[name] for name in names]


def _from_distribution(
    hierarchy: Hierarchy, upper: Distribution, shape: tuple[int, ...]
) -> tuple[Floats, Bases]:
    if upper.names is None or upper.names == hierarchy.upper:
        _check_shape(upper.shape, shape)
        return np.reshape(upper.mean(), shape), (upper._batch, upper._places())
    rows = _rows_of(hierarchy, upper.names, "upper")
    _check_shape(upper.shape, (len(rows), *shape[1:]))
    means, places = np.full(shape, np.nan), np.full(shape, -1, dtype=np.int64)
    means[rows], places[rows] = upper.mean(), upper._places()
    return means, (upper._batch, places)


def _from_mapping(
    hierarchy: Hierarchy, upper: Mapping[Any, Any], shape: tuple[int, ...]
) -> tuple[Floats, Bases]:
    means, places = np.full(shape, np.nan), np.full(shape, -1, dtype=np.int64)
    batches, count = [], 0
    rows = _rows_of(hierarchy, [str(name) for name in upper], "upper")
    for row, (name, given) in zip(rows, upper.items(), strict=True):
        is_whole = isinstance(given, Distribution)
        mean = given.mean() if is_whole else numbers(given, f"upper[{name!r}]")
        if np.shape(mean) not in ((), shape[1:]):
            raise InputError(
                f"upper[{name!r}] has shape {np.shape(mean)}, but bottom's steps have shape {shape[1:]}"
            )
        means[row] = mean
        if is_whole:
            places[row] = count + given._places()
            batches.append(given._batch)
            count += len(given._batch)
    return means, (_core.join(batches), places)
