"""Projection with fitted dependence on simulated crossed counts: its widths, CDFs, speed, memory and scaling.

Usage: python benches/dependence.py [widths | cdf | peer | memory | scaling | long]
With no argument it runs all but `long`, which is M5's shape with 28 steps and 1,900 residual times.
"""

import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import tiltcast as tc
from projection import m5_shape
from timing import hardware, medians, readable

WIDTHS = list(range(10, 100, 10))
QUANTILES = np.arange(1, 20) / 20


def grid(rows: int, columns: int) -> tc.Hierarchy:
    sides = ({name: [f"{name}{k}" for k in range(count)]} for name, count in (("r", rows), ("c", columns)))
    return tc.Hierarchy.cross(*map(tc.Hierarchy.from_children, sides))


def forecasts(h: tc.Hierarchy, steps: int, times: int) -> tuple[tc.Distribution, np.ndarray]:
    """Every node's forecast, a little off from adding up, and residuals. The leaves share one shock."""
    rng, leaves = np.random.default_rng(0), len(h.bottom)
    rates = rng.lognormal(0.5, 1.2, (leaves, 1))
    own = rates + rates**2 / rng.uniform(1, 8, (leaves, 1))
    means = h.aggregate(rates)
    variances = h.aggregate(own) + (0.1 * means) ** 2
    residuals = np.empty((len(h.nodes), times))
    for start in range(0, times, 100):
        count = min(100, times - start)
        errors = h.aggregate(own**0.5 * rng.normal(size=(leaves, count)) + rates * rng.normal(0, 0.1, count))
        residuals[:, start : start + count] = errors + variances**0.5 * rng.normal(0, 0.2, errors.shape)
    sizes = means**2 / (variances - means)
    return tc.NegativeBinomial(means * rng.lognormal(0, 0.05, (len(h.nodes), steps)), sizes), residuals


def reconciled(
    h: tc.Hierarchy, base: tc.Distribution, residuals: np.ndarray | None, **options: str
) -> tc.Forecast:
    return tc.reconcile(h, base[len(h.upper) :], base[: len(h.upper)], residuals=residuals, **options)


def widths() -> None:
    """Poissons under overall, row and column shocks, with every base forecast true in mean and variance."""
    h, (rows, columns) = grid(8, 10), np.divmod(np.arange(80), 10)
    summing = h.summing_matrix().toarray()
    shocks = 1.04 * (1 + 0.09 * (rows[:, None] == rows)) * (1 + 0.09 * (columns[:, None] == columns)) - 1
    for scale in (0.3, 10, 1000):
        rates = scale * np.random.default_rng(0).lognormal(0, 1, 80)
        means, extra = summing @ rates, np.diag(summing @ (np.outer(rates, rates) * shocks) @ summing.T)
        base = tc.NegativeBinomial(means, means**2 / extra)
        for dependence in ("fitted", "independent"):
            error = np.abs(np.sqrt(reconciled(h, base, None, dependence=dependence).var() / base.var()) - 1)
            print(
                f"leaves' means about {scale:g}, {dependence}: largest error in a node's sd {error.max():.1%}"
            )


def cdf() -> None:
    h = grid(40, 5)
    base, residuals = forecasts(h, 1, 100)
    fc, draws = reconciled(h, base[:, 0], residuals), 2_000_000
    points, below = fc.upper.quantile(np.arange(1, 100) / 100), 0
    for seed in range(draws // 50_000):
        rows = zip(np.sort(fc.sample(50_000, seed=seed)[: len(points)]), points, strict=True)
        below += np.array([np.searchsorted(row, at, "right") for row, at in rows])
    errors = np.abs(fc.upper.cdf(points.T).T - below / draws).max(axis=1)
    print(f"largest CDF error of {len(errors)} aggregates, against {draws:,} draws: ", end="")
    print(f"{np.median(errors):.4f} in the median and {errors.max():.4f} at worst")


def peer(steps: int = 12, times: int = 100) -> None:
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace

    h = grid(100, 10)
    base, residuals = forecasts(h, steps, times)
    names, mean, sd = np.array(h.nodes), base.mean().ravel(), base.var().ravel() ** 0.5
    table = pd.DataFrame(
        {"unique_id": names.repeat(steps), "ds": np.tile(range(times, times + steps), len(names))}
    )
    table = table.assign(**{"M": mean, "M-lo-95": mean - 1.959964 * sd, "M-hi-95": mean + 1.959964 * sd})
    past = pd.DataFrame({"unique_id": names.repeat(times), "ds": np.tile(range(times), len(names))})
    past["M"] = base.mean()[:, 0].repeat(times)
    past["y"] = past["M"] + residuals.ravel()
    summing = pd.DataFrame(h.summing_matrix().toarray(), h.nodes, h.bottom).reset_index(names="unique_id")
    tags = {level: names[np.array(h.levels) == level] for level in dict.fromkeys(h.levels)}
    mint = HierarchicalReconciliation([MinTrace("mint_shrink")])
    ours, theirs = medians(
        lambda: tc.reconcile_frame(
            table, summing, fitted=past, support="count", quantiles=QUANTILES.tolist()
        ),
        lambda: mint.reconcile(table, tags, summing, past, level=WIDTHS, intervals_method="bootstrap"),
        rounds=3,
    )
    print(
        f"1,000 leaves, {steps} steps, {times} residual times, frame to 19 quantiles: {readable(ours)}; ",
        end="",
    )
    print(f"MinT with bootstrap {readable(theirs)}, which is {theirs / ours:.1f} times as long")


def memory(steps: int = 1, times: int = 100) -> None:
    h = m5_shape()
    base, residuals = forecasts(h, steps, times)
    start = time.perf_counter()
    reconciled(h, base, residuals).quantile(QUANTILES)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"M5's shape, {steps} step(s), {times:,} residual times, every node's quantiles: ", end="")
    print(f"{readable(time.perf_counter() - start)}, peak memory {peak / 2**20:,.0f} MiB")


def scaling() -> None:
    def job(rows: int, times: int) -> object:
        h = grid(rows, 10)
        inputs = forecasts(h, 4, times)
        return lambda: reconciled(h, *inputs).quantile(QUANTILES)

    usual, larger, longer = medians(job(100, 100), job(1000, 100), job(100, 1000), rounds=3)
    print(
        f"1,000 leaves, 4 steps: {readable(usual)}; ten times the leaves take {larger / usual:.1f} ", end=""
    )
    print(f"times as long, and ten times the residuals {longer / usual:.1f}")


PARTS = {part.__name__: part for part in (widths, cdf, peer, memory, scaling)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        {**PARTS, "long": lambda: memory(28, 1900)}[sys.argv[1]]()
    else:
        print(hardware(), flush=True)
        for name in PARTS:  # a process each, for the peak memory's sake
            subprocess.run([sys.executable, __file__, name], check=True)
