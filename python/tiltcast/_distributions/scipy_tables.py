"""SciPy's distributions as rows of segments: (low, high, mass, lean), the form that the core tabulates in.

Until the end, the first axis runs along each distribution, which is how SciPy broadcasts its parameters.
"""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from tiltcast._base.arguments import Floats
from tiltcast._base.errors import InputError, LimitError
from tiltcast._base.limits import DEFAULT_TOLERANCE, check_size

_SEGMENTS_A_SIDE = 256
_MOST_ROUNDS = 24
_MOST_SEGMENTS = 2**24
_WIDEST_COUNT = 2**20

Function = Callable[[Any], Floats]


class Source(NamedTuple):
    """The functions that both generations of SciPy's distributions have, under one set of names."""

    cdf: Function
    sf: Function
    ppf: Function
    isf: Function
    pmf: Function | None  # None for a continuous distribution
    ends: tuple[Any, Any]


def tabulated(source: Source, median: Floats, tail: float) -> Floats:
    """Shape (distributions, segments, 4). Less than `tail` is left out on each side."""
    with np.errstate(all="ignore"):
        fields = (
            _pieces(source, median, tail) if source.pmf is None else _atoms(source, source.pmf, median, tail)
        )
    table = np.stack(np.broadcast_arrays(*fields), axis=-1)
    rows = np.ascontiguousarray(table.reshape(len(table), prod(median.shape), 4).swapaxes(0, 1))
    rows[..., 2] /= rows[..., 2].sum(axis=1, keepdims=True)
    return rows


def _column(values: Floats, median: Floats) -> Floats:
    check_size(len(values) * median.size, _MOST_SEGMENTS, "table entries")
    return values.reshape(-1, *[1] * median.ndim)


def _atoms(source: Source, pmf: Function, median: Floats, tail: float) -> tuple[Any, ...]:
    if np.any(median % 1):
        raise InputError("A discrete distribution must take only whole numbers")
    below, above = (
        _reach(lambda k: source.cdf(median - k), tail),
        _reach(lambda k: source.sf(median + k), tail),
    )
    values = median + _column(np.arange(-below, above + 1.0), median)
    masses = np.maximum(pmf(values), 0)
    # The window is shared, so each distribution is then cut at its own tails.
    masses[(np.cumsum(masses, axis=0) <= tail) | (np.cumsum(masses[::-1], axis=0)[::-1] <= tail)] = 0
    return values, values, masses, 0.0


def _reach(beyond: Function, tail: float) -> int:
    """Found by doubling, since SciPy's own search need not end on a heavy tail."""
    width = 4
    while np.any(beyond(width) > tail):
        width *= 2
        if width > _WIDEST_COUNT:
            raise LimitError(f"A tail spans more than {_WIDEST_COUNT:,} whole numbers; pass a larger tail=")
    return width


def _pieces(source: Source, median: Floats, tail: float) -> tuple[Any, ...]:
    """Knots at equal steps of standard score, halved wherever a straight density does not follow the CDF."""
    from scipy.special import ndtr, ndtri

    levels = _column(ndtr(np.linspace(ndtri(tail), 0, _SEGMENTS_A_SIDE + 1)), median)
    knots = np.concatenate([source.ppf(levels), source.isf(levels[-2::-1])])
    for edge, end in zip((0, -1), source.ends, strict=True):
        # An end that lies near is kept. One far past the mass would make the last segment a false tail.
        knots[edge] = np.where(
            np.abs(end - knots[edge]) <= 1e-3 * np.abs(median - knots[edge]), end, knots[edge]
        )
    knots = np.maximum.accumulate(knots)
    for _ in range(_MOST_ROUNDS):
        low, high = knots[:-1], knots[1:]
        check_size(low.size, _MOST_SEGMENTS, "table entries")
        places = np.stack([low, 0.75 * low + 0.25 * high, 0.5 * (low + high), high])
        # Each side is read from its own tail, where the small probabilities are accurate.
        heights = np.where(low < median, source.cdf(places), -source.sf(places))
        quarter, half, mass = np.maximum(heights[1:] - heights[0], 0)
        lean = np.clip(np.nan_to_num(2 - 4 * half / mass), -1, 1)
        misses = np.abs(mass * (0.25 - 0.1875 * lean) - quarter) + np.abs(mass * (0.5 - 0.25 * lean) - half)
        is_rough = (misses > 0.1 * DEFAULT_TOLERANCE) & (low < places[1])
        rough = np.flatnonzero(is_rough.reshape(len(low), -1).any(axis=1))
        if not rough.size:
            break
        knots = np.insert(knots, rough + 1, places[2][rough], axis=0)
    return low, high, mass, lean
