"""The reconcilers alone: tiltcast and MinT get the forecasts and residuals of the same quick ETS.

The data are in TILTCAST_DATA/histories. All six sets take about four minutes, nearly all of it the peers'.

Usage: python benches/same_base.py [NAME ...]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import tiltcast as tc
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import MinTrace
from league_contest import QUANTILES, RULES, Contest, Floats
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

WIDTHS = list(range(10, 100, 10))


def entrants(contest: Contest, cut: int) -> dict[str, Floats]:
    def quantiles(table: pd.DataFrame, model: str) -> Floats:
        lower, upper = ([f"{model}-{side}-{width}" for width in WIDTHS] for side in ("lo", "hi"))
        return contest.arranged(table, [*reversed(lower), model, *upper])

    summing = contest.summing.reset_index(names="unique_id")
    history = pd.DataFrame(contest.values[:, :cut], summing["unique_id"]).rename_axis(columns="ds").stack()
    engine = StatsForecast([AutoETS(contest.rules.season, model="ANZ")], freq=1, n_jobs=-1)
    base = engine.forecast(
        df=history.reset_index(name="y"), h=contest.rules.horizon, level=WIDTHS, fitted=True
    )
    fitted = engine.forecast_fitted_values()[["unique_id", "ds", "y", "AutoETS"]]
    ours = tc.reconcile_frame(base, summing, fitted=fitted, support="count", quantiles=QUANTILES.tolist())
    found = {
        "tiltcast": contest.arranged(ours, [f"q{q:g}" for q in QUANTILES]),
        "ets": quantiles(base, "AutoETS"),
    }
    for kind in ("normality", "bootstrap"):
        mint = HierarchicalReconciliation([MinTrace("mint_shrink")])
        table = mint.reconcile(base, contest.levels, summing, fitted, level=WIDTHS, intervals_method=kind)
        found[f"mint_{kind}"] = quantiles(table, "AutoETS/MinTrace_method-mint_shrink")
    return found


def main(folder: Path, names: list[str]) -> None:
    print("| data | best peer | score over its score | 90% cover | the peer's |\n" + "|---" * 5 + "|")
    ratios = []
    for name in names:
        contest = Contest(folder, name)
        origins = [entrants(contest, cut) for cut in contest.cuts]
        results = {entrant: contest.score([one[entrant] for one in origins]) for entrant in origins[0]}
        (score, cover), best = results.pop("tiltcast"), min(results, key=results.__getitem__)
        ratios.append(score / results[best][0])
        print(f"| {name} | {best} | {ratios[-1]:.3f} | {cover:.1%} | {results[best][1]:.1%} |", flush=True)
    print(f"Geometric mean of the ratios {np.exp(np.log(ratios).mean()):.3f}")


if __name__ == "__main__":
    if "TILTCAST_DATA" not in os.environ or not set(sys.argv[1:]) <= set(RULES):
        sys.exit(f"Set TILTCAST_DATA to the folder of real data sets, and name some of {', '.join(RULES)}")
    warnings.simplefilter("ignore")
    main(Path(os.environ["TILTCAST_DATA"]), sys.argv[1:] or list(RULES))
