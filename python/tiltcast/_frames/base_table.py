"""How a table of base forecasts is read: its keys and columns, from the options and its own names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltcast._base.arguments import numbers
from tiltcast._base.columns import Frame, as_frame, column, labels
from tiltcast._base.errors import InputError, listing
from tiltcast._frames import spark
from tiltcast._frames.dialects import Columns, all_claims, find_columns
from tiltcast._frames.dialects.claims import Header
from tiltcast._frames.dialects.fable import AGGREGATED
from tiltcast._frames.fitted import Fitted
from tiltcast._frames.hub import tasks
from tiltcast._frames.hub.locations import NATION
from tiltcast._frames.keys import ID, TIME, Keys, named


@dataclass(frozen=True)
class BaseTable:
    keys: Keys
    columns: Columns
    is_hub: bool
    others: list[str]
    """The columns that are neither keys nor forecasts."""

    @classmethod
    def of(
        cls, names: Sequence[str], keys: Keys, weight: str | None, model: str | None, coverage: float | None
    ) -> "BaseTable":
        """From the columns' names alone, which is all that Spark's driver sees."""
        keys = with_own_keys(keys, names)
        taken = {*keys.by, *keys.node_columns, keys.time, weight}
        rest = [name for name in names if name not in taken]
        columns = find_columns(rest, model, _checked_coverage(coverage))
        used = {*columns.numbers, *columns.texts}
        is_hub = tasks.is_hub(Header(names)) and columns.named("output_type") is not None
        return cls(keys, columns, is_hub, [name for name in rest if name not in used])

    def of_model(self, frame: Frame) -> Frame:
        """Where each row names its model, the rows of the one that is wanted."""
        if (name := self.columns.model_column) is None:
            return frame
        models, wanted = labels(frame[name]), self.columns.model
        if wanted is None and len(models.names) > 1:
            raise InputError(
                f"The table holds several models, {listing(models.names)}; choose one as the `model`"
            )
        if wanted is not None and wanted not in models.names:
            raise InputError(f"The table has no model {wanted!r}; it has {listing(models.names)}")
        return frame if wanted is None else frame[np.flatnonzero(models.codes == models.names.index(wanted))]

    def fitted(self, table: Any) -> Fitted:
        """The residuals in a table of fitted values that is keyed like this one."""
        with named("the fitted values"):
            frame = as_frame(table.toPandas() if spark.is_frame(table) else table)
            frame = self.of_model(frame) if self.columns.model_column in frame.columns else frame
            keys = self.keys_for(frame)
        return Fitted.read(frame.to_native(), keys, self.columns.named("point", "mean"))

    def keys_for(self, frame: Frame) -> Keys:
        """The keys, with the label that the table's source is known to give its total."""
        known = NATION if self.is_hub else AGGREGATED if self.columns.named("mean") == ".mean" else None
        if self.keys.total is None and known is not None:
            for level in self.keys.levels:
                if known in labels(column(frame, level)).names:
                    return replace(self.keys, total=known)
        return self.keys


def given_keys(hierarchy: Any, id: str, time: str | None, by: Any, total: Any) -> Keys:
    """As `Keys.of`, but a total may come without levels, which a hub's table brings itself."""
    if hierarchy is None and total is not None:
        return replace(Keys.of([tasks.LOCATION], id, time, by, total), chains=[])
    return Keys.of(hierarchy, id, time, by, total)


def with_own_keys(keys: Keys, names: Sequence[str]) -> Keys:
    """Where the table lacks a key that was left at its default, the one that its library or hub uses."""
    taken = {*keys.by, *keys.node_columns, keys.time}
    own = {claim.role: claim.column for claim in all_claims([name for name in names if name not in taken])}
    if keys.hierarchy is not None and keys.id == ID and ID not in names:
        hubs = Header(names).called(tasks.LOCATION) if tasks.is_hub(Header(names)) else []
        keys = replace(keys, id=own.get("id", next(iter(hubs), ID)))
    if keys.time == TIME and TIME not in names:
        keys = replace(keys, time=own.get("time"))
    if tasks.is_hub(Header(names)):
        keys = tasks.with_task_keys(keys, Header(names))
    if not keys.node_columns:
        raise InputError("There is nothing to reconcile: give a hierarchy or its levels")
    return keys


def _checked_coverage(coverage: float | None) -> float | None:
    if coverage is None:
        return None
    given = numbers(coverage, "coverage")
    if given.ndim or not (0 < given < 1 or 1 < given < 100):
        raise InputError(
            f"`coverage` is the probability of an interval, such as 0.9, and cannot be {coverage}"
        )
    return float(given if given < 1 else given / 100)
