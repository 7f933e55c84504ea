"""The options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click
from click import Choice, IntRange, option

from tiltcast._frames.keys import ID, TIME
from tiltcast._reconcile import METHODS
from tiltcast._views.report import QUANTILES

Command = TypeVar("Command", bound=Callable[..., Any])


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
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


structure = together(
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
    option(
        "--total",
        multiple=True,
        metavar="LABEL",
        help="The total's name. In a level column it means all of them. Repeat it for crossed columns.",
    ),
    option(
        "--time",
        default=TIME,
        metavar="COLUMN",
        show_default=True,
        help="The column of dates or steps. A history may have several, as in year,week.",
    ),
    option("--by", type=CommaList(), default="", metavar="COLUMNS", help="Treat each group on its own."),
    option("--weight", metavar="COLUMN", help="Exposures: the values are rates, and parents their averages."),
    option(
        "--where",
        multiple=True,
        metavar="CONDITION",
        help="Keep only such rows, as in measure=cases, state!=PR,GU or 'date>=2024-01-01'. May be repeated.",
    ),
    option("--blank", metavar="LABEL", help="A label for empty level cells, which otherwise mark a total."),
)

history = together(
    option("--target", default="y", metavar="COLUMN", show_default=True, help="The observed values."),
    option("--per", metavar="COLUMN", help="Exposures: forecast the rate, --target over this column."),
    option(
        "--every",
        type=Choice(["day", "week", "month", "quarter", "year"]),
        help="Sum to these periods first, leaving out unfinished ones. The rows may be a log of events.",
    ),
    option(
        "--missing",
        type=Choice(["unknown", "zero"]),
        default="unknown",
        show_default=True,
        help="What a gap in a series means.",
    ),
    option("--cumulative", is_flag=True, help="The values are running totals: forecast what each step adds."),
    option("--horizon", type=IntRange(1), default=1, metavar="N", show_default=True, help="Steps ahead."),
)

forecasts = together(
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
)


def layout(*choices: str) -> Callable[[Command], Command]:
    """The first choice is the default."""
    meaning = "wide has a column for each quantile, and long a row."
    meaning += " hub has the rows and columns of the hub's file that came in." * ("hub" in choices)
    return option("--layout", type=Choice(choices), default=choices[0], show_default=True, help=meaning)


files = together(
    option("--seed", type=IntRange(0), default=0, metavar="N", show_default=True, help="The seed for draws."),
    option("-o", "--output", metavar="FILE", help="A .csv, .tsv, .parquet or .xlsx file.  [default: stdout]"),
    option("--plot", metavar="FILE", help="Also draw the result, in a .png, .svg or .pdf file."),
    option("-q", "--quiet", is_flag=True, help="Show no progress."),
    option("--encoding", metavar="NAME", help="The code page of a file that is not Unicode, such as cp1252."),
    option("--decimal", type=Choice(["point", "comma"]), help="The file's decimal mark."),
    option(
        "--dates", metavar="HOW", help="day-first, month-first, serial, number, or a format like %d.%m.%Y."
    ),
    option(
        "--sheet", metavar="NAME", help="The sheet of a workbook, or the file in a zip, that has several."
    ),
)
