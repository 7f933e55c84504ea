"""How the CPU time of reconciling a file grows with its rows, through the command line's own code.

Usage: python benches/base_tables.py
Exits 1 if ten times the rows take more than 13 times as long.
"""

import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats
from tiltcast._cli import main

LEVELS = [0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99]
STATES = [f"{code:02}" for code in range(1, 57) if code not in (3, 7, 14, 43, 52)]
SAMPLES = 100
MOST_GROWTH = 13
REPEATS = 3


def quantile_table(regions):
    """Four weeks of ten shops in each region."""
    rng = np.random.default_rng(1)
    shops = rng.gamma(4, 5, (regions, 10))
    means = np.repeat([1.02 * shops.sum(), *shops.sum(axis=1), *shops.ravel()], 4)
    keys = [(None, None), *((f"r{r}", None) for r in range(regions))]
    keys += [(f"r{r}", f"s{s}") for r in range(regions) for s in range(10)]
    table = pl.DataFrame(
        [(*key, week) for key in keys for week in range(4)],
        {"region": str, "shop": str, "ds": int},
        orient="row",
    )
    spread = np.sqrt(2 * means)
    return table.with_columns(
        **{f"q{q:g}": (means + spread * stats.norm.ppf(q)).clip(0).round() for q in LEVELS}
    )


def hub_table(rounds, with_samples=False):
    """Rounds shaped like FluSight's: counts, proportions and peaks for 52 locations."""
    rng, parts = np.random.default_rng(1), []
    places = pl.DataFrame({"location": ["US", *STATES]})
    for week in range(rounds):
        made, sizes = date(2025, 11, 22) + timedelta(weeks=week), rng.gamma(2, 60, len(STATES))
        counts = np.array([1.03 * sizes.sum(), *sizes])
        factors = np.exp(0.25 * stats.norm.ppf(LEVELS))
        outputs = [
            ("wk inc flu hosp", "quantile", range(4), np.outer(counts, factors).round()),
            (
                "wk inc flu prop ed visits",
                "quantile",
                range(4),
                np.outer(rng.uniform(0.02, 0.05, 52), factors),
            ),
            ("peak inc flu hosp", "quantile", [None], np.outer(2 * counts, factors).round()),
        ]
        if with_samples:
            paths = (counts[:, None] * rng.lognormal(0, 0.25, (52, SAMPLES))).round()
            outputs.append(("wk inc flu hosp", "sample", range(4), paths))
        for target, kind, horizons, values in outputs:
            ids = pl.DataFrame(
                {"output_type_id": list(map(str, LEVELS if kind == "quantile" else range(SAMPLES)))}
            )
            rows = places.join(ids, how="cross").with_columns(value=values.ravel(), output_type=pl.lit(kind))
            for horizon in horizons:
                end = None if horizon is None else made + timedelta(weeks=horizon)
                task = {"horizon": pl.lit(horizon, pl.Int32), "target_end_date": pl.lit(end, pl.Date)}
                parts.append(rows.with_columns(reference_date=made, target=pl.lit(target), **task))
    return pl.concat(parts)


def cpu_seconds(table, options, folder):
    source = Path(folder, "in.csv")
    table.write_csv(source, null_value="NA" if "target" in table.columns else "")
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        assert main(["reconcile", str(source), *options, "-q", "-o", str(Path(folder, "out.csv"))]) == 0
        times.append(time.process_time() - start)
    return min(times)


CASES = {
    "quantile table": (quantile_table, 50, ["--levels", "region,shop", "--support", "count"]),
    "hub file": (hub_table, 1, []),
    "hub file with samples": (lambda rounds: hub_table(rounds, with_samples=True), 1, []),
}

if __name__ == "__main__":
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name, (make, size, options) in CASES.items():
            small, large = make(size), make(10 * size)
            short, long = cpu_seconds(small, options, folder), cpu_seconds(large, options, folder)
            growth = long / short * 10 * len(small) / len(large)
            print(
                f"{name}: {len(small):,} rows {short:.3f} s, {len(large):,} rows {long:.3f} s; x{growth:.1f}"
            )
            worst = max(worst, growth)
    sys.exit(worst > MOST_GROWTH)
