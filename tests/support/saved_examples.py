"""The forecasts in tests/fixtures. Those files were written by format version 1, and must never change."""

from pathlib import Path

import numpy as np
import tiltcast as tc

FOLDER = Path(__file__).parents[1] / "fixtures"


def counts():
    h = tc.Hierarchy.from_children({"España": ["north", "c"], "north": ["a", "b"]})
    bottom = tc.concat(
        [
            tc.Binomial([[6, 8]], 0.3),
            tc.Inflated(tc.Binomial([[5, 5]], 0.6), zero=0.2),
            tc.Pmf([[[0.2, 0.3, 0.5], [0.0, 1.0]]]),
        ]
    )
    return tc.reconcile(h, bottom, {"España": tc.NegativeBinomial([7.0, 6.0], 9.0), "north": [4.5, np.nan]})


def proportions():
    h = tc.Hierarchy.from_children({"both": ["f", "m"]}, weights={"f": [0.4, 0.45], "m": [0.6, 0.55]})
    bottom = tc.Beta([[20, 22], [30, 28]], 60)
    return tc.reconcile(h, bottom, [[0.31, 0.3]], method="sequential", tolerance=1e-3)


def projection():
    h = tc.Hierarchy.from_children({"all": ["x", "y"]}).cross(tc.Hierarchy.temporal(2))
    upper = {"all/k2-1": tc.Normal(14, 2), "x/k2-1": tc.Gamma(12, 0.5)}
    return tc.reconcile(h, tc.Binomial(8, [0.3, 0.4, 0.5, 0.2]), upper, method="projection")


EXAMPLES = {example.__name__: example for example in (counts, proportions, projection)}
