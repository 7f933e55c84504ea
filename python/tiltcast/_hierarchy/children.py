"""The layout of a mapping from parents to their children."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np

from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy.edges import Floats, check_size
from tiltcast._hierarchy.layout import Layout, check_distinct


def children_layout(children: Mapping[Any, Iterable[Any]], weights: Mapping[Any, Any] | None) -> Layout:
    if not isinstance(children, Mapping):
        raise InputError(f"children must map each parent to a list, not be a {type(children).__name__}")
    upper = [str(parent) for parent in children]
    check_distinct(upper)
    rows = [_names(parent, row) for parent, row in zip(upper, children.values(), strict=True)]
    names = list(chain.from_iterable(rows))
    positions = dict(zip(upper, range(len(upper)), strict=True))
    parts = np.array([positions.setdefault(name, len(positions)) for name in names], np.int64)
    parents = np.repeat(np.arange(len(upper), dtype=np.int64), [len(row) for row in rows])
    table = None if weights is None else _weight_table(weights, names)
    return Layout(upper, list(positions)[len(upper) :], parents, parts, table)


def _names(parent: str, row: Iterable[Any]) -> list[str]:
    if isinstance(row, str | bytes) or not isinstance(row, Iterable):
        raise InputError(f"The children of {parent!r} must be a list of names, not {row!r}")
    if isinstance(row, Mapping):
        raise InputError(
            f"The children of {parent!r} must be a list of names, not a mapping. "
            "Give each parent a key of its own, and pass weights as weights="
        )
    names = list(map(str, row))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(f"{parent!r} has duplicate children: {listing(repeated)}")
    # A set's order changes from run to run, and the order of the leaves must not.
    return sorted(names) if isinstance(row, set | frozenset) else names


def _weight_table(weights: Mapping[Any, Any], children: list[str]) -> Floats:
    """A row for each entry of `children`, and a column for each step."""
    if not hasattr(weights, "items"):
        raise InputError(f"weights must map each child to its weight, not be a {type(weights).__name__}")
    given = {str(name): _weight(name, value) for name, value in weights.items()}
    unknown = given.keys() - set(children)
    if unknown:
        raise InputError(f"weights has unknown names, which are no node's child: {listing(sorted(unknown))}")
    lengths = {len(value): name for name, value in given.items() if not isinstance(value, float)}
    if not lengths:
        return np.array([given.get(child, 1.0) for child in children])
    if len(lengths) > 1:
        found = ", ".join(f"{name!r} has {length}" for length, name in list(lengths.items())[:4])
        raise InputError(f"Weights that vary must all have the same number of steps, but {found}")
    (steps,) = lengths
    check_size(len(children) * steps)
    table = np.empty((len(children), steps))
    for row, child in enumerate(children):
        table[row] = given.get(child, 1.0)
    return table


def _weight(name: object, value: Any) -> float | Floats:
    if isinstance(value, float):
        return value
    problem = f"The weight of {str(name)!r} must be a real number, or an array with one for each step"
    try:
        array = np.asarray(value)
        real = None if array.dtype.kind == "c" else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{problem}: {error}") from None
    if real is None or real.ndim > 1 or not real.size:
        raise InputError(f"{problem}, but it has type {array.dtype} and shape {array.shape}")
    return float(real.item()) if real.size == 1 else real
