"""A frame function as a Spark grouped map. The driver sees only the schema."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw

from tiltcast._base.columns import Frame, as_frame
from tiltcast._base.errors import InputError, listing
from tiltcast._base.extras import require
from tiltcast._frames.keys import Keys

Job = Callable[[Frame], Any]


def is_frame(frame: Any) -> bool:
    """Whether this is a PySpark DataFrame, classic or Connect. Never imports PySpark."""
    return "pyspark.sql" in sys.modules and isinstance(frame, sys.modules["pyspark.sql"].DataFrame)


def by_group(frame: Any, job: Job, keys: Keys, shown: Sequence[str], added: Mapping[str, type]) -> Any:
    """One task for each `by` group. The job's result has the columns `by`, `shown` and `added`."""
    return _grouped_map(frame, job, keys.by, _schema(frame, keys, shown, added))


def by_step(frame: Any, job: Job, keys: Keys, added: Mapping[str, type]) -> Any:
    """One task for each time."""
    schema = _schema(frame, keys, keys.result_columns(), added)
    time = str(keys.time)
    if keys.levels:
        # A task sees one step. An empty row for each absent node lets it tell a missing leaf from no leaf.
        present = frame.select(*map(_quoted, [*keys.levels, time]))
        every = present.drop(time).distinct().crossJoin(present.select(_quoted(time)).distinct())
        absent = every.subtract(present)
        kept = {field.name: field.dataType for field in frame.schema}
        lit = require("pyspark.sql.functions", "spark").lit
        filled = (_quoted(name) if name in present.columns else lit(None).cast(kept[name]) for name in kept)
        frame = frame.union(absent.select(*filled))
    return _grouped_map(frame, job, [time], schema)


def same_rows(frame: Any, job: Job, keys: Keys, rewritten: Sequence[str]) -> Any:
    """One task for each `by` group. The result has the frame's columns, with new floats in `rewritten`."""
    types = require("pyspark.sql.types", "spark")
    _schema(frame, keys, [], {})  # refuses a missing key
    kinds = {field.name: field.dataType for field in frame.schema} | dict.fromkeys(
        rewritten, types.DoubleType()
    )
    schema = types.StructType([types.StructField(name, kind) for name, kind in kinds.items()])
    return _grouped_map(frame, job, keys.by, schema)


def rows_with(frame: Any, column: str, values: Sequence[str]) -> Any:
    functions = require("pyspark.sql.functions", "spark")
    return frame.where(functions.lower(functions.trim(_quoted(column))).isin(*values))


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _schema(frame: Any, keys: Keys, shown: Sequence[str], added: Mapping[str, type]) -> Any:
    types = require("pyspark.sql.types", "spark")
    time = [] if keys.time is None else [keys.time]
    for name in [*keys.by, *keys.node_columns, *time]:
        if name not in frame.columns:
            raise InputError(f"The frame has no column {name!r}; it has {listing(frame.columns, most=12)}")
    known = {str: types.StringType(), int: types.LongType(), float: types.DoubleType()}
    kept = [*keys.by, *time]
    fields = {
        name: frame.schema[name].dataType if name in kept else known[str] for name in [*keys.by, *shown]
    }
    fields |= {name: known[kind] for name, kind in added.items()}
    return types.StructType([types.StructField(name, kind) for name, kind in fields.items()])


def _grouped_map(frame: Any, job: Job, groups: Sequence[str], schema: Any) -> Any:
    require("pyarrow", "spark")
    names = frame.columns
    arrow_schema = require("pyspark.sql.pandas.types", "spark").to_arrow_schema(schema)

    def run(table: Any) -> Any:
        result = job(as_frame(table.rename_columns(names)))
        if result is None:  # nothing in this group could be reconciled
            return arrow_schema.empty_table()
        return nw.from_native(result).to_arrow().cast(arrow_schema)

    # Spark would take the dot in a name such as 0.05 for a field of a struct.
    plain = frame.toDF(*(f"c{index}" for index in range(len(names))))
    return plain.groupBy(*(f"c{names.index(name)}" for name in groups)).applyInArrow(run, schema)
