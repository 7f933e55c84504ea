"""From raw history to quantiles: tiltcast's defaults beside AutoETS, alone and under MinT.

The data are in TILTCAST_DATA/histories. By default the peers' scores are read from reference/league.csv
beside that folder, since the peers take about an hour.

Usage: python benches/league.py [--peers | --speed] [NAME ...]
  --peers  rerun the peers at every origin
  --speed  time both sides at the last origin only
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import tiltcast as tc
from league_contest import QUANTILES, RULES, Contest, Floats
from timing import hardware, medians, readable

WIDTHS = list(range(10, 100, 10))


def ours(contest: Contest, past: pd.DataFrame) -> pd.DataFrame:
    rules = contest.rules
    return tc.forecast_frame(past, rules.chains, horizon=rules.horizon, quantiles=QUANTILES.tolist())


def before(contest: Contest, cut: int) -> pd.DataFrame:
    return contest.table[contest.table["ds"] < contest.times[cut]]


def our_quantiles(contest: Contest, cut: int) -> Floats:
    table = ours(contest, before(contest, cut))
    return contest.arranged(table.assign(unique_id=contest.names(table)), [f"q{q:g}" for q in QUANTILES])


def peers(contest: Contest, cut: int, kinds: tuple[str, ...]) -> tuple[dict[str, Floats], float]:
    """AutoETS's quantiles and MinT's with each kind of interval, and the seconds that they took."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    def columns(model: str) -> list[str]:
        return [*(f"{model}-lo-{w}" for w in WIDTHS[::-1]), model, *(f"{model}-hi-{w}" for w in WIDTHS)]

    nodes, summing = contest.summing.index, contest.summing.reset_index(names="unique_id")
    past = pd.DataFrame({"unique_id": nodes.repeat(cut), "ds": np.tile(np.arange(cut), len(nodes))})
    past["y"] = contest.values[:, :cut].ravel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        engine = StatsForecast([AutoETS(season_length=contest.rules.season)], freq=1, n_jobs=-1)
        base = engine.forecast(df=past, h=contest.rules.horizon, level=WIDTHS, fitted=True)
        fitted = engine.forecast_fitted_values()[[*past.columns, "AutoETS"]]
        tables = {
            f"mint_{kind}": HierarchicalReconciliation([MinTrace("mint_shrink")]).reconcile(
                Y_hat_df=base,
                Y_df=fitted,
                S_df=summing,
                tags=contest.levels,
                level=WIDTHS,
                intervals_method=kind,
            )
            for kind in kinds
        }
        spent = time.perf_counter() - start
    mint = columns("AutoETS/MinTrace_method-mint_shrink")
    found = {name: contest.arranged(table, mint) for name, table in tables.items()}
    return {"ets": contest.arranged(base, columns("AutoETS")), **found}, spent


def accuracy(folder: Path, names: list[str], rerun: bool) -> None:
    print("| data | tiltcast | best peer | its score | ratio | 90% cover | the peer's |\n" + "|---" * 7 + "|")
    ratios, covers = [], []
    for name in names:
        contest = Contest(folder, name)
        score, cover = contest.score([our_quantiles(contest, cut) for cut in contest.cuts])
        if rerun:
            rounds = [peers(contest, cut, ("normality", "bootstrap"))[0] for cut in contest.cuts]
            rivals = {peer: contest.score([one[peer] for one in rounds]) for peer in rounds[0]}
        else:
            kept = pd.read_csv(folder.parent / "reference" / "league.csv").query("data == @name")
            rivals = {row.entrant: (row.score, row.cover) for row in kept.itertuples()}
        best = min(rivals, key=rivals.__getitem__)
        ratios.append(score / rivals[best][0])
        covers.append(cover)
        scores = f"{score:.4f} | {best} | {rivals[best][0]:.4f} | {ratios[-1]:.3f}"
        print(f"| {name} | {scores} | {cover:.0%} | {rivals[best][1]:.0%} |", flush=True)
    print(
        f"Geometric mean of the ratios {np.exp(np.log(ratios).mean()):.3f}; mean cover {np.mean(covers):.1%}"
    )


def speed(folder: Path, names: list[str]) -> None:
    print(f"{hardware()}\n| data | tiltcast | AutoETS and MinT | times as fast |\n" + "|---" * 4 + "|")
    for name in names:
        contest = Contest(folder, name)
        past = before(contest, contest.cuts[-1])
        (own,) = medians(lambda contest=contest, past=past: ours(contest, past), rounds=3)
        _, theirs = peers(contest, contest.cuts[-1], ("normality",))
        print(f"| {name} | {readable(own)} | {readable(theirs)} | {theirs / own:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(RULES)}")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--speed", action="store_true")
    given = parser.parse_args()
    if "TILTCAST_DATA" not in os.environ or not set(given.names) <= set(RULES):
        parser.error(
            f"set TILTCAST_DATA to the folder of real data sets, and name some of {', '.join(RULES)}"
        )
    data, chosen = Path(os.environ["TILTCAST_DATA"]).resolve(), given.names or list(RULES)
    if given.speed:
        speed(data, chosen)
    else:
        accuracy(data, chosen, given.peers)
