"""The commands."""

import sys

import click

from tiltcast._cli.demo import run_demo
from tiltcast._cli.forecast import backtest, forecast
from tiltcast._cli.reconcile import reconcile
from tiltcast._examples import NAMES
from tiltcast._examples import example as example_path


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

    FILE is a CSV, TSV, Parquet or xlsx table of up to 2 GiB, perhaps in gzip or zip, or - for standard input.

    \b
    Examples:
      tiltcast demo
      tiltcast example sales > sales.csv
      tiltcast forecast sales.csv --levels region,shop --levels item --time date --target sold --horizon 7
      tiltcast reconcile base.csv --levels state --total US --time week --support count -o out.xlsx
    """


for command in (forecast, reconcile, backtest):
    tiltcast.add_command(command)


@tiltcast.command()
@click.argument("name", type=click.Choice(NAMES))
def example(name: str) -> None:
    """Print a small simulated table to try the commands on.

    \b
    Example:
      tiltcast example sales > sales.csv
    """
    sys.stdout.buffer.write(example_path(name).read_bytes())


@tiltcast.command()
def demo() -> None:
    """Forecast and score a simulated hierarchy.

    \b
    Example:
      tiltcast demo
    """
    click.echo(run_demo())
