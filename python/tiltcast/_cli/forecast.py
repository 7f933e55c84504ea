"""The commands that start from a history."""

import sys
from typing import Any

import click
from click import IntRange, option

from tiltcast._cli import options as shared
from tiltcast._cli.base_model import ModelChoice, model_options
from tiltcast._cli.console import stage
from tiltcast._cli.histories import read_future, read_history
from tiltcast._cli.job import Job
from tiltcast._cli.options import CommaList
from tiltcast._cli.pictures import backtest_figure
from tiltcast._frames import backtest_frame
from tiltcast._frames.forecast import forecast as labelled_forecast
from tiltcast._frames.keys import is_weighted
from tiltcast._hierarchy import Hierarchy
from tiltcast._views.report import Report


@click.command()
@shared.structure
@shared.history
@option(
    "--orders",
    type=CommaList(click.INT),
    default="",
    metavar="STEPS",
    help="Also forecast sums of this many steps, as in 3,12, and reconcile across time.",
)
@option("--future", metavar="FILE", help="A table of the regressors' values at the times to come.")
@model_options
@option("--explain", metavar="FILE", help="Also write a table of what the model chose for each series.")
@option(
    "--dependence",
    type=click.Choice(["fitted", "independent"]),
    help="Whether the leaves move together, as their past errors did.",
)
@shared.forecasts
@shared.layout("wide", "long")
@shared.files
def forecast(future: str | None, explain: str | None, **options: Any) -> None:
    """Go from history to reconciled forecasts.

    The base model finds seasons, trends and the kind of values by itself. FILE has a row for each series and
    time; or a column for each series, or for each date; or, with --every, a row for each event.

    \b
    Examples:
      tiltcast forecast sales.csv --levels region,shop --levels item --time date --target sold --horizon 7
      tiltcast forecast wards.xlsx --levels hospital,ward --time month --target readmitted --per discharged
      tiltcast forecast log.csv.gz --levels shop --time paid_at --target units --every week --missing zero
    """
    job = Job.take(options, reads=[future], writes=[explain])
    report = {name: options.pop(name) for name in ("quantiles", "draws", "seed", "layout")}
    Report.of(**report)  # refuses a wrong level before the work
    frame, arguments = _inputs(job, options)
    if future is not None:
        arguments["future"] = read_future(job, future, frame, arguments)
    with stage(f"Forecasting from {len(frame):,} rows", job.quiet):
        result = labelled_forecast(frame, **arguments)
        table = result.to_frame(**report)
    if explain is not None:
        job.save(result.models(), explain)
    job.draw(result)
    job.write(table)


@click.command()
@shared.structure
@shared.history
@model_options
@option(
    "--methods",
    type=CommaList(),
    metavar="NAMES",
    help="Methods, or base, buis or logit_mint. The first is the benchmark.  "
    "[default: base, convolution and the default method]",
)
@option(
    "--scores", type=CommaList(), default="crps,energy", metavar="NAMES", show_default=True, help="Scores."
)
@option("--origins", type=IntRange(1), metavar="N", help="How many forecasts to make.  [default: up to 20]")
@option("--stride", type=IntRange(1), default=1, metavar="N", show_default=True, help="Steps between them.")
@option("--window", type=IntRange(1), metavar="N", help="Fit to only this many latest steps.")
@shared.files
def backtest(**options: Any) -> None:
    """Compare methods on past data, level by level.

    Lower scores are better. The table gives each one's ratio to the benchmark, how often the 90% interval
    held, and the p-value of a Diebold-Mariano test.

    \b
    Examples:
      tiltcast backtest cases.csv --levels region,state --time week --target cases --plot scores.png
      tiltcast backtest cases.csv --levels region,state --time week --target cases \\
          --methods conditioning,blend --origins 26 -o scores.csv
    """
    job = Job.take(options)
    frame, arguments = _inputs(job, options)
    has_bar = sys.stderr.isatty() and not job.quiet
    with stage(f"Backtesting on {len(frame):,} rows", job.quiet or has_bar):
        scores = backtest_frame(frame, progress=has_bar, **arguments)
    if job.plot is not None:
        job.save_figure(backtest_figure(scores, job.by))
    job.write(scores)


def _inputs(job: Job, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The history, and the other arguments of a frame function."""
    choice, orders = ModelChoice.take(options), options.get("orders", [])
    structure = job.structure(optional=bool(orders))
    hierarchy, exposures = structure["hierarchy"], [name for name in (options["per"], job.weight) if name]
    is_rates = bool(exposures) or (isinstance(hierarchy, Hierarchy) and is_weighted(hierarchy))
    model = choice.by_order(orders, is_rates=is_rates)
    with stage(f"Reading {job.file}", job.quiet):
        frame, time = read_history(
            job, options["target"], [*exposures, *options["regressors"]], by_local_day=bool(options["every"])
        )
    return frame, structure | options | {"time": time, "model": model}
