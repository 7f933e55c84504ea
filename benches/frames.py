"""The frame path: what conversion adds to reconciling, and the whole beside hierarchicalforecast.

Run: python benches/frames.py
"""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import tiltcast as tc
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import MinTrace
from hierarchicalforecast.utils import aggregate
from scipy.special import ndtri
from timing import hardware, medians, readable

LEVELS = ["region", "store", "item"]
QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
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


def on_arrays(hierarchy, family, *arguments):
    """The same work as the frame path, with no table on either side."""
    uppers = len(hierarchy.upper)
    bottom, upper = (family(*(a[rows] for a in arguments)) for rows in (slice(uppers, None), slice(uppers)))
    forecast = tc.reconcile(hierarchy, bottom, upper)
    return forecast.quantile(QUANTILES), forecast.mean(), forecast.var()


def compare(title, frame, hierarchy, arrays, **options):
    print(f"\n{title}: {len(frame):,} shuffled rows")
    frame = frame.sample(frac=1, random_state=1, ignore_index=True)
    for kind, convert in KINDS.items():
        by_id = partial(tc.reconcile_frame, convert(frame.drop(columns=LEVELS)), hierarchy, **options)
        by_levels = partial(tc.reconcile_frame, convert(frame.drop(columns="unique_id")), LEVELS, **options)
        reconciling, *wholes = medians(arrays, by_id, by_levels, rounds=3)
        for matching, whole in zip(["ids", "levels"], wholes, strict=True):
            print(
                f"  {kind:<8} by {matching:<7} whole {readable(whole):>8}"
                f"  reconciling {readable(reconciling):>8}"
                f"  conversion / reconciling {whole / reconciling - 1:5.2f}"
            )


def conversion():
    _, hierarchy, means = retail(10, 10, 100, steps=100)
    sizes = 2 + means / 2
    frame = keys(hierarchy, 100).assign(mean=means.ravel(), size=sizes.ravel())
    arrays = partial(on_arrays, hierarchy, tc.NegativeBinomial, means, sizes)
    compare("Negative binomial parameters", frame, hierarchy, arrays)

    _, hierarchy, means = retail(4, 10, 25, steps=42)
    values = tc.NegativeBinomial(means, 2 + means / 2).quantile(HUB_LEVELS)
    frame = keys(hierarchy, 42, len(HUB_LEVELS)).assign(
        quantile=np.tile(HUB_LEVELS, means.size), value=values.ravel()
    )
    arrays = partial(on_arrays, hierarchy, partial(tc.Quantiles, HUB_LEVELS, support="count"), values)
    compare("A hub's quantile rows", frame, hierarchy, arrays, support="count")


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
            rounds=3,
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
