"""The frame path: what conversion adds to reconciling, and the whole beside hierarchicalforecast.

Run: python benches/frames.py [METHOD]. The default, sequential, is quick and so a hard test of conversion.
"""

import sys
from contextlib import ExitStack
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import tiltcast as tc
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import MinTrace
from hierarchicalforecast.utils import aggregate
from scipy.special import ndtri
from tiltcast._frames.solver import Solver
from tiltcast._views.report import Report
from timing import hardware, medians, readable

LEVELS = ["region", "store", "item"]
METHOD = sys.argv[1] if len(sys.argv) > 1 else "sequential"
HUB_LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
KINDS = {"pandas": pd.DataFrame.copy, "Polars": pl.from_pandas, "PyArrow": pa.Table.from_pandas}


def retail(regions, stores, items, steps):
    """The leaves' labels, their hierarchy, and base means that do not add up."""
    names = [
        [f"{level}{i:03}" for i in range(n)]
        for level, n in zip(LEVELS, (regions, stores, items), strict=True)
    ]
    leaves = pd.MultiIndex.from_product(names, names=LEVELS).to_frame(index=False)
    hierarchy = tc.Hierarchy.from_frame(leaves, LEVELS)
    random = np.random.default_rng(1)
    means = hierarchy.aggregate(random.gamma(2, 1.5, (len(leaves), steps)))
    return leaves, hierarchy, means * random.lognormal(0, 0.03, means.shape)


def keys(hierarchy, steps, repeats=1):
    """A row for each node, step and repeat, with both an id and level columns."""
    nodes = pd.Series(hierarchy.nodes)
    labels = nodes.mask(nodes == "Total").str.split("/", expand=True).set_axis(LEVELS, axis=1)
    times = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=steps).repeat(repeats)})
    return labels.assign(unique_id=nodes).merge(times, how="cross")


def split_time(job):
    """The seconds spent converting, and those that the array API would spend too.

    The second part is building the distributions, reconciling them, and taking moments and quantiles.
    """
    inside = []

    def timed(function):
        def call(*arguments):
            start = perf_counter()
            result = function(*arguments)
            inside.append(perf_counter() - start)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in [(tc.Distribution, "_build"), (Solver, "__call__"), (Report, "values")]:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        start = perf_counter()
        job()
    return perf_counter() - start - sum(inside), sum(inside)


def compare(title, frame, hierarchy, **options):
    print(f"\n{title}: {len(frame):,} shuffled rows, method={METHOD}")
    frame = frame.sample(frac=1, random_state=1, ignore_index=True)
    for kind, convert in KINDS.items():
        for matching, unused, structure in [("ids", LEVELS, hierarchy), ("levels", "unique_id", LEVELS)]:
            table = convert(frame.drop(columns=unused))
            job = partial(tc.reconcile_frame, table, structure, method=METHOD, **options)
            converting, reconciling = split_time(job)
            print(
                f"  {kind:<8} by {matching:<7} converting {readable(converting):>8}"
                f"  reconciling {readable(reconciling):>8}  ratio {converting / reconciling:5.2f}",
                flush=True,
            )


def conversion():
    _, hierarchy, means = retail(10, 10, 100, steps=100)
    sizes = 2 + means / 2
    frame = keys(hierarchy, 100).assign(mean=means.ravel(), size=sizes.ravel())
    compare("Negative binomial parameters", frame, hierarchy)

    _, hierarchy, means = retail(4, 10, 25, steps=42)
    values = tc.NegativeBinomial(means, 2 + means / 2).quantile(HUB_LEVELS)
    frame = keys(hierarchy, 42, len(HUB_LEVELS)).assign(
        quantile=np.tile(HUB_LEVELS, means.size), value=values.ravel()
    )
    compare("A hub's quantile rows", frame, hierarchy, support="count")


def beside_hierarchicalforecast():
    print("\nFrom statsforecast's columns and S_df to 50% and 90% intervals, 28 steps")
    for shape in [(2, 5, 10), (4, 10, 25)]:
        leaves, hierarchy, means = retail(*shape, steps=28)
        spec = [["all", *LEVELS[:depth]] for depth in range(4)]
        _, matrix, tags = aggregate(leaves.assign(all="Total", ds=0, y=0), spec)
        base = keys(hierarchy, 28).drop(columns=LEVELS).assign(Model=means.ravel())
        base["unique_id"] = ("Total/" + base["unique_id"]).replace("Total/Total", "Total")
        for level in (50, 90):
            half = ndtri(0.5 + level / 200) * np.sqrt(2 * base["Model"])
            base[f"Model-lo-{level}"], base[f"Model-hi-{level}"] = base["Model"] - half, base["Model"] + half
        peer = HierarchicalReconciliation([MinTrace("wls_struct")])
        theirs, *ours = medians(
            partial(peer.reconcile, base, tags, matrix, level=[50, 90], intervals_method="normality"),
            *(partial(tc.reconcile_frame, base, matrix, support=support) for support in ("count", "real")),
            rounds=1,
        )
        print(f"  {len(leaves):,} leaves: hierarchicalforecast's MinT with normality {readable(theirs)}")
        for support, taken in zip(("count", "real"), ours, strict=True):
            print(
                f"    blend, support={support:<6} {readable(taken):>8}  {theirs / taken:5.2f} times as fast"
            )


if __name__ == "__main__":
    print(hardware())
    conversion()
    beside_hierarchicalforecast()
