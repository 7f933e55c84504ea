"""The autoregression's fixed columns: seasonal waves, then the user's regressors."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError


def seasonal_waves(periods: Sequence[float], harmonics: int) -> dict[str, tuple[float, float]]:
    """Each wave's name, cycles a step and phase. Waves that repeat another, or are zero, are left out."""
    waves: dict[tuple[Fraction, float], str] = {}
    for period in periods:
        for harmonic in range(1, min(harmonics, int(period // 2)) + 1):
            frequency = harmonic / Fraction(period)
            waves.setdefault((frequency, 0.0), f"cos {harmonic}/{period:g}")
            if 2 * frequency != 1:
                waves.setdefault((frequency, 0.25), f"sin {harmonic}/{period:g}")
    return {name: (float(frequency), phase) for (frequency, phase), name in waves.items()}


def read_regressors(regressors: ArrayLike | None, series: int, length: int) -> Floats:
    """The regressors as (series or 1, columns, length)."""
    if regressors is None:
        return np.empty((1, 0, length))
    given = numbers(regressors, "regressors")
    refuse(~(np.abs(given) < 1e100), given, "regressors", "regressors must be known and below 1e100 in size")
    values = given[:, None] if given.ndim == 1 else given
    values = values[None] if values.ndim == 2 else values
    if values.ndim != 3 or values.shape[0] not in (1, series) or values.shape[1] != length:
        raise InputError(
            f"regressors must be shaped ({length},), ({length}, columns) or ({series}, {length}, columns), "
            f"not {given.shape}"
        )
    return values.transpose(0, 2, 1).copy()


def join_columns(waves: dict[str, tuple[float, float]], *periods: Floats) -> Floats:
    """The waves above the regressors of consecutive periods, as (series or 1, columns, time)."""
    owners = max(len(part) for part in periods)
    regressors = np.concatenate(
        [np.broadcast_to(part, (owners, *part.shape[1:])) for part in periods], axis=2
    )
    time = np.arange(regressors.shape[2])
    columns = np.empty((owners, len(waves) + regressors.shape[1], len(time)))
    for index, (frequency, phase) in enumerate(waves.values()):
        columns[:, index] = np.cos(2 * np.pi * (frequency * time - phase))
    columns[:, len(waves) :] = regressors
    return columns
