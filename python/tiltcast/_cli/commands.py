"""The commands."""

import sys
from typing import Any

import click
from click import IntRange, option
from click.core import ParameterSource

from tiltcast._base.errors import InputError
from tiltcast._cli import options as shared
from tiltcast._cli.console import stage
from tiltcast._cli.demo import run_demo
from tiltcast._cli.job import Job
from tiltcast._cli.options import CommaList
from tiltcast._cli.reconcile import reconcile
from tiltcast._frames import backtest_frame, forecast_frame
from tiltcast._frames.keys import is_weighted
from tiltcast._hierarchy import Hierarchy
from tiltcast.models import CountAutoregression, LogitARIMA, Model


def run(arguments: list[str]) -> None:
    try:
        tiltcast.main(arguments, "tiltcast", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        raise KeyboardInterrupt from None


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="tiltcast")
def tiltcast() -> None:
    """Forecasts of counts and proportions that add up.

    FILE is a CSV, TSV, Parquet or xlsx table of up to 2 GiB, or - for standard input.

    \b
    Examples:
      tiltcast demo
      tiltcast forecast cases.csv --levels region,state --time week --target cases --horizon 4 -o out.csv
      tiltcast reconcile base.csv --levels state --total US --time week --support count -o out.xlsx
    """


tiltcast.add_command(reconcile)


@tiltcast.command()
@shared.structure
@shared.history
@option(
    "--orders",
    type=CommaList(click.INT),
    default="",
    metavar="STEPS",
    help="Also forecast sums of this many steps, as in 3,12, and reconcile across time.",
)
@shared.forecasts
@shared.files
def forecast(lags: int, period: float | None, **options: Any) -> None:
    """Go from history to reconciled forecasts.

    Counts get a log-linear autoregression. Rates get ARIMA on the logit, which needs the models extra.

    \b
    Examples:
      tiltcast forecast cases.csv --levels region,state --time week --target cases --horizon 4 -o out.csv
      tiltcast forecast infants.xlsx --levels state,sex --time year --target deaths --per infants
      tiltcast forecast sales.parquet --levels store --levels category,item --period 7 --missing zero
    """
    job = Job.take(options)
    structure = job.structure(optional=bool(options["orders"]))
    frame = job.history(options["target"], options["per"])
    is_rates = _is_rates(structure, options)
    models = {k: _model(is_rates, lags, period and period / k) for k in [1, *options["orders"]] if k > 0}
    with stage(f"Forecasting from {len(frame):,} rows", job.quiet):
        result = forecast_frame(frame, model=models, **structure, **options)
    job.write(result)


@tiltcast.command()
@shared.structure
@shared.history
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
def backtest(lags: int, period: float | None, **options: Any) -> None:
    """Compare methods on past data, level by level.

    Lower scores are better. The table gives each one's ratio to the benchmark, how often the 90% interval
    held, and the p-value of a Diebold-Mariano test.

    \b
    Examples:
      tiltcast backtest cases.csv --levels region,state --time week --target cases
      tiltcast backtest cases.csv --levels region,state --time week --target cases \\
          --methods conditioning,blend --origins 26 --lags 2 -o scores.csv
    """
    job = Job.take(options)
    structure = job.structure()
    frame = job.history(options["target"], options["per"])
    model = _model(_is_rates(structure, options), lags, period)
    has_bar = sys.stderr.isatty() and not job.quiet
    with stage(f"Backtesting on {len(frame):,} rows", job.quiet or has_bar):
        result = backtest_frame(frame, model=model, progress=has_bar, **structure, **options)
    job.write(result)


@tiltcast.command()
def demo() -> None:
    """Forecast and score a simulated hierarchy.

    \b
    Example:
      tiltcast demo
    """
    click.echo(run_demo())


def _is_rates(structure: dict[str, Any], options: dict[str, Any]) -> bool:
    hierarchy = structure["hierarchy"]
    return bool(options["per"] or structure["weight"]) or (
        isinstance(hierarchy, Hierarchy) and is_weighted(hierarchy)
    )


def _model(is_rates: bool, lags: int, period: float | None) -> Model:
    if not is_rates:
        return CountAutoregression(lags, period=period if period and period >= 2 else None)
    if click.get_current_context().get_parameter_source("lags") is ParameterSource.COMMANDLINE:
        raise InputError("--lags is for counts. For rates, ARIMA chooses its own.")
    if period and period % 1:
        raise InputError(f"For rates, --period must be a whole number of steps, not {period:g}.")
    return LogitARIMA(period=int(period) if period else None)
