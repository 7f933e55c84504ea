"""How the default forecast's time grows with the series and the history, and its memory at the shape of M5.

Usage: python benches/smoothing_scale.py [--m5]
"""

import sys
import time
from functools import partial

import numpy as np
import polars as pl
import tiltcast as tc
from histories import LEVELS, peak_gib, sales, seconds
from timing import hardware

HORIZON = 28


def shop_sales(items: int, days: int) -> pl.DataFrame:
    """M5's layout, with a week, good and bad days, and mostly small means. A fifth start late."""
    table, random = sales(items, days), np.random.default_rng(2)
    shared = np.exp(0.2 * np.sin(2 * np.pi * np.arange(days) / 7) + random.normal(0, 0.08, days))
    sold = np.empty((10, items, days), np.int16)
    for store in sold:
        is_open = np.arange(days) >= random.integers(0, days - 30, (items, 1)) * (
            random.random((items, 1)) < 0.2
        )
        store[:] = random.poisson(random.lognormal(-0.5, 1.2, (items, 1)) * shared * is_open)
    return table.with_columns(y=sold.ravel())


def growth() -> None:
    def forecast(items: int, days: int) -> float:
        return seconds(partial(tc.forecast_frame, shop_sales(items, days), LEVELS, horizon=7), repeats=2)

    usual = forecast(30, 600)
    print(f"300 leaves, 600 days, 7 ahead: {usual:.2f} processor seconds")
    print(f"Ten times the leaves: {forecast(300, 600) / usual:.1f} times as long")
    print(f"Ten times the history: {forecast(30, 6000) / usual:.1f} times as long")


def m5() -> None:
    table = shop_sales(3049, 1900)
    start = time.perf_counter()
    result = tc.forecast_frame(table, LEVELS, horizon=HORIZON)
    spent = time.perf_counter() - start
    print(f"{len(table):,} rows to {len(result) // HORIZON:,} series by {HORIZON} steps in {spent:.0f} s")
    print(f"Peak memory, with the table's {table.estimated_size('gb'):.2f} GiB: {peak_gib():.2f} GiB")


if __name__ == "__main__":
    print(hardware())
    m5() if "--m5" in sys.argv else growth()
