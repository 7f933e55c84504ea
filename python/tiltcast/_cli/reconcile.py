"""The command that reconciles a file of base forecasts."""

import warnings
from typing import Any

import click
import polars as pl
from click import Choice, option
from click.core import ParameterSource

from tiltcast._base.errors import InputError
from tiltcast._cli import options as shared
from tiltcast._cli.base_file import as_submission, base_frame, fitted_frame
from tiltcast._cli.console import stage
from tiltcast._cli.job import Job
from tiltcast._files.read import Table
from tiltcast._frames.base_table import BaseTable, given_keys
from tiltcast._frames.dialects.claims import Header
from tiltcast._frames.hub.screening import NothingToReconcile
from tiltcast._frames.hub.tasks import is_hub
from tiltcast._frames.reconcile import reconcile_forecasts


@click.command()
@shared.structure
@option(
    "--support",
    type=Choice(["count", "proportion", "nonnegative", "real"]),
    help="What the values can be. Needed unless the columns are one family's parameters, or a hub's.",
)
@option("--model", metavar="NAME", help="One of the file's models, or its column of point forecasts.")
@option(
    "--coverage",
    type=click.FLOAT,
    metavar="P",
    help="The probability of an interval whose columns do not give it, such as yhat_lower's.",
)
@option(
    "--remainder/--no-remainder",
    default=None,
    help="Give each total a leaf for parts that the file lacks.  [default: where a hub's file lacks some]",
)
@option("--joint/--no-joint", default=True, help="Whether draws with one number or id are the same outcome.")
@option(
    "--fitted",
    metavar="FILE",
    help="Past outcomes and fitted values to learn from: y and the model's column, or residual.",
)
@option(
    "--dependence",
    type=Choice(["fitted", "independent"]),
    help="Whether the leaves move together.  [default: fitted with --fitted, joint draws or crossed levels]",
)
@shared.forecasts
@option(
    "--layout",
    type=Choice(["wide", "long", "hub"]),
    help="A column for each quantile; a row; or the rows and columns of a hub's file, with new values.  "
    "[default: hub for a hub's file without --levels, else wide]",
)
@shared.files
def reconcile(layout: Any, quantiles: list[float], draws: int, seed: int, **options: Any) -> None:
    """Reconcile a table of base forecasts.

    The columns may hold parameters (mean and size; mean and sd; a and b; n and p; shape and scale), quantiles
    (0.05 or q0.05), draws (draw_1), another library's output as it was saved, or a forecast hub's rows.

    \b
    Examples:
      tiltcast reconcile flu.csv --levels state --total US --time week --support count
      tiltcast reconcile base.parquet --hierarchy S.csv --model AutoETS --support count -o out.parquet
      tiltcast reconcile hub.csv -o submission.csv
      tiltcast reconcile hub.csv --levels location --total US --time target_end_date \\
          --by reference_date,target --support count --layout hub -o submission.csv
    """
    job = Job.take(options, reads=[options["fitted"]])
    structure = job.structure(optional=True)
    layout = layout or ("hub" if structure["hierarchy"] is None else "wide")
    is_asked = click.get_current_context().get_parameter_source("quantiles") is not ParameterSource.DEFAULT
    with stage(f"Reading {job.file}", job.quiet):
        frame, base = _read(job, structure, options, layout)
    if (path := options["fitted"]) is not None:
        with stage(f"Reading {path}", job.quiet):
            options["fitted"] = fitted_frame(path, job.dialect_of(path), base.keys)
    with stage(f"Reconciling {len(frame):,} rows", job.quiet):
        try:
            forecast = reconcile_forecasts(frame, **structure, **options)
        except NothingToReconcile as nothing:
            if layout != "hub" or job.plot is not None:
                raise
            warnings.warn(str(nothing), stacklevel=2)
            forecast = None
        if forecast is not None:
            levels = quantiles if is_asked else None
            frame = forecast.to_frame(quantiles=levels, draws=draws, seed=seed, layout=layout)
    if forecast is not None:
        job.draw(forecast)
    job.write(as_submission(frame, base.columns.numbers[0], job.output) if layout == "hub" else frame)


def _read(
    job: Job, structure: dict[str, Any], options: dict[str, Any], layout: str
) -> tuple[pl.DataFrame, BaseTable]:
    """The file as a frame, and how that will be read."""
    table = job.table([*job.labels, job.time, "output_type", "value"])
    names = _as_asked(table, [*job.labels, job.time, *filter(None, [job.weight])])
    if structure["hierarchy"] is None and not is_hub(Header(names)):
        job.structure()  # says what is missing
    keys = given_keys(structure["hierarchy"], job.id, job.time, job.by, structure.get("total"))
    base = BaseTable.of(names, keys, job.weight, options["model"], options["coverage"])
    if layout == "hub" and not base.columns.of("value"):
        raise InputError(f"--layout hub needs a hub's rows, and {table.name} has no output_type and value.")
    return base_frame(table, names, base, job.weight, layout == "hub"), base


def _as_asked(table: Table, asked: list[str]) -> list[str]:
    """The table's column names, in the options' spelling where they name one."""
    spelled: dict[str, str] = {}
    for name in filter(table.has, asked):
        spelled |= dict.fromkeys(set(table.columns) - set(table.others([name])), name)
    return [spelled.get(name, name) for name in table.columns]
