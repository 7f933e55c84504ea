"""Real base forecasts, from the folder that TILTCAST_DATA names. The tests use these too."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tiltcast as tc

Family = Callable[..., tc.Distribution]


@dataclass(frozen=True)
class Dataset:
    """A hierarchy, the arguments of its base forecasts, and the outcomes. Rows follow the hierarchy."""

    hierarchy: tc.Hierarchy
    bottom_family: Family
    bottom_arguments: tuple[Any, ...]
    upper_family: Family
    upper_arguments: tuple[Any, ...]
    actual: np.ndarray

    def bottom(self) -> tc.Distribution:
        return self.bottom_family(*self.bottom_arguments)

    def upper(self) -> tc.Distribution:
        return self.upper_family(*self.upper_arguments)

    def reconcile(self, method: str | None = None, **options: Any) -> tc.Forecast:
        return tc.reconcile(self.hierarchy, self.bottom(), self.upper(), method=method, **options)

    def at(self, steps: Any) -> Dataset:
        """Only these steps, which may repeat."""
        bottom, upper = (
            tuple(np.ascontiguousarray(argument[:, steps]) for argument in arguments)
            for arguments in (self.bottom_arguments, self.upper_arguments)
        )
        return replace(self, bottom_arguments=bottom, upper_arguments=upper, actual=self.actual[:, steps])


def data_file(name: str) -> Path:
    """The path of one file of real data."""
    folder = os.environ.get("TILTCAST_DATA")
    if not folder:
        raise SystemExit(
            "Skipped: set TILTCAST_DATA to the folder of real data sets (see docs/performance.md)"
        )
    return Path(folder) / name


def _members(table: pd.DataFrame, parent: str, child: str) -> dict[str, list[str]]:
    return table.drop_duplicates(child).groupby(parent)[child].agg(list).to_dict()


def _from_long(table: pd.DataFrame, hierarchy: tc.Hierarchy, family: Family, columns: list[Any]) -> Dataset:
    rows = table.set_index("node").loc[list(hierarchy.nodes)]

    def by_node(column: Any) -> np.ndarray:
        values = rows[column].to_numpy(float)
        return np.ascontiguousarray(values.reshape(len(hierarchy.nodes), -1, *values.shape[1:]))

    upper, bottom = zip(*(np.split(by_node(c), [len(hierarchy.upper)]) for c in columns), strict=True)
    return Dataset(hierarchy, family, bottom, family, upper, by_node("actual"))


def syphilis(poisson: bool = False) -> Dataset:
    """26 weeks of cases in 52 areas of the United States, 9 regions and the nation."""
    regions = _members(pd.read_csv(data_file("syphilis.csv")), "region", "state")
    hierarchy = tc.Hierarchy.from_children({"United States": list(regions)} | regions)
    family, columns = (tc.Poisson, ["mean"]) if poisson else (tc.NegativeBinomial, ["mean", "size"])
    return _from_long(pd.read_csv(data_file("syphilis_base.csv")), hierarchy, family, columns)


def market_events() -> Dataset:
    """3,508 days of extreme market events in 5 sectors."""
    table = pd.read_csv(data_file("market_events_base.csv"))
    hierarchy = tc.Hierarchy.from_children({"ALL": sorted(set(table.node) - {"ALL"})})
    return _from_long(table, hierarchy, tc.NegativeBinomial, ["mean", "size"])


def flu() -> Dataset:
    """57 weeks of quantile forecasts of hospital admissions, in 52 areas and the nation."""
    table = pd.read_csv(data_file("flu_quantiles.csv"))
    levels = list(table.filter(regex=r"^0\."))
    hierarchy = tc.Hierarchy.from_children({"US": sorted(set(table.node) - {"US"})})
    return _from_long(
        table, hierarchy, partial(tc.Quantiles, np.array(levels, float), support="count"), [levels]
    )


def infant_deaths() -> Dataset:
    """11 years of infant death rates by Australian state and sex, weighted by infants."""
    table = pd.read_csv(data_file("infant_base.csv"))
    leaves = table[table.node.str.endswith("male")]
    states = _members(leaves.assign(state=leaves.node.str.split().str[0]), "state", "node")
    children, infants = {"Australia": list(states)} | states, table.groupby("node").infants.sum()
    weights = {child: infants[child] / infants[parent] for parent in children for child in children[parent]}
    return _from_long(
        table, tc.Hierarchy.from_children(children, weights), tc.Beta.from_moments, ["mean", "sd"]
    )


def m5() -> Dataset:
    """One day of one M5 store: 3,049 item pmfs under 11 normal aggregates. It has no step axis."""
    items = pd.read_csv(data_file("m5_items.csv"))
    chain = ["store", "category", "department", "item"]
    children = {k: v for pair in pairwise(chain) for k, v in _members(items, *pair).items()}
    hierarchy = tc.Hierarchy.from_children(children)
    upper = pd.read_csv(data_file("m5_upper.csv"), index_col="node").loc[list(hierarchy.upper)]
    pmfs = dict(list(pd.read_csv(data_file("m5_item_pmfs.csv")).groupby("item").probability))
    actual = np.concatenate([upper.actual, items.set_index("item").actual[list(hierarchy.bottom)]])
    rows = [pmfs[item].to_numpy() for item in hierarchy.bottom]
    return Dataset(
        hierarchy, tc.Pmf, (rows,), tc.Normal, (upper["mean"].to_numpy(), upper.sd.to_numpy()), actual
    )
