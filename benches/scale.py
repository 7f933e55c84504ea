"""A million leaves against a hundred thousand, and calls from several Python threads at once.

Each size runs in a process of its own, so that its peak memory is its own. Linux and macOS only.
"""

import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import tiltcast as tc
from timing import Job, hardware, medians, readable

GROUPS = 1000
LEVELS = [0.05, 0.5, 0.95]


def children(leaves: int, groups: int) -> dict[str, list[str]]:
    below = {f"g{group}": [f"g{group}/{leaf}" for leaf in range(leaves // groups)] for group in range(groups)}
    return {"total": list(below), **below}


def reconciliation(hierarchy: tc.Hierarchy, threads: int | None = None) -> Job:
    """Negative binomial leaves, tilted to a mean at every aggregate, with quantiles for every node."""
    random, aggregates = np.random.default_rng(1), len(hierarchy.upper)
    means, sizes = random.gamma(2, 1.5, len(hierarchy.bottom)), random.uniform(1, 10, len(hierarchy.bottom))
    targets = hierarchy.aggregate(means)[:aggregates] * random.uniform(0.9, 1.1, aggregates)

    def job() -> object:
        bottom = tc.NegativeBinomial(means, sizes)
        return tc.reconcile(hierarchy, bottom, targets, method="coherent_tilt", threads=threads).quantile(
            LEVELS
        )

    return job


def measure(leaves: int) -> tuple[float, float, float]:
    """The seconds to build the hierarchy and to reconcile, and the peak memory in GiB."""
    names = children(leaves, GROUPS)
    job = reconciliation(tc.Hierarchy.from_children(names))
    building, reconciling = medians(lambda: tc.Hierarchy.from_children(names), job, rounds=3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return building, reconciling, peak / 2**30


def report_scale() -> None:
    print(f"{'leaves':>10}{'hierarchy':>12}{'reconcile':>12}{'peak memory':>14}")
    times = []
    for leaves in (100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            building, reconciling, peak = process.submit(measure, leaves).result()
        times.append(reconciling)
        print(f"{leaves:>10,}{readable(building):>12}{readable(reconciling):>12}{peak:>10.2f} GiB")
    print(f"Ten times the leaves take {times[1] / times[0]:.1f} times as long")


def report_threads(leaves: int, calls: int) -> None:
    job, cores = reconciliation(tc.Hierarchy.from_children(children(leaves, 10)), 1), os.cpu_count() or 1

    def from_threads(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: [job() for _ in range(calls * cores // threads)], range(threads)))

    one, every = medians(lambda: from_threads(1), lambda: from_threads(cores))
    print(f"Calls on {leaves:,} leaves: {cores} Python threads are {one / every:.2f} times as fast as one")


if __name__ == "__main__":
    print(hardware())
    report_scale()
    report_threads(100, calls=200)
    report_threads(10_000, calls=5)
