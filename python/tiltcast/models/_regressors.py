"""The autoregression's fixed columns: seasonal waves, then the user's regressors."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiltcast._base.arguments import Floats, numbers, refuse
from tiltcast._base.errors import InputError

# So rare that a thousand sparse series are unlikely to show one falsely closed weekday.
_BY_CHANCE = 1e-5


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


def closed_positions(counts: Floats, periods: Sequence[float]) -> list[NDArray[np.bool_]]:
    """For each whole period, the positions at which a series is always 0, and not by chance.

    No wave can reach 0, so such steps are left out of the fit, and are forecast as 0.
    """
    found = []
    for period in (
        int(period) for period in periods if period.is_integer() and 2 * period <= counts.shape[1]
    ):
        padded = np.pad(counts, ((0, 0), (0, -counts.shape[1] % period)), constant_values=np.nan)
        cycles = padded.reshape(len(counts), -1, period)
        seen, events = (~np.isnan(cycles)).sum(axis=1), (cycles > 0).sum(axis=1)
        open_steps = (seen * (events > 0)).sum(axis=1, keepdims=True)
        zero_share = (open_steps - events.sum(axis=1, keepdims=True) + 0.5) / (open_steps + 1)
        is_closed = (events == 0) & (open_steps > 0) & (seen > 1) & (zero_share**seen < _BY_CHANCE)
        if is_closed.any():
            found.append(is_closed)
    return found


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
