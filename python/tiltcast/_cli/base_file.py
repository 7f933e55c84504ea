"""A file of base forecasts as a frame, and a hub's frame as its file should hold it."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tiltcast._cli.job import side_by_side
from tiltcast._files.read import Dialect, Table
from tiltcast._frames.base_table import BaseTable
from tiltcast._frames.dialects.claims import plain
from tiltcast._frames.keys import TIME, Keys


def base_frame(
    table: Table, names: Sequence[str], base: BaseTable, weight: str | None, is_whole: bool
) -> pl.DataFrame:
    """`names` are the table's, as the options spell them. `is_whole` asks for all their values."""
    keys, is_long = base.keys, base.columns.named("output_type") is not None
    columns = [] if keys.time is None else [table.times(keys.time, or_text=True, optional=is_long)]
    for name in [*keys.by, *keys.node_columns]:
        is_date = base.is_hub and is_whole and plain(name).endswith("date")
        columns.append(table.times(name, or_text=True, optional=True) if is_date else table.labels(name))
    columns += [_texts(table, name) for name in base.columns.texts]
    # These may tell a hub's tasks apart. Otherwise only their names matter, for the dialects to warn of.
    others = [name for name in base.others if names.count(name) == 1]
    columns += [_texts(table, name) for name in others if base.is_hub or is_whole]
    frame = side_by_side([*columns, *table.numbers([*base.columns.numbers, *filter(None, [weight])])])
    return frame.select(
        name if name in frame.columns else pl.lit(None).alias(name) for name in dict.fromkeys(names)
    )


def fitted_frame(path: str, dialect: Dialect, keys: Keys) -> pl.DataFrame:
    """A file of past outcomes and fitted values, which has the forecasts' keys."""
    labels, time = [*keys.by, *keys.node_columns], keys.time or TIME
    table = Table(path, dialect, [*labels, time])
    others = table.others([*labels, time, *filter(table.has, [keys.id])])
    numbers = list(filter(table.holds_numbers, others))
    texts = [table.text(name) for name in others if name not in numbers]
    return side_by_side(
        [table.times(time, or_text=True), *map(table.labels, labels), *texts, *table.numbers(numbers)]
    )


def _texts(table: Table, name: str) -> pl.Series:
    """A typed file's column stays as it is. A quantile's level loses a decimal comma."""
    stored = table._column(name)
    return table.text(name).str.replace(r"^(0?),(\d+)$", "${1}.${2}") if stored.dtype == pl.String else stored


def as_submission(result: pl.DataFrame, value: str, output: str | None) -> pl.DataFrame:
    """Hubs want whole numbers written as such, NA for a missing date, and in Parquet a whole horizon."""
    if Path(output or "").suffix.lower() in (".parquet", ".xlsx"):
        for column in result.select(pl.col(pl.String)):
            if plain(column.name) == "horizon" and column.str.contains(r"^(-?\d+|NA)$").all():
                result = result.with_columns(column.cast(pl.Int32, strict=False))
        return result
    number = pl.col(value).cast(pl.String).str.replace(r"\.0$", "")
    return result.with_columns(number, pl.col(pl.Date).cast(pl.String).fill_null("NA"))
