"""Cuts the history at each origin."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._backtest.origin import Split
from tiltcast._base.arguments import Floats, numbers, refuse, whole_number
from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy import Hierarchy, Layout
from tiltcast._hierarchy.edges import parents_of

_DEFAULT_ORIGINS = 20


def every_node(hierarchy: Hierarchy, history: ArrayLike) -> Floats:
    """The history as (nodes, time)."""
    values = numbers(history, "history")
    leaves, nodes = len(hierarchy.bottom), len(hierarchy.nodes)
    if values.ndim != 2 or len(values) not in (leaves, nodes):
        raise InputError(
            f"history must be shaped (leaves, time) or (nodes, time), with {leaves:,} or {nodes:,} rows, "
            f"not {values.shape}"
        )
    refuse(np.isinf(values), values, "history", "values are finite, or NaN where missing")
    steps = hierarchy._edges.weights.shape[1]
    if steps not in (1, values.shape[1]):
        raise InputError(f"The weights cover {steps:,} steps, but the history covers {values.shape[1]:,}")
    return values if len(values) == nodes else hierarchy.aggregate(values)


def choose_origins(origins: int | Iterable[int] | None, time: int, horizon: int, stride: int) -> list[int]:
    """Rising origins, each with some history before it and a whole horizon after."""
    last = time - horizon
    if last < 1:
        raise InputError(f"A history of {time:,} steps is too short for a horizon of {horizon:,}")
    if isinstance(origins, Iterable):
        chosen = list(origins)
        bad = [origin for origin in chosen if not isinstance(origin, Integral) or not 1 <= origin <= last]
        if bad or not chosen:
            raise InputError(f"origins must be whole numbers from 1 to {last:,}, not [{listing(bad)}]")
        return sorted(set(map(int, chosen)))
    if origins is None:
        origins = min(_DEFAULT_ORIGINS, last // 2 // stride + 1)
    count, most = whole_number(origins, "origins"), (last - 1) // stride + 1
    if count > most:
        raise InputError(f"A history of {time:,} steps has room for {most:,} origins, not {count:,}")
    return list(range(last - (count - 1) * stride, last + 1, stride))


def split_at(
    origins: list[int],
    hierarchy: Hierarchy,
    history: Floats,
    regressors: ArrayLike | None,
    horizon: int,
    window: int | None,
) -> list[Split]:
    known = None if regressors is None else _by_time(regressors, history.shape[1])
    splits = []
    for origin in origins:
        past, future = slice(max(origin - (window or origin), 0), origin), slice(origin, origin + horizon)
        unseen = np.flatnonzero(np.isnan(history[:, past]).all(axis=1))
        if unseen.size:
            raise InputError(
                f"At origin {origin} there is no history to fit for "
                f"{listing(hierarchy.nodes[node] for node in unseen)}; use later origins or a longer window"
            )
        pair = None if known is None else (known[..., past, :], known[..., future, :])
        splits.append(Split(origin, _during(hierarchy, future), history[:, past], history[:, future], pair))
    return splits


def _by_time(regressors: ArrayLike, time: int) -> Floats:
    """The regressors with time as their last axis but one."""
    given = numbers(regressors, "regressors")
    values = given[:, None] if given.ndim == 1 else given
    if values.ndim not in (2, 3) or values.shape[-2] != time:
        raise InputError(
            f"regressors must be shaped ({time},), ({time}, columns) or (nodes, {time}, columns), "
            f"not {given.shape}"
        )
    return values


def _during(hierarchy: Hierarchy, steps: slice) -> Hierarchy:
    """The hierarchy with only those steps' weights."""
    edges = hierarchy._edges
    if edges.weights.shape[1] == 1:
        return hierarchy
    links = parents_of(edges), edges.parts, edges.weights[:, steps]
    return Hierarchy(Layout(hierarchy.upper, hierarchy.bottom, *links, hierarchy.levels))
