"""The league's data sets, their rolling origins and their score."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
QUANTILES = np.arange(1, 20) / 20


@dataclass(frozen=True)
class Rules:
    chains: list[list[str]]
    season: int  # which only the peers are told
    horizon: int
    origins: int


RULES = {
    "prison": Rules([["state"], ["gender"], ["legal"]], 4, 4, 5),
    "flights": Rules([["airport"], ["carrier"]], 7, 7, 12),
    "syphilis": Rules([["region", "state"]], 1, 4, 8),
    "wiki": Rules([["language", "access", "agent", "topic"]], 7, 7, 6),
    "tourism": Rules([["state", "zone", "region"], ["purpose"]], 12, 12, 3),
    "m5_items": Rules([["state", "store"], ["category", "department", "item"]], 7, 28, 3),
}


class Contest:
    """One data set, with every node's history summed by pandas and not by tiltcast."""

    def __init__(self, folder: Path, name: str) -> None:
        self.rules = rules = RULES[name]
        table = pd.read_csv(folder / "histories" / f"{name}.csv.gz", dtype=str)
        self.table = table.assign(ds=pd.to_datetime(table["ds"]), y=table["y"].astype(int))
        self.labels = [label for chain in rules.chains for label in chain]
        leaves = self.table.pivot(index=self.labels, columns="ds", values="y")
        keys, self.times = leaves.index.to_frame(index=False), leaves.columns
        self.levels: dict[str, NDArray[np.str_]] = {}
        blocks = []
        for depths in itertools.product(*(range(len(chain) + 1) for chain in rules.chains)):
            kept = [label for chain, n in zip(rules.chains, depths, strict=True) for label in chain[:n]]
            holders = self.names(keys[kept].reindex(columns=self.labels))
            nodes = self.levels["/".join(kept) or "total"] = pd.unique(holders)
            blocks.append(pd.DataFrame(nodes[:, None] == holders, nodes, self.names(keys), float))
        self.summing = pd.concat(blocks)
        self.values = self.summing.to_numpy() @ leaves.to_numpy()
        self.cuts = [len(self.times) - rules.horizon * back for back in range(rules.origins, 0, -1)]

    def names(self, frame: pd.DataFrame) -> NDArray[np.str_]:
        cells = frame[self.labels].astype(object).where(frame[self.labels].notna(), "")
        return np.array(["|".join(row) for row in cells.itertuples(index=False)], object)

    def arranged(self, frame: pd.DataFrame, columns: list[str]) -> Floats:
        """A table with `unique_id` and `ds`, as (nodes, steps, columns)."""
        order = np.lexsort((frame["ds"], self.summing.index.get_indexer(frame["unique_id"])))
        return frame[columns].to_numpy(float)[order].reshape(len(self.summing), self.rules.horizon, -1)

    def score(self, forecasts: list[Floats]) -> tuple[float, float]:
        """The scaled CRPS and the aggregates' 90% cover, given the quantiles of the latest origins."""
        quantiles = np.concatenate(forecasts, axis=1).clip(0)
        actual = self.values[:, -quantiles.shape[1] :]
        errors = actual[..., None] - quantiles
        losses = 2 * np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean(axis=2)
        # An outcome on an end of the interval counts as half in; an interval of no width is left out.
        inside = ((np.sign(errors[..., 0]) - np.sign(errors[..., -1])) / 2).clip(0)
        inside[quantiles[..., 0] == quantiles[..., -1]] = np.nan
        rows = [self.summing.index.get_indexer(nodes) for nodes in self.levels.values()]
        crps = np.mean([losses[level].sum() / actual[level].sum() for level in rows])
        return float(crps), float(np.mean([np.nanmean(inside[level]) for level in rows[:-1]]))
