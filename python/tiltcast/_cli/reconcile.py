"""The command that reconciles a file of base forecasts."""

from typing import Any

import click
import polars as pl
from click import Choice, option

from tiltcast._cli import options as shared
from tiltcast._cli.console import stage
from tiltcast._cli.job import Job, side_by_side
from tiltcast._frames import reconcile_frame
from tiltcast._frames.keys import TIME
from tiltcast._frames.sources import KINDS, Columns


@click.command()
@shared.structure
@option(
    "--support",
    type=Choice(["count", "proportion", "nonnegative", "real"]),
    help="What the values can be. Needed unless the columns are one family's parameters.",
)
@option(
    "--model", metavar="COLUMN", help="The point forecasts, with any -lo-90 and -hi-90 columns of that name."
)
@shared.forecasts
@shared.layout("wide", "long")
@shared.files
def reconcile(**options: Any) -> None:
    """Reconcile a table of base forecasts.

    The columns may hold parameters (mean and size; mean and sd; a and b; n and p; shape and scale), quantiles
    (0.05 or q0.05), draws (draw_1), statsforecast's intervals, or a forecast hub's rows.

    \b
    Examples:
      tiltcast reconcile flu.csv --levels state --total US --time week --support count
      tiltcast reconcile base.parquet --hierarchy S.csv --model AutoETS --support count -o out.parquet
      tiltcast reconcile hub.csv --levels location --total US --time target_end_date \\
          --by reference_date,target --support count --layout long -o out.csv
    """
    job = Job.take(options)
    structure = job.structure()
    frame = _read(job, options["model"])
    with stage(f"Reconciling {len(frame):,} rows", job.quiet):
        result = reconcile_frame(frame, **structure, **options)
    job.write(result)


def _read(job: Job, model: str | None) -> pl.DataFrame:
    with stage(f"Reading {job.file}", job.quiet):
        table = job.table([*job.labels, job.time])
        weights = [] if job.weight is None else [job.weight]
        found = Columns.find(table.others([*job.labels, job.time, *weights]), model)
        if found.kind is not None:
            table.keep(table.labels(found.kind).str.to_lowercase().is_in(KINDS).fill_null(False))
        has_time = job.time != TIME or table.has(TIME)
        times = [table.times(job.time, or_text=True)] if has_time else []
        labels = map(table.labels, filter(None, [*job.labels, found.kind, found.index]))
        return side_by_side([*times, *labels, *table.numbers([*found.numbers, *weights])])
