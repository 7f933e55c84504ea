"""The energy score over all pairs of draws, beside the same estimator in scoringrules' CPU backends."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import scoringrules
import tiltcast as tc
from timing import hardware, medians, readable

# Nodes, steps, draws.
SHAPES = [(5, 20, 1000), (62, 4, 500), (1000, 1, 200)]
BACKENDS = [name for name in ("numpy", "numba", "jax", "torch") if find_spec(name)]


def main() -> None:
    print(hardware())
    random = np.random.default_rng(1)
    for shape in SHAPES:
        actual, draws = random.normal(size=shape[:2]), random.normal(size=shape)
        # Each side gets the memory layout that it prefers.
        theirs = np.ascontiguousarray(actual.T), np.ascontiguousarray(draws.transpose(1, 2, 0))
        peers = [partial(scoringrules.es_ensemble, *theirs, estimator="nrg", backend=b) for b in BACKENDS]
        ours = [partial(tc.scores.energy, actual, draws, threads=threads) for threads in (1, None)]
        np.testing.assert_allclose(ours[0](), peers[0](), rtol=1e-10)
        one, every, *others = medians(*ours, *peers, rounds=3)
        best, backend = min(zip(others, BACKENDS, strict=True))
        print(
            f"{shape[0]:>5} nodes, {shape[1]:>2} steps, {shape[2]:>4} draws: {backend} {readable(best)}; "
            f"one thread {readable(one)} ({best / one:.0f} times faster); "
            f"all threads {readable(every)} ({best / every:.0f} times)"
        )


if __name__ == "__main__":
    main()
