"""The paper's method in vectorised NumPy and SciPy, as a yardstick for speed.

It is batched over steps and uses one fixed grid, whose size the caller must get right. It tilts after the
FFT, so it is wrong far out in the tails.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import tiltcast as tc
from datasets import Dataset
from scipy import fft, signal, special


@dataclass(frozen=True)
class Grid:
    """Equally spaced values of the root, from 0."""

    points: int
    spacing: float = 1.0


def tilted_scores(
    data: Dataset, means: np.ndarray, shares: np.ndarray, grid: Grid, levels: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Each aggregate's quantiles and CRPS: `sequential` for counts, and `independent` for proportions.

    `shares` is each node's weight in the root.
    """
    hierarchy, count = data.hierarchy, len(means)
    rows = {name: row for row, name in enumerate(hierarchy.nodes)}
    spectra, quantiles, crps = {}, {}, {}
    for row in reversed(range(count)):  # every data set lists parents before their children
        children = np.array([rows[child] for child in hierarchy.children(hierarchy.nodes[row])])
        if children[0] < count:
            spectrum = np.prod([spectra.pop(child) for child in children], axis=0)
        else:
            spectrum = _spectrum_of_sum(data, children - count, shares[children], grid)
        values = np.arange(grid.points) * grid.spacing / shares[row]
        masses = _tilted(fft.irfft(spectrum, workers=-1), values, np.atleast_1d(means[row]))
        spectra[row] = fft.rfft(masses, workers=-1) if grid.spacing == 1 else spectrum
        below, outcome = masses.cumsum(axis=1), np.reshape(data.actual[row], (-1, 1))
        quantiles[row] = values[[(below >= level).argmax(axis=1) for level in levels]].T
        passed = np.clip((values - outcome) / values[1] + 1, 0, 1)  # the part of each cell above the outcome
        crps[row] = values[1] * (below * below + passed * (1 - 2 * below)).sum(axis=1)
    return np.array([quantiles[row] for row in range(count)]), np.array([crps[row] for row in range(count)])


def _spectrum_of_sum(data: Dataset, leaves: np.ndarray, shares: np.ndarray, grid: Grid) -> np.ndarray:
    if data.bottom_family is tc.Pmf:
        return fft.rfft(_merged([data.bottom_arguments[0][leaf] for leaf in leaves]), grid.points)[None]
    first, second = (argument[leaves, :, None] for argument in data.bottom_arguments)
    if data.bottom_family is tc.NegativeBinomial:
        size, gap = (
            second.clip(max=1e8),
            -np.expm1(-2j * np.pi * np.arange(grid.points // 2 + 1) / grid.points),
        )
        return np.exp(-(size * np.log(1 + gap * (first / size))).sum(axis=0))
    strength = first * (1 - first) / second**2 - 1
    x = (np.arange(grid.points) * grid.spacing / shares[:, None, None]).clip(1e-12, 1 - 1e-12)
    ln_density = (first * strength - 1) * np.log(x) + ((1 - first) * strength - 1) * np.log1p(-x)
    return fft.rfft(special.softmax(ln_density, axis=-1), workers=-1).prod(axis=0)


def _merged(pmfs: list[np.ndarray]) -> np.ndarray:
    heap = [(len(pmf), index, pmf) for index, pmf in enumerate(pmfs)]
    heapq.heapify(heap)
    while len(heap) > 1:
        (length, index, short), (_, _, long) = heapq.heappop(heap), heapq.heappop(heap)
        both = np.convolve(short, long) if length < 400 else signal.fftconvolve(short, long)
        heapq.heappush(heap, (len(both), index, both))
    return heap[0][2]


def _tilted(masses: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Newton's method on the rows that still miss, in steps of at most one standard deviation."""
    masses, missing = np.where(masses > 1e-15, masses, 0), np.arange(len(masses))
    masses /= masses.sum(axis=1, keepdims=True)
    for _ in range(50):
        rows = masses[missing]
        mean = rows @ values
        sd = np.sqrt((rows @ (values * values) - mean * mean).clip(1e-30))
        misses = (targets[missing] - mean) / sd
        is_off = np.abs(misses) > 1e-8
        if not is_off.any():
            break
        step = (misses.clip(-1, 1) / sd)[is_off, None]
        rows = rows[is_off] * np.exp((step * (values - mean[is_off, None])).clip(max=300))
        missing = missing[is_off]
        masses[missing] = rows / rows.sum(axis=1, keepdims=True)
    return masses
