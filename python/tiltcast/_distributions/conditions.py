"""Tilting to a variance, or to the probabilities of intervals, with or without a mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast import _core
from tiltcast._base.arguments import numbers, refuse
from tiltcast._base.errors import InputError, UnreachableError
from tiltcast._base.limits import check_size
from tiltcast._base.locations import explained, place
from tiltcast._base.threads import thread_count
from tiltcast._distributions.base import Distribution, broadcast_shape

Probabilities = Mapping[tuple[float, float], ArrayLike]

_MOST_INTERVALS = 128


def tilt_to_conditions(
    given: Distribution,
    moments: Mapping[str, ArrayLike | None],
    probabilities: Probabilities,
    tolerance: float,
    threads: int | None,
) -> Distribution:
    """`moments` holds `mean` and then `var`, each None if it is no condition."""
    if not isinstance(probabilities, Mapping):
        raise InputError("probabilities must map intervals to their probabilities, as in {(0, 5): 0.9}")
    check_size(len(probabilities), _MOST_INTERVALS, "intervals")
    intervals = [_interval(key) for key in probabilities]
    targets = {name: np.array(np.nan) for name in moments}
    wanted = {name: value for name, value in moments.items() if value is not None}
    for name, value in (wanted | {f"probabilities[{key}]": p for key, p in probabilities.items()}).items():
        targets[name] = numbers(value, name)
        refuse(~np.isfinite(targets[name]), targets[name], name, "a target must be a finite number")
    shape = broadcast_shape(distribution=given.shape, **{name: t.shape for name, t in targets.items()})
    names, batch = given.names if shape == given.shape else None, given._broadcast_batch(shape)
    table = np.column_stack([np.broadcast_to(target, shape).ravel() for target in targets.values()])
    try:
        tilted, unmet = _core.tilt_to_conditions(batch, intervals, table, tolerance, thread_count(threads))
    except _core.Failure as failure:
        raise explained(failure, shape, names) from None
    if unmet is not None:
        raise UnreachableError(
            f"The conditions cannot be met for {place(unmet[0], shape, names)}: {unmet[1]}"
        )
    return Distribution._of(tilted, shape, names, threads)


def _interval(key: Any) -> tuple[float, float]:
    ends = numbers(key, "An interval")
    if ends.shape != (2,) or not ends[0] <= ends[1]:
        raise InputError(f"An interval must be a pair (low, high) with low <= high, not {key!r}")
    return float(ends[0]), float(ends[1])
