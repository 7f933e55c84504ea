"""The paper's method on five workloads, beside NumPy and SciPy in the same run.

The job is to build the leaves' forecasts from arrays, tilt every aggregate to its base mean, and take the
aggregates' quantiles and CRPS. Then it measures what threads gain, and what Python costs.
"""

from collections.abc import Callable
from functools import partial

import datasets
import numpy as np
import tiltcast as tc
from numpy_baseline import Grid, tilted_scores
from tiltcast import _core
from timing import hardware, medians, readable

LEVELS = np.array([0.05, 0.5, 0.95])


def job(data: datasets.Dataset, method: str, threads: int | None = None) -> Callable[[], np.ndarray]:
    means = data.upper().mean()
    actual = data.actual[: len(means)]

    def run() -> np.ndarray:
        upper = tc.reconcile(data.hierarchy, data.bottom(), means, method=method, threads=threads).upper
        upper.quantile(LEVELS)
        return tc.scores.crps(actual, upper)

    return run


def shares_of_root(hierarchy: tc.Hierarchy) -> np.ndarray:
    matrix = hierarchy.summing_matrix()
    return (matrix.astype(bool) @ matrix[[0]].toarray()[0]) / matrix.sum(axis=1)


def compare(title: str, data: datasets.Dataset, method: str, grid: Grid) -> None:
    ours = job(data, method)
    theirs = partial(tilted_scores, data, data.upper().mean(), shares_of_root(data.hierarchy), grid, LEVELS)
    gap = np.median(np.abs(theirs()[1].ravel() / ours().ravel() - 1))
    both, single, peer = medians(ours, job(data, method, threads=1), theirs, rounds=9)
    times = "".join(f"{readable(each):>11}" for each in (both, peer))
    print(f"{title:<34}{times}{peer / both:>8.1f}{gap:>10.0e}{single / both:>10.2f}")


def python_share(data: datasets.Dataset) -> None:
    """Times the job beside just its five calls to the private core, with their arguments ready made."""
    means = data.upper().mean()
    problem = tc.reconcile(data.hierarchy, data.bottom(), means, method="sequential")._solution.problem
    levels, actual = np.empty((len(means), len(LEVELS))), data.actual[: len(means)]

    def core() -> None:
        _core.parametric("negative_binomial", *data.bottom_arguments)
        _core.mismatched_units(problem)
        upper = _core.reconcile(problem, 1)[0]
        upper.quantiles(LEVELS, levels, 1)
        upper.evaluate("crps", actual.copy(), 1)

    whole, inside = medians(job(data, "sequential"), core, rounds=9)
    print(f"Python's share of one request: {1 - inside / whole:.0%}, or {readable(whole - inside)}")


if __name__ == "__main__":
    print(hardware())
    print(f"{'':<34}{'tiltcast':>11}{'NumPy':>11}{'ratio':>8}{'CRPS gap':>10}{'threads':>10}")
    syphilis, rates = datasets.syphilis(), datasets.infant_deaths()
    compare("One request: syphilis, 1 week", syphilis.at([0]), "sequential", Grid(1024))
    compare("A batch: syphilis, 520 weeks", syphilis.at(np.arange(520) % 26), "sequential", Grid(1024))
    compare("Many small: market, 3,508 days", datasets.market_events(), "sequential", Grid(256))
    compare("A store: M5, 3,049 items", datasets.m5(), "sequential", Grid(16384))
    compare("Proportions: infants, 44 years", rates.at(np.arange(44) % 11), "independent", Grid(8192, 1e-6))
    python_share(syphilis.at([0]))
