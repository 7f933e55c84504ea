"""The options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click
from click import Choice, IntRange, option

from tiltcast._frames.keys import ID, TIME
from tiltcast._reconcile import METHODS
from tiltcast._views.report import QUANTILES

Command = TypeVar("Command", bound=Callable[..., Any])


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


class CommaList(click.ParamType):  # type: ignore[type-arg]  # generic only in the latest click
    name = "list"

    def __init__(self, item: Any = click.STRING) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        parts = value.split(",") if isinstance(value, str) else map(str, value)
        return [self.item.convert(part.strip(), param, ctx) for part in parts if part.strip()]


structure = _together(
    click.argument("file"),
    option(
        "--levels",
        type=CommaList(),
        multiple=True,
        metavar="COLUMNS",
        help="Nested columns from the top down, as in region,state. Repeat the option to cross them.",
    ),
    option(
        "--hierarchy",
        metavar="FILE",
        help="Take the hierarchy from this file: its --levels, its parent and child columns, or a summing "
        "matrix. Rows are then matched by --id.",
    ),
    option("--id", default=ID, metavar="COLUMN", show_default=True, help="The column of node names."),
    option("--total", metavar="LABEL", help="The total's name. In a level column it means all of them."),
    option("--time", default=TIME, metavar="COLUMN", show_default=True, help="The column of dates or steps."),
    option("--by", type=CommaList(), default="", metavar="COLUMNS", help="Treat each group on its own."),
    option("--weight", metavar="COLUMN", help="Exposures: the values are rates, and parents their averages."),
)

history = _together(
    option("--target", default="y", metavar="COLUMN", show_default=True, help="The observed values."),
    option("--per", metavar="COLUMN", help="Exposures: forecast the rate, --target over this column."),
    option(
        "--every",
        type=Choice(["day", "week", "month", "quarter", "year"]),
        help="Sum to these periods first, leaving out unfinished ones.",
    ),
    option(
        "--missing",
        type=Choice(["unknown", "zero"]),
        default="unknown",
        show_default=True,
        help="What a gap in a series means.",
    ),
    option("--horizon", type=IntRange(1), default=1, metavar="N", show_default=True, help="Steps ahead."),
    option(
        "--lags", type=IntRange(0), default=1, metavar="N", show_default=True, help="The count model's lags."
    ),
    option(
        "--period", type=click.FloatRange(2), metavar="STEPS", help="The season's length, such as 7 or 12."
    ),
)

forecasts = _together(
    option(
        "--method",
        type=Choice(list(METHODS)),
        metavar="NAME",
        help=f"One of {', '.join(METHODS)}.  [default: blend on a tree, else projection]",
    ),
    option(
        "--quantiles",
        type=CommaList(click.FLOAT),
        default=",".join(map(str, QUANTILES)),
        metavar="LEVELS",
        show_default=True,
        help="The quantiles to write.",
    ),
    option("--draws", type=IntRange(0), default=0, metavar="N", help="Also write this many joint draws."),
    option(
        "--layout",
        type=Choice(["wide", "long"]),
        default="wide",
        show_default=True,
        help="A column for each quantile, or a row, as forecast hubs have.",
    ),
)

files = _together(
    option("--seed", type=IntRange(0), default=0, metavar="N", show_default=True, help="The seed for draws."),
    option("-o", "--output", metavar="FILE", help="A .csv, .tsv, .parquet or .xlsx file.  [default: stdout]"),
    option("-q", "--quiet", is_flag=True, help="Show no progress."),
    option("--encoding", metavar="NAME", help="The code page of a file that is not Unicode, such as cp1252."),
    option("--decimal", type=Choice(["point", "comma"]), help="The file's decimal mark."),
    option(
        "--dates", metavar="HOW", help="day-first, month-first, serial, number, or a format like %d.%m.%Y."
    ),
    option("--sheet", metavar="NAME", help="The sheet of a workbook that has several."),
)
