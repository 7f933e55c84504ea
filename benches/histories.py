"""What reading a history costs: its processor seconds as the rows grow, and its memory at the shape of M5.

Usage: python benches/histories.py [--m5]
"""

import gzip
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tiltcast._base.columns import as_frame
from tiltcast._cli import main
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import Keys

LEVELS = [["state", "store"], ["category", "department", "item"]]


def sales(items: int, days: int) -> pl.DataFrame:
    """M5's layout: 10 stores in 3 states, and items in 7 departments of 3 categories."""
    store, item = np.divmod(np.arange(10 * items), items)
    codes = {
        "state": store % 3,
        "store": store,
        "category": item % 7 % 3,
        "department": item % 7,
        "item": item,
    }
    series = pl.DataFrame(codes).select(
        pl.format(f"{name}_{{}}", name).cast(pl.Enum([f"{name}_{k}" for k in np.unique(code)])).alias(name)
        for name, code in codes.items()
    )
    dates = pl.DataFrame({"ds": np.datetime64("2011-01-29") + np.arange(days)})
    sold = np.random.default_rng(1).integers(0, 4, 10 * items * days, np.int16)
    return series.join(dates, how="cross").with_columns(y=sold)


def read(frame: Any) -> Any:
    return next(Measure("y").histories(as_frame(frame), Keys.of(LEVELS, "unique_id", "ds", None, None)))


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of a few runs."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def full_m5() -> None:
    frame = sales(3049, 1900)
    built = peak_gib()
    spent = seconds(partial(read, frame), 1)
    print(f"{len(frame):,} rows in a frame of {frame.estimated_size('gb'):.2f} GiB (peak {built:.2f} GiB)")
    print(f"read in {spent:.1f} s of processor time, with a peak of {peak_gib():.2f} GiB")


def frames() -> None:
    kinds: dict[str, Callable[[pl.DataFrame], Any]] = {
        "Polars": lambda frame: frame,
        "Polars, text": lambda frame: frame.cast({pl.Enum: pl.String}),
        "Polars, text, shuffled": lambda frame: frame.cast({pl.Enum: pl.String}).sample(
            fraction=1, shuffle=True
        ),
        "pandas, text": lambda frame: frame.cast({pl.Enum: pl.String}).to_pandas(),
        "pandas, text, by date": lambda frame: frame.cast({pl.Enum: pl.String}).sort("ds").to_pandas(),
        "PyArrow, text": lambda frame: frame.cast({pl.Enum: pl.String}).to_arrow(),
    }
    for name, kind in kinds.items():
        report(name, [seconds(partial(read, kind(sales(items, 730)))) for items in (28, 280)])


def files() -> None:
    """The whole command, from the file to the forecast's, once its modules are loaded."""
    keys = "--levels state,store --levels category,department,item"

    def log(frame: pl.DataFrame) -> pl.DataFrame:
        moments = pl.col("ds").cast(pl.Datetime) + pl.duration(seconds=pl.int_range(pl.len()) * 7919 % 86_400)
        return frame.with_columns(moments.dt.strftime("%d.%m.%Y %H:%M:%S"))

    kinds: dict[str, tuple[Callable[[pl.DataFrame], bytes], str]] = {
        "CSV": (lambda frame: frame.write_csv().encode(), ""),
        "CSV, quoted, gzip": (
            lambda frame: gzip.compress(frame.write_csv(quote_style="always").encode(), 1),
            "",
        ),
        "CSV, a column a date": (lambda frame: frame.pivot("ds", values="y").write_csv().encode(), ""),
        "CSV, a log": (lambda frame: log(frame).write_csv().encode(), "--every week --missing zero"),
    }
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "sales"), Path(folder, "out.csv")
        for name, (saved, options) in kinds.items():
            spent = []
            for items in (14, 140):
                source.write_bytes(saved(sales(items, 730)))
                line = ["forecast", str(source), "-q", "-o", str(output), *f"{keys} {options}".split()]
                spent.append(seconds(partial(command, line), 2))
            report(name, spent)


def command(line: list[str]) -> None:
    if main(line):
        sys.exit(1)


def report(name: str, spent: list[float]) -> None:
    print(f"{name:<28}{spent[0]:>12.3f}{spent[1]:>12.3f}{spent[1] / spent[0]:>8.1f}", flush=True)


if __name__ == "__main__":
    if "--m5" in sys.argv:
        full_m5()
    else:
        print(f"{'frame to histories':<28}{'204,400 rows':>12}{'ten times':>12}{'ratio':>8}")
        frames()
        print(f"\n{'tiltcast forecast':<28}{'102,200 rows':>12}{'ten times':>12}{'ratio':>8}")
        files()
